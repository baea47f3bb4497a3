//! A validator keeps the blocks that its currencies have yet to run, and says so.

use lazyledger::da::Hash;
use serde_json::json;

use super::rig::Rig;
use crate::support::{blob, until};

/// The first block that the node keeps, and that CometBFT does.
async fn earliest(rig: &Rig) -> [u64; 2] {
    let (ours, status) =
        (rig.machine.rpc.json("/params").await.unwrap(), rig.machine.rpc.call("status", json!({})).await);
    [
        ours["earliest_height"].as_u64().unwrap(),
        status["sync_info"]["earliest_block_height"].as_str().unwrap().parse().unwrap(),
    ]
}

#[tokio::test]
async fn blocks_that_the_books_lack_outlast_retain_blocks_and_a_restart() {
    let mut rig = Rig::start("--retain-blocks 3").await;
    rig.stall_books();
    rig.enqueue(&[&rig.client.transaction(vec![rig.transfer(1, 700).await]).await.unwrap()]).await;
    let held = rig.complains("pruning is held back").await["pruning_held_from"].as_u64().unwrap();
    rig.logs("pruning is held back").await;
    rig.restart(rig.coin, "--retain-blocks 3").await;
    rig.passes_blocks(5).await;
    let [ours, theirs] = earliest(&rig).await;
    assert!(ours > 1 && ours <= rig.machine.rpc.height().await - 16 && theirs <= ours, "{ours}, {theirs}");

    rig.proxy.be_honest();
    assert!(rig.becomes_healthy().await["pruning_held_from"].is_null());
    until("pruning goes on", async || earliest(&rig).await.iter().all(|&first| first > held + 16).then_some(())).await;
    let upgrade = format!("app upgrade {} --logic kv --version 1 --from-height 100000", rig.coin);
    rig.machine.user.run(&upgrade).await.fails_with("is a currency");
    let paid = rig.paying(3, 700, vec![blob("myapp", "with the coins of that transfer")]).await;
    until("the books have the transfer", async || (rig.check(&paid).await["code"] == 0).then_some(())).await;
}

#[tokio::test]
async fn a_currency_that_is_never_found_does_not_hold_blocks_in_silence() {
    let (mut rig, unknown) = (Rig::without_fees().await, Hash::of(b"mistyped"));
    rig.restart(unknown, "--retain-blocks 3").await;
    let words = format!("the blocks from 1 on are kept for currency {unknown}");
    rig.logs(&words).await;
    assert_eq!(rig.complains(&words).await["pruning_held_from"], 1);
    assert_eq!(earliest(&rig).await, [1, 1]);
}
