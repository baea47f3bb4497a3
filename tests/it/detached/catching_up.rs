//! New nodes, on a chain whose blocks hold references.

use lazyledger::chain::CheckCode;
use serde_json::json;

use super::rig::{assert_calm, detach, gauge, height_of, landed, large, post, shows, with_metrics};
use crate::{
    end_to_end::everything,
    support::{
        base64,
        cluster::{Machine, client, start_all, validators},
        data, text, until,
    },
};

async fn source() -> Machine {
    let mut machines = validators(1, "").await;
    start_all(&mut machines).await;
    machines.remove(0)
}

async fn joined(to: &Machine, flags: &str) -> Machine {
    let mut machine = Machine::new().await;
    machine.user.json(&format!("network join {} {flags}", to.genesis())).await;
    machine.open_data_port();
    with_metrics(&mut machine);
    machine
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_node_block_syncs_from_links_that_have_pruned_and_then_from_one_that_has_not() {
    let archive = source().await;
    // The first fills a square that is a table file of its own.
    let transactions = [text("large", data(0, 3_000_000)), large(1), large(2)];
    let mut heights = Vec::new();
    for transaction in &transactions[..2] {
        heights.push(detach(&archive, transaction).await);
    }
    let mut pruned = joined(&archive, "").await;
    pruned.start("").await;
    landed(&pruned.rpc, &transactions[0]).await;
    shows(&pruned, "missing_squares", 0).await;
    assert_calm(&pruned);
    archive.rpc.reaches(heights[1] + 2).await;
    heights.push(detach(&archive, &transactions[2]).await);
    landed(&pruned.rpc, &transactions[2]).await;
    pruned.stop();
    pruned.start("--retain-blocks 1").await;
    let has_pruned = async || {
        pruned.rpc.json("/params").await.filter(|params| params["earliest_height"].as_u64() > Some(heights[0]))
    };
    until("it has pruned the first", has_pruned).await;
    pruned.stop();
    pruned.start("").await;

    let card = pruned.user.path("card.json");
    let mut newcomer = joined(&archive, &format!("--link {}", card.display())).await;
    newcomer.start("").await;
    let late = detach(&archive, &large(3)).await;
    assert_eq!(height_of(&landed(&newcomer.rpc, &large(3)).await), late, "what nobody gives holds up nothing after it");
    until("it says what it lacks", async || newcomer.log().contains("no link gives").then_some(())).await;
    assert_eq!(gauge(&newcomer, "healthy").await, Some(0));
    assert_eq!(post(&newcomer.data(), &transactions[0]).await, CheckCode::AlreadyCommitted as u64);

    newcomer.stop();
    newcomer.user.json("store check").await;
    newcomer.start(&format!("--link {} --link {}", pruned.link(), archive.link())).await;
    shows(&newcomer, "missing_squares", 0).await;
    shows(&newcomer, "healthy", 1).await;
    let found = everything(&client(&[&newcomer]).await, "large").await;
    assert_eq!(found.iter().map(|(height, _)| *height).collect::<Vec<_>>(), [&heights[..], &[late]].concat());
    assert!(found[0].1 == data(0, 3_000_000));
    newcomer.stop();
    assert_eq!(newcomer.user.json("store check").await["damaged"], json!([]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_with_no_links_gets_the_squares_from_another_nodes_rpc() {
    let source = source().await;
    let height = detach(&source, &large(1)).await;
    let mut unlinked = joined(&source, "").await;
    unlinked.user.write("config/lazyledger.toml", format!("rpc = [{:?}]", source.rpc.0));
    unlinked.start("").await;
    unlinked.rpc.has_square(height).await;
    assert_eq!(post(&unlinked.data(), &large(2)).await, 0);
    assert!(landed(&source.rpc, &large(2)).await["reference"].is_null());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_state_synced_node_takes_the_rules_remembers_references_and_backfills() {
    let source = source().await;
    let old = detach(&source, &large(1)).await;
    source.rpc.reaches(old + 25).await;
    let status = source.rpc.call("status", json!({})).await;
    let [height, hash] =
        ["latest_block_height", "latest_block_hash"].map(|name| status["sync_info"][name].as_str().unwrap());
    let snapshot = format!("--state-sync {} --trusted-height {height} --trusted-hash {hash}", source.rpc.0);
    let mut newcomer = joined(&source, &snapshot).await;
    newcomer.start(&format!("--rpc {} --backfill", source.rpc.0)).await;
    until("it has recalled", async || newcomer.log().contains("knows every recent transaction").then_some(())).await;
    assert!(newcomer.log().contains("started from a snapshot"));

    let again = newcomer.rpc.call("broadcast_tx_sync", json!({ "tx": base64(large(1)) })).await;
    assert_eq!(again["code"], CheckCode::AlreadyCommitted as u32, "{again}");
    newcomer.rpc.has_square(old).await;
    shows(&newcomer, "catching_up", 0).await;
    shows(&newcomer, "links", 1).await;
    let new = detach(&newcomer, &large(2)).await;
    assert_eq!(height_of(&landed(&source.rpc, &large(2)).await), new);
}
