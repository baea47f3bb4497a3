//! Filling in the blocks from before a snapshot, and pruning them again.

use lazyledger::chain::QueryCode;
use rocksdb::IteratorMode;
use serde_json::json;

use super::synced::Synced;
use crate::support::{
    blob,
    mock::{Data, Mock, Part},
    until,
};

fn sound(text: &'static str) -> Data {
    Data::sound(&[blob("myapp", text)])
}

fn serves(node: &mut Synced, height: u64, text: &str) -> bool {
    let answer = node.query(&format!("/namespace/{height}/myapp"));
    answer.code == 0 && answer.value.windows(text.len()).any(|bytes| bytes == text.as_bytes())
}

#[tokio::test]
async fn a_backfill_passes_badly_made_squares_and_serves_their_proofs() {
    let mock = Mock::start(sound("before")).await;
    mock.chain()
        .sign(4, Data::misordered(&blob("myapp", "low")))
        .sign(5, Data::misencoded(&[blob("myapp", "bad")]))
        .sign(6, sound("after"))
        .sign_empty(7..=9);
    let mut node = Synced::from(&mock).await;
    node.backfill(&mock, "").await;
    assert!(serves(&mut node, 2, "before") && serves(&mut node, 6, "after"));
    for path in ["/roots/4", "/roots/5"] {
        until(path, async || (node.query(path).code == QueryCode::Invalid as u32).then_some(())).await;
    }
    node.stop();
    assert_eq!(node.machine.user.json("store check").await, json!({ "checked": 2, "damaged": [], "repaired": false }));
}

#[tokio::test]
async fn a_backfill_passes_a_false_history_by_taking_the_one_that_its_snapshot_rests_on() {
    let mock = Mock::start(sound("before")).await;
    mock.chain()
        .sign_outside_history(4, sound("signed"))
        .put_in_history(4, sound("swapped"))
        .sign(5, sound("after"))
        .sign_empty(6..=8);
    let server = mock.siding_with_history().await;
    for flags in ["", "--skip 4"] {
        let mut node = Synced::from(&mock).await;
        node.backfill(&server, flags).await;
        assert!(serves(&mut node, 2, "before") && serves(&mut node, 5, "after"));
        until("it serves the proof", async || (!node.query("/fraud").value.is_empty()).then_some(())).await;
        assert_eq!(node.query("/roots/4").code, QueryCode::Invalid as u32);
        node.stop();
        assert_eq!(node.machine.user.json("store check").await["damaged"], json!([]));
    }
}

#[tokio::test]
async fn pruning_after_half_a_backfill_leaves_only_the_history() {
    let mock = Mock::start(sound("first")).await;
    // More than pruning takes with one block.
    mock.chain().sign_empty(4..=259).sign(260, sound("last")).sign_empty(261..=265).withhold(261, Part::Header);
    let mut node = Synced::from(&mock).await;
    node.start(&format!("--backfill --rpc {}", mock.rpc.0)).await;
    for height in (20..=260).step_by(20) {
        until("it fills in", async || (node.query(&format!("/roots/{height}")).code == 0).then_some(())).await;
    }
    node.stop();
    node.start("--retain-blocks 1").await;
    node.commit_empty_blocks(3);
    assert_eq!(node.query("/roots/260").code, QueryCode::Pruned as u32);
    node.stop();

    let store = node.open_store();
    assert_eq!(store.iterator_cf(store.cf_handle("squares").unwrap(), IteratorMode::Start).count(), 0);
    let keys: Vec<_> = store.iterator(IteratorMode::Start).map(|entry| entry.unwrap().0).collect();
    let count = |letter| keys.iter().filter(|key| key[0] == letter).count();
    assert_eq!(b"BHGMTL".map(count), [1, 1, 0, 0, 0, 2]);
    assert!(count(b'C') <= 1 && store.get("filled").unwrap().is_none());
}

#[tokio::test]
async fn a_node_that_stopped_just_after_its_snapshot_says_how_to_start_cometbft() {
    let mock = Mock::start(sound("first")).await;
    let mut node = Synced::from(&mock).await;
    assert!(node.start("").await["warnings"].to_string().contains("cometbft reset-state"));
    node.commit_empty_blocks(1);
    node.stop();
    assert!(!node.start("").await["warnings"].to_string().contains("just after a state sync"));
}
