//! A home follows one chain and holds one history, whatever validators sign and servers say.

mod false_history;
mod gaps;
mod homes;
mod hostile_servers;
mod made_anew;
mod retired_keys;
mod skips;
mod unsampled;

use lazyledger::da::Blob;
use serde_json::Value;

use crate::support::{
    blob,
    cli::User,
    cluster::Machine,
    mock::{Data, Mock},
    proxy::{Act, Proxy},
    sampler::Api,
    until,
};

fn payment(to: &str) -> Blob {
    blob("myapp", format!("pay {to}"))
}

/// A sound square with that one payment.
fn paying(to: &str) -> Data {
    Data::sound(&[payment(to)])
}

/// A real node on the mock's genesis, and its address for peers. Its CometBFT has no peer, and never gets a block.
pub async fn storage_node(mock: &Mock, flags: &str) -> (Machine, String) {
    let mut machine = Machine::new().await;
    // A list of peers is required, and a home leaves itself out of it.
    machine.user.json(&format!("network join {} --cometbft-peer {}", mock.genesis(), machine.peer())).await;
    let line = machine.start(&format!("--p2p-listen 127.0.0.1:0 {flags}")).await;
    until("its CometBFT answers", async || machine.rpc.json("/params").await).await;
    (machine, line["p2p"].as_str().unwrap().into())
}

/// The proof file of the first fraud that a node has stored.
pub async fn stored_fraud(node: &Machine) -> Option<Value> {
    Some(node.rpc.json("/fraud").await.unwrap()).filter(|file| !file["fraud_proof"].is_null())
}

/// Waits until a sampler has voided the chain from `height`, and returns the proof file.
pub async fn voids_from(api: &Api, height: u64) -> Value {
    let is_void = async || (api.get("/v1/status").await["invalid_from"] == height).then_some(());
    until(&format!("the chain is void from {height}"), is_void).await;
    api.get("/v1/fraud").await["frauds"][0]["proof"].take()
}

/// A stranger, with the genesis and no server that answers, finds that `file` convicts `height`.
pub async fn convinces_a_stranger(mock: &Mock, file: &Value, height: u64) {
    let (stranger, down) = (User::new(), Proxy::before(&mock.rpc).await);
    down.set(|_| Act::Lose);
    let path = stranger.write("fraud.json", file.to_string());
    let verified = stranger.json(&format!("verify {path} --genesis {} --rpc {}", mock.genesis(), down.url)).await;
    assert!(verified["verified"] == true && verified["kind"] == "fraud" && verified["height"] == height, "{verified}");
}
