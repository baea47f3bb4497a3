//! A state-synced home on a chain whose first validators have left.

use serde_json::{Value, json};

use crate::support::{
    blob_data,
    cluster::{Machine, validators},
    list,
    proxy::{Act, Proxy},
    until,
};

async fn joined(genesis: &str, flags: &str) -> Machine {
    let mut machine = Machine::new().await;
    machine.user.json(&format!("network join {genesis} {flags}")).await;
    machine.start("").await;
    machine
}

/// Replaces the only validator by a newcomer that asks for a power of 7.
async fn hand_over(old: &Machine) -> Machine {
    let new = joined(&old.genesis(), &format!("--cometbft-peer {}", old.peer())).await;
    new.user.json("network keys --power 7").await;
    new.rpc.reaches(old.rpc.height().await + 1).await;
    let card = new.user.path("card.json");
    let draft = format!("validators draft change.json --remove card.json --add {}", card.display());
    let drafted = old.user.json(&draft).await;
    let expected = json!({ "key": new.card["validator_key"], "power": 7, "name": new.peer(), "this_home": false });
    assert_eq!(drafted["validators"], json!([expected]));
    old.user.json("validators sign change.json").await;
    old.user.json("validators submit change.json").await;
    new.rpc.reaches(old.rpc.height().await + 3).await;
    new
}

#[tokio::test]
async fn a_state_synced_home_verifies_its_chain_from_the_hash_that_it_joined_with() {
    let mut first = validators(1, "").await.remove(0);
    first.start("").await;
    first.rpc.reaches(1).await;
    let listed = first.user.json("validators list").await;
    assert_eq!(
        [&listed["validators"][0]["name"], &listed["validators"][0]["this_home"]],
        [&first.card["peer"], &true.into()]
    );

    // The validators change between the trusted header and the snapshot, so the home's own node cannot show how.
    let trusted: Value = first.user.json("status").await;
    let second = hand_over(&first).await;
    first.stop();
    second.rpc.reaches(second.rpc.height().await + 25).await;
    let (server, hash) = (Proxy::before(&second.rpc).await, trusted["hash"].as_str().unwrap());
    let (peer, url) = (second.peer().replace("127.0.0.1", "localhost"), server.url.replace("//", "//me:SECRET@"));
    let flags = format!("--state-sync {url} --trusted-height {} --trusted-hash {hash}", trusted["height"]);
    let synced = joined(&first.genesis(), &format!("--cometbft-peer {peer} {flags}")).await;
    synced.rpc.reaches(second.rpc.height().await + 1).await;
    let height = second.rpc.commit(b"myapp=new").await;
    synced.rpc.reaches(height + 1).await;
    let get = format!("blob get myapp --height {height}");

    // Neither the genesis nor another hash will do.
    synced.user.run(&format!("status --genesis {}", first.genesis())).await.fails_with("error");
    let other = "AB".repeat(32);
    synced.edit(hash, &other);
    synced.user.run(&get).await.fails_with("not the trusted");
    synced.edit(&other, hash);

    server.set(|_| Act::Lose);
    let alone = synced.user.run(&format!("{get} --request-timeout 2s")).await;
    alone.fails_with("give an --rpc server that keeps height");
    assert!(!alone.stderr.contains("SECRET"), "{alone:?}");
    server.be_honest();
    let read = until("it reads its chain", async || {
        Some(synced.user.run(&format!("{get} --json")).await).filter(|read| read.code == Some(0))
    });
    assert_eq!(blob_data(&read.await.json()), [b"new"]);

    // From here on it needs only its own node.
    server.set(|_| Act::Lose);
    synced.rpc.reaches(second.rpc.height().await + 1).await;
    let status = synced.user.run("status --json").await;
    assert!(
        status.json()["earliest_height"].as_u64() > trusted["height"].as_u64() && status.stderr.is_empty(),
        "{status:?}"
    );
    let listed = synced.user.json("validators list").await;
    assert!(list(&listed["validators"]).iter().all(|member| member["power"] == 7 && member["this_home"] == false));
    let (_sampler, api) = synced.user.sampler("--from-height latest").await;
    api.accepts(second.rpc.height().await + 1).await;
}
