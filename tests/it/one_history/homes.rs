//! Whatever runs in a home, and whatever it is told to trust, is held to what the home has seen.

use std::time::{Duration, Instant};

use lazyledger::chain::Params;
use prost::Message;

use super::{paying, payment};
use crate::support::{
    blob_data,
    cli::User,
    devnet::Devnet,
    mock::Mock,
    proxy::{Act, Proxy},
    until,
};

/// The two sides of a fork at height 4, where only the second holds a blob.
async fn forked() -> (Mock, Mock) {
    let one = Mock::start(paying("alice")).await;
    let other = one.left_behind().await;
    one.chain().sign_empty(4..=4);
    other.chain().sign(4, paying("mallory"));
    (one, other)
}

#[tokio::test]
async fn a_home_of_one_chain_holds_a_second_chain_to_one_history_too() {
    let (devnet, (one, other)) = (Devnet::start("").await, forked().await);
    let user = &devnet.user;
    user.json("status").await;
    assert!(blob_data(&user.json(&format!("blob get myapp --height 4 {}", one.flags())).await).is_empty());
    user.run(&format!("blob get myapp --height 4 {}", other.flags())).await.fails_with("two chains");
    user.json("status").await;
}

#[tokio::test]
async fn a_running_sampler_stops_at_a_fork_that_a_command_meets() {
    let ((one, other), user) = (forked().await, User::new());
    let (mut process, api) = user.sampler(&one.flags()).await;
    api.accepts(4).await;
    user.json(&format!("status {}", one.flags())).await;
    user.run(&format!("status {}", other.flags())).await.fails_with("two chains");
    until("the sampler stops", async || process.0.try_wait().unwrap()).await;
    assert!(std::fs::read_to_string(user.path("sampler.err")).unwrap().contains("two chains"));
}

#[tokio::test]
async fn with_no_server_a_home_refuses_a_proof_for_a_height_that_it_read_as_empty() {
    let ((one, other), prover, user) = (forked().await, User::new(), User::new());
    let (_process, api) = prover.sampler(&other.flags()).await;
    let route = format!("/v1/blocks/4/namespaces/myapp/blobs/{}/proof", payment("mallory").commitment());
    let proof = user.write("proof.json", api.get(&route).await.to_string());
    one.chain().sign(6, paying("bob")).sign(7, paying("carol")).sign_empty(8..=8);
    user.json(&format!("blob get myapp --height 4 {}", one.flags())).await;

    let down = Proxy::before(&one.rpc).await;
    down.set(|_| Act::Lose);
    let verify = format!("verify {proof} --genesis {} --rpc {}", one.genesis(), down.url);
    user.run(&verify).await.fails_with("contradicts the history");
    assert_eq!(User::new().json(&verify).await["verified"], true);
}

#[tokio::test]
async fn a_false_first_height_hides_no_block_from_a_new_sampler() {
    let mock = Mock::start(paying("alice")).await;
    for claimed in [2, 1_000_000] {
        let (liar, user) = (Proxy::before(&mock.rpc).await, User::new());
        liar.on("/params", move |_| {
            Act::Value(Box::new(move |value| {
                let mut params = Params::decode(&value[..]).unwrap();
                params.initial_height = claimed;
                *value = params.encode_to_vec();
            }))
        });
        let (_process, api) = user.sampler(&format!("--rpc {}", liar.url)).await;
        assert_eq!(api.get("/v1/status").await["start_height"], 1);
    }
}

#[tokio::test]
async fn the_first_server_has_a_head_start_at_the_first_poll() {
    let (mock, user) = (Mock::start(paying("alice")).await, User::new());
    let (first, second) = (Proxy::before(&mock.rpc).await, Proxy::before(&mock.rpc).await);
    first.on("commit", |_| Act::Silence);
    let (started, (asked, mut waits)) = (Instant::now(), tokio::sync::mpsc::unbounded_channel());
    second.on("/params", move |_| {
        _ = asked.send(started.elapsed());
        Act::Pass
    });
    user.json(&format!("status --genesis {} --rpc {},{}", mock.genesis(), first.url, second.url)).await;
    assert!(waits.recv().await.unwrap() >= Duration::from_secs(1));
}

#[tokio::test]
async fn a_running_sampler_and_verify_heed_a_fraud_that_they_did_not_meet() {
    let (mock, user) = (Mock::start(paying("alice")).await, User::new());
    let behind = mock.left_behind().await;
    let (_process, api) = user.sampler(&behind.flags()).await;
    let route = format!("/v1/blocks/2/namespaces/myapp/blobs/{}/proof", payment("alice").commitment());
    let proof = user.write("proof.json", api.get(&route).await.to_string());
    user.json(&format!("status {}", mock.flags())).await;
    mock.chain().put_in_history(2, paying("mallory")).sign_empty(4..=5);
    assert_eq!(user.run(&format!("blob get myapp --height 2 {}", mock.flags())).await.code, Some(6));
    let fraud = crate::support::unbase64(&super::voids_from(&api, 2).await["fraud_proof"]);

    let witness = Proxy::before(&behind.rpc).await;
    witness.on("/fraud", move |_| {
        let fraud = fraud.clone();
        Act::Value(Box::new(|value| *value = fraud))
    });
    let verified = User::new().run(&format!("verify {proof} --genesis {} --rpc {}", mock.genesis(), witness.url)).await;
    assert_eq!(verified.code, Some(6), "{verified:?}");
}

#[tokio::test]
async fn a_released_home_keeps_its_pinned_header_when_it_is_given_a_genesis() {
    let ((one, other), user) = (forked().await, User::new());
    user.json(&format!("status --rpc {}", one.rpc.0)).await;
    let mut file: serde_json::Value =
        serde_json::from_slice(&std::fs::read(user.path("client/trust.json")).unwrap()).unwrap();
    file["format"] = 1.into();
    file.as_object_mut().unwrap().remove("history").unwrap();
    user.write("client/trust.json", file.to_string());
    user.run(&format!("blob get myapp --height 4 {}", other.flags())).await.fails_with("two chains");
}
