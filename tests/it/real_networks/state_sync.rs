//! Joining from a snapshot, and restarting.

use std::{
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use lazyledger::chain::{CheckCode, QueryCode, Transaction};
use serde_json::{Value, json};
use tokio::task::JoinSet;

use super::mempool::in_the_end;
use crate::support::{
    base64, blob,
    cli::{User, cometbft},
    cluster::{Machine, client, line, validators},
    proxy::{Act, Proxy},
    until,
};

const ALARM: &str = "SQUARE MISSING";

async fn validator() -> Machine {
    validators(1, "--max-square 8").await.remove(0)
}

async fn joined(to: &Machine, flags: &str) -> Machine {
    let machine = Machine::new().await;
    machine.user.json(&format!("network join {} {flags}", to.genesis())).await;
    machine
}

async fn newest_header(of: &Machine) -> (String, String) {
    let status = of.rpc.call("status", json!({})).await;
    let text = |name: &str| status["sync_info"][name].as_str().unwrap().to_lowercase();
    (text("latest_block_height"), text("latest_block_hash"))
}

fn from_snapshot(server: &str, (height, hash): &(String, String)) -> String {
    format!("--state-sync {server} --trusted-height {height} --trusted-hash {hash}")
}

async fn logs(machine: &Machine, words: &str) {
    in_the_end(&format!("the node logs {words:?}"), async || machine.log().contains(words)).await;
}

fn reset_state(machine: &Machine) {
    assert!(
        cometbft().args(["reset-state", "--home"]).arg(machine.user.home.path()).output().unwrap().status.success()
    );
}

#[tokio::test]
async fn a_snapshot_and_the_blocks_after_it_outlive_a_sync_from_a_node_that_keeps_five_seconds() {
    let mut source = validator().await;
    source.edit("timeout_commit = \"100ms\"", "timeout_commit = \"250ms\"");
    source.start("--retain-blocks 20").await;
    source.rpc.reaches(1).await;
    let stale = newest_header(&source).await;
    let mut newcomer = joined(&source, &from_snapshot(&source.rpc.0, &stale)).await;
    // Every offer is then stale by the time it is taken up, even on a machine that makes its blocks late.
    newcomer.edit("discovery_time = \"5s\"", "discovery_time = \"15s\"");
    newcomer.node = Some(newcomer.user.start("node").await.0);
    source.rpc.reaches(30).await;
    // The trusted header is pruned within five seconds too, so it is taken at the last moment.
    let fresh = newest_header(&source).await;
    newcomer.edit(&format!("trust_height = {}", stale.0), &format!("trust_height = {}", fresh.0));
    newcomer.edit(&stale.1, &fresh.1);
    newcomer.start_consensus();

    in_the_end("it has a snapshot", async || newcomer.rpc.height().await > 0).await;
    newcomer.rpc.reaches(source.rpc.commit(b"myapp=new").await).await;
    assert!(source.rpc.json("/params").await.unwrap()["earliest_height"].as_u64().unwrap() > 1);
}

#[tokio::test]
async fn a_sync_that_needs_pruned_blocks_says_so() {
    let mut source = validator().await;
    source.start("").await;
    source.rpc.reaches(1).await;
    let mut too_late = joined(&source, &from_snapshot(&source.rpc.0, &newest_header(&source).await)).await;
    let mut left_behind = joined(&source, "").await;
    left_behind.start("").await;
    left_behind.rpc.reaches(3).await;
    left_behind.stop();
    let height = source.rpc.commit(b"myapp=pruned").await;
    source.stop();
    source.start("--retain-blocks 5").await;
    source.rpc.reaches(height + 10).await;

    too_late.start("").await;
    left_behind.start(&format!("--rpc {}", source.rpc.0)).await;
    logs(&too_late, "cannot start from the trusted height").await;
    logs(&left_behind, "the servers have pruned all below").await;
    assert!(!left_behind.log().contains(ALARM), "{}", left_behind.log());
}

#[tokio::test]
async fn a_state_synced_node_fetches_the_transactions_that_it_lacks_and_believes_no_false_list() {
    let mut source = validator().await;
    source.start("").await;
    source.rpc.reaches(1).await;
    let (poster, mut old) = (client(&[&source]).await, Vec::new());
    for number in 0..10 {
        let transaction = poster.transaction(vec![blob("myapp", number.to_string())]).await.unwrap();
        poster.submit(&transaction).await.unwrap();
        old.push(transaction);
    }
    source.rpc.reaches(source.rpc.height().await + 25).await;
    let proxy = Proxy::before(&source.rpc).await;
    proxy.on("/txs", |_| Act::Value(Box::new(|value| *value.last_mut().unwrap() ^= 1)));
    let mut synced = joined(&source, &from_snapshot(&proxy.url, &newest_header(&source).await)).await;
    synced.start("").await;
    let rpc = synced.rpc.clone();
    let check = async |transaction: &Transaction| {
        rpc.call("check_tx", json!({ "tx": base64(transaction.to_bytes()) })).await["code"].clone()
    };

    logs(&synced, "are not those of header").await;
    assert_eq!(check(&old[9]).await, CheckCode::OutsideWindow as u32);
    proxy.be_honest();
    logs(&synced, "knows every recent transaction").await;
    client(&[&synced]).await.post(vec![blob("myapp", "new")]).await.unwrap();

    drop(proxy);
    synced.stop();
    synced.start("").await;
    synced.rpc.reaches(1).await;
    for transaction in &old {
        assert_eq!(check(transaction).await, CheckCode::AlreadyCommitted as u32);
    }
    assert_eq!(check(&poster.transaction(vec![blob("myapp", "newer")]).await.unwrap()).await, 0);
}

#[tokio::test]
async fn an_honest_sync_and_an_honest_restart_raise_no_alarm() {
    let mut source = validator().await;
    let peer = format!("--peer {}", source.start("--p2p-listen 127.0.0.1:0").await["p2p"].as_str().unwrap());
    source.rpc.reaches(1).await;
    let first = source.rpc.commit(b"myapp=first").await;
    let mut storage = joined(&source, "").await;
    storage.start(&peer).await;
    storage.rpc.reaches(first + 1).await;
    storage.stop();

    let second = source.rpc.commit(b"myapp=second").await;
    let rebuilt = |storage: &Machine| storage.log().matches("rebuilt a missing square").count();
    let before = rebuilt(&storage);
    storage.node = Some(storage.user.start(&format!("node {peer}")).await.0);
    in_the_end("the node is ahead of its CometBFT", async || rebuilt(&storage) > before).await;
    storage.start_consensus();
    until("CometBFT has caught up", async || {
        storage.rpc.json("/validators").await?["height"].as_u64().filter(|&height| height > second)
    })
    .await;
    assert!(!storage.log().contains(ALARM), "{}", storage.log());
}

#[tokio::test]
async fn a_node_that_has_gone_ahead_gives_the_validators_with_the_height_that_it_has_committed() {
    let (mut source, cut, mut tasks) = (validator().await, Arc::new(AtomicBool::new(false)), JoinSet::new());
    let (id, port) = (source.peer().split('@').next().unwrap(), line(source.port - 1, cut.clone(), &mut tasks).await);
    let mut storage = joined(&source, &format!("--cometbft-peer {id}@127.0.0.1:{port}")).await;
    source.start("").await;
    storage.start(&format!("--rpc {}", source.rpc.0)).await;
    let committed = async || storage.rpc.json("/validators").await?["height"].as_u64();
    until("its CometBFT has blocks", async || committed().await.filter(|&height| height >= 3)).await;
    cut.store(true, Ordering::Relaxed);
    let peers = async || storage.rpc.call("net_info", json!({})).await["n_peers"].clone();
    until("the line is cut", async || (peers().await == "0").then_some(())).await;

    source.user.json("validators draft change.json --add card.json=77").await;
    source.user.json("validators sign change.json").await;
    source.user.json("validators submit change.json").await;
    let changed = source.rpc.json("/validators").await.unwrap();
    let height = changed["height"].as_u64().unwrap();
    storage.rpc.reaches(height + 2).await;
    let (ahead, info) =
        (storage.rpc.json("/validators").await.unwrap(), storage.rpc.call("abci_info", json!({})).await);
    assert_eq!(info["response"]["last_block_height"], ahead["height"].to_string());
    assert!(ahead["height"].as_u64() < Some(height) && ahead["changes"] == 0 && changed["changes"] == 1, "{ahead}");
    let compact = storage.rpc.call("abci_query", json!({ "path": "/validators" })).await;
    assert_eq!(compact["response"]["height"], ahead["height"].to_string());
}

#[tokio::test]
async fn a_body_that_is_withheld_raises_the_alarm() {
    let (mut source, cut, mut tasks) = (validator().await, Arc::new(AtomicBool::new(false)), JoinSet::new());
    let (id, port) = (source.peer().split('@').next().unwrap(), line(source.port - 1, cut.clone(), &mut tasks).await);
    let mut storage = joined(&source, &format!("--cometbft-peer {id}@127.0.0.1:{port}")).await;
    source.start("").await;
    let proxy = Proxy::before(&source.rpc).await;
    proxy.on("/samples", |_| Act::Refuse(QueryCode::Unavailable as u32));
    storage.start(&format!("--rpc {}", proxy.url)).await;
    storage.rpc.reaches(3).await;

    cut.store(true, Ordering::Relaxed);
    let peers = async || storage.rpc.call("net_info", json!({})).await["n_peers"].clone();
    until("the line is cut", async || (peers().await == "0").then_some(())).await;
    let height = source.rpc.commit(b"myapp=withheld").await;
    logs(&storage, &format!("{ALARM}: the validators have signed block {height},")).await;
}

/// For each field: where it is, another value, and the words of the refusal. The first three, any stored chain tells.
const EDITS: [(&str, &str, &str); 6] = [
    ("/app_state/max_square_width", "4", "app_state.max_square_width is 4, and was"),
    ("/validators/0/power", "\"77\"", "the validators or their powers differ"),
    ("/initial_height", "\"5\"", "initial_height is 5, and was 1"),
    ("/genesis_time", "\"2001-01-01T00:00:00Z\"", "genesis_time is 2001"),
    ("/consensus_params/block/max_bytes", "\"99000000\"", "block.max_bytes is 99000000, and was 104857600"),
    ("/consensus_params/evidence/max_age_duration", "\"5\"", "evidence.max_age_duration is 5"),
];

fn edited(genesis: &str, field: &str, value: &str) -> String {
    let mut genesis: Value = serde_json::from_str(genesis).unwrap();
    *genesis.pointer_mut(field).unwrap() = serde_json::from_str(value).unwrap();
    genesis.to_string()
}

#[tokio::test]
async fn an_edited_genesis_is_refused_by_the_name_of_the_field() {
    let mut machine = validator().await;
    machine.start("").await;
    machine.rpc.reaches(2).await;
    machine.stop();
    let genesis = std::fs::read_to_string(machine.genesis()).unwrap();
    for (field, value, words) in EDITS {
        machine.user.write("config/genesis.json", edited(&genesis, field, value));
        machine.user.run("node").await.fails_with(words);
    }
    machine.user.write("config/genesis.json", edited(&genesis, "/validators/0/name", "\"renamed\""));
    let height = machine.start("").await["height"].as_u64().unwrap();
    machine.rpc.reaches(height + 1).await;
}

#[tokio::test]
async fn an_edited_genesis_is_refused_over_a_store_of_the_first_release() {
    let (user, archive) = (User::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/home-1.tar.gz"));
    assert!(Command::new("tar").args(["-xzf", archive, "-C"]).arg(user.home.path()).status().unwrap().success());
    let path = "devnet/node0/config/genesis.json";
    let genesis = std::fs::read_to_string(user.path(path)).unwrap();
    for (field, value, words) in &EDITS[..3] {
        user.write(path, edited(&genesis, field, value));
        user.run("node --home devnet/node0 --listen 127.0.0.1:0").await.fails_with(words);
    }
}

#[tokio::test]
async fn a_genesis_that_is_edited_before_the_first_block_is_held_to_cometbfts_copy() {
    // One of two validators makes no block.
    let mut machines = validators(2, "--max-square 8").await;
    let machine = &mut machines[0];
    let genesis = std::fs::read_to_string(machine.genesis()).unwrap();
    machine.start("").await;
    until("CometBFT runs", async || machine.rpc.json("/params").await).await;
    machine.stop();
    for (field, value, words) in EDITS {
        machine.user.write("config/genesis.json", edited(&genesis, field, value));
        machine.start("").await;
        let node = machine.node.as_mut().unwrap();
        assert_eq!(until("the node stops", async || node.0.try_wait().unwrap()).await.code(), Some(1));
        assert!(machine.log().contains(words), "{}", machine.log());
        machine.consensus = None;
    }
    assert!(machine.log().contains("run `cometbft reset-state`"));
    reset_state(machine);
    machine.start("").await;
    until("CometBFT runs", async || machine.rpc.json("/params").await).await;
}

#[tokio::test]
async fn after_a_reset_of_cometbft_the_node_says_what_to_do_and_that_works() {
    let mut source = validator().await;
    source.start("").await;
    let mut storage = joined(&source, "").await;
    storage.start("").await;
    storage.rpc.reaches(3).await;
    storage.stop();
    assert_eq!(storage.start("").await["warnings"], json!([]));
    storage.rpc.reaches(3).await;

    storage.consensus = None;
    reset_state(&storage);
    logs(&storage, "as after `cometbft reset-state`").await;
    storage.start_consensus();
    let consensus = storage.consensus.as_mut().unwrap();
    until("CometBFT gives up", async || consensus.0.try_wait().unwrap()).await;
    storage.stop();
    let warnings = storage.start("").await["warnings"].to_string();
    assert!(warnings.contains("lazyledger.db aside"), "{warnings}");

    storage.stop();
    std::fs::rename(storage.user.path("data/lazyledger.db"), storage.user.path("aside")).unwrap();
    assert_eq!(storage.start("").await["warnings"], json!([]));
    storage.rpc.reaches(source.rpc.height().await).await;
}
