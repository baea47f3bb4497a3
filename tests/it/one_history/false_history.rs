//! Block 2 pays Alice, and a later history says that it paid Mallory. That is proved, wherever the lie starts.

use std::collections::BTreeSet;

use rustix::process::Signal;

use super::{convinces_a_stranger, paying, payment, voids_from};
use crate::support::{
    blob_data,
    cli::{Outcome, User},
    data,
    mock::Mock,
    sampler::Api,
    until,
};

/// A server for each of the two squares of block 2, and the flags of a client that has both.
async fn two_servers() -> (Mock, Mock, String) {
    let mock = Mock::start(paying("alice")).await;
    let other = mock.siding_with_history().await;
    let flags = format!("{} --rpc {}", mock.flags(), other.rpc.0);
    (mock, other, flags)
}

/// The head goes from 3 to 80 at once. The header right after 3 is honest, and the lie starts with the next.
fn jump_and_rewrite(mock: &Mock) {
    mock.chain().sign_empty(4..=4).put_in_history(2, paying("mallory")).sign_empty(5..=80);
}

async fn serves_alice(api: &Api) {
    api.accepts(3).await;
    assert_eq!(blob_data(&api.get("/v1/blocks/2/namespaces/myapp").await), [b"pay alice"]);
}

async fn refuses_block_2(api: &Api, mock: &Mock) {
    let file = voids_from(api, 2).await;
    assert_eq!(api.try_get("/v1/blocks/2/namespaces/myapp").await.0, 409);
    assert_eq!(api.accepted().await, 1);
    convinces_a_stranger(mock, &file, 2).await;
}

#[tokio::test]
async fn a_live_sampler_proves_it_after_a_jump_and_tells_a_later_peer() {
    let ((mock, other, _), live, later) = (two_servers().await, User::new(), User::new());
    let (_live, api, address) = live.listening_sampler(&mock.flags()).await;
    serves_alice(&api).await;
    jump_and_rewrite(&mock);
    let (_later, later_api) = later.sampler(&format!("{} --peer {address}", other.flags())).await;
    refuses_block_2(&api, &mock).await;
    refuses_block_2(&later_api, &mock).await;
}

#[tokio::test]
async fn a_sampler_that_checks_every_header_proves_it_after_a_jump() {
    let (mock, user) = (Mock::start(paying("alice")).await, User::new());
    let (_process, api) = user.sampler(&format!("{} --every-header", mock.flags())).await;
    serves_alice(&api).await;
    jump_and_rewrite(&mock);
    refuses_block_2(&api, &mock).await;
}

#[tokio::test]
async fn a_sampler_proves_it_when_it_starts_at_a_restart() {
    let (mock, user) = (Mock::start(paying("alice")).await, User::new());
    let (mut process, api) = user.sampler(&mock.flags()).await;
    serves_alice(&api).await;
    assert_eq!(process.stop(Signal::TERM), Some(0));
    mock.chain().put_in_history(2, paying("mallory")).sign_empty(4..=6);
    let (_process, api) = user.sampler(&mock.flags()).await;
    refuses_block_2(&api, &mock).await;
}

const GET: &str = "blob get myapp --height 2 --json";
const WATCH: &str = "blob watch myapp --from-height 2 --to-height 80 --json";

fn printed(outcome: &Outcome) -> Vec<String> {
    let blobs = outcome.stdout.lines().flat_map(|line| blob_data(&serde_json::from_str(line).unwrap()));
    blobs.map(|data| String::from_utf8(data).unwrap()).collect()
}

#[tokio::test]
async fn a_home_that_has_read_the_block_convicts_the_other_history() {
    let ((mock, _other, flags), user) = (two_servers().await, User::new());
    assert_eq!(printed(&user.run(&format!("{GET} {flags}")).await), ["pay alice"]);
    jump_and_rewrite(&mock);
    let watched = user.run(&format!("{WATCH} {flags}")).await;
    assert!(printed(&watched).iter().all(|text| text == "pay alice"), "it printed {:?}", printed(&watched));
    assert_eq!(watched.code, Some(6), "{watched:?}");
    let again = user.run(&format!("{GET} {flags}")).await;
    assert!(again.code == Some(6) && again.stdout.is_empty(), "{again:?}");
}

#[tokio::test]
async fn a_new_home_never_prints_both_blobs() {
    let (mock, _other, flags) = two_servers().await;
    jump_and_rewrite(&mock);
    for commands in [[GET, WATCH], [WATCH, GET]] {
        let (user, mut blobs) = (User::new(), BTreeSet::new());
        for command in commands {
            let outcome = user.run(&format!("{command} {flags}")).await;
            let has_read = outcome.code == Some(0) && printed(&outcome).len() == 1;
            assert!(has_read || outcome.code == Some(6), "{command}: {outcome:?}");
            blobs.extend(printed(&outcome));
        }
        assert!(blobs.len() <= 1, "{commands:?} printed {blobs:?}");
    }
}

#[tokio::test]
async fn the_proof_route_convicts_a_header_that_the_history_contradicts() {
    let ((mock, other, _), user) = (two_servers().await, User::new());
    jump_and_rewrite(&mock);
    let (_process, api) = user.sampler(&other.flags()).await;
    until("block 2 has a verdict", async || {
        let report = api.try_get("/v1/blocks/2").await.1;
        (report["verdict"] == "available" || report["verdict"] == "invalid").then_some(())
    })
    .await;
    let route = format!("/v1/blocks/2/namespaces/myapp/blobs/{}/proof", payment("mallory").commitment());
    let (status, body) = api.try_get(&route).await;
    assert_eq!(status, 409, "{body}");
    refuses_block_2(&api, &mock).await;
}

/// Transaction 0 of block 4 is larger than a proof may be, and header 5 lies about `rewritten`.
async fn proves_it_past_a_huge_transaction(rewritten: u64) {
    let (mock, witness, peer) = (Mock::start(paying("alice")).await, User::new(), User::new());
    mock.chain().sign_junk(4, data(1, 2_200_000));
    // The peer's own server never shows the lie.
    let behind = mock.left_behind().await;
    let (_witness, api, address) = witness.listening_sampler(&mock.flags()).await;
    let (_peer, peer_api) = peer.sampler(&format!("{} --peer {address}", behind.flags())).await;
    api.accepts(4).await;
    peer_api.accepts(4).await;

    mock.chain().put_in_history(rewritten, paying("mallory")).sign_empty(5..=5);
    voids_from(&api, rewritten).await;
    convinces_a_stranger(&mock, &voids_from(&peer_api, rewritten).await, rewritten).await;
}

#[tokio::test]
async fn a_huge_transaction_0_does_not_hide_a_lie_about_an_earlier_block() {
    proves_it_past_a_huge_transaction(2).await;
}

#[tokio::test]
async fn a_huge_transaction_0_does_not_hide_a_lie_about_its_own_block() {
    proves_it_past_a_huge_transaction(4).await;
}
