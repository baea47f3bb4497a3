//! A CometBFT RPC server whose one validator signs whatever a test tells it to.
//!
//! Its proofs are built from `docs/protocol.md` and the public API. A [`super::proxy::Proxy`] before it makes it slow
//! or garbles its answers.

mod chain;
mod merkle;
mod nmt;
mod queries;
mod signer;
mod square;

use std::sync::Arc;

use axum::{Json, Router, body::Bytes, extract::State};
use parking_lot::{Mutex, MutexGuard};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{net::TcpListener, task::JoinHandle};

pub use chain::{Chain, Part};
pub use signer::{Signer, commitment_proof};
pub use square::Data;

use super::{base64, devnet::Rpc};
use queries::Face;

pub struct Mock {
    pub rpc: Rpc,
    chain: Arc<Mutex<Chain>>,
    folder: TempDir,
    task: JoinHandle<()>,
}

impl Mock {
    /// A chain of three blocks, of which the second holds `data`.
    pub async fn start(data: Data) -> Self {
        let mut chain = Chain::new();
        chain.sign_empty(1..=1).sign(2, data).sign_empty(3..=3);
        Self::serve(Arc::new(Mutex::new(chain)), Face::Headers).await
    }

    /// Another server of this chain. Where a header and the newest history differ, it gives the history's square.
    pub async fn siding_with_history(&self) -> Self {
        Self::serve(self.chain.clone(), Face::History).await
    }

    /// Another server, which never hears of anything that is signed from now on.
    pub async fn left_behind(&self) -> Self {
        let chain = self.chain().clone();
        Self::serve(Arc::new(Mutex::new(chain)), Face::Headers).await
    }

    async fn serve(chain: Arc<Mutex<Chain>>, face: Face) -> Self {
        let (folder, listener) = (TempDir::new().unwrap(), TcpListener::bind("127.0.0.1:0").await.unwrap());
        std::fs::write(folder.path().join("genesis.json"), chain.lock().genesis().to_string()).unwrap();
        let rpc = Rpc(format!("http://{}", listener.local_addr().unwrap()));
        let router = Router::new().route("/", axum::routing::post(handle)).with_state((chain.clone(), face));
        Self { rpc, chain, folder, task: tokio::spawn(async { axum::serve(listener, router).await.unwrap() }) }
    }

    /// Clients see all that is done in one statement at once.
    pub fn chain(&self) -> MutexGuard<'_, Chain> {
        self.chain.lock()
    }

    pub fn genesis(&self) -> String {
        self.folder.path().join("genesis.json").display().to_string()
    }

    /// For a client of this server alone.
    pub fn flags(&self) -> String {
        format!("--genesis {} --rpc {}", self.genesis(), self.rpc.0)
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn handle(State((chain, face)): State<(Arc<Mutex<Chain>>, Face)>, body: Bytes) -> Json<Value> {
    let call: Value = serde_json::from_slice(&body).unwrap();
    let (key, value) = match answer(&chain.lock(), face, call["method"].as_str().unwrap(), &call["params"]) {
        Ok(result) => ("result", result),
        Err(cause) => ("error", json!({ "code": -32603, "message": "Internal error", "data": cause })),
    };
    Json(json!({ "jsonrpc": "2.0", "id": call["id"], key: value }))
}

/// The errors are in CometBFT's words, which clients go by.
fn answer(chain: &Chain, face: Face, method: &str, params: &Value) -> Result<Value, String> {
    let head = chain.head();
    let height = params["height"].as_str().map_or(head, |height| height.parse().unwrap());
    match method {
        "commit" if height > head => {
            Err(format!("height {height} must be less than or equal to the current blockchain height {head}"))
        }
        "commit" => match chain.shown(height) {
            Some(block) => Ok(json!({ "signed_header": block.signed, "canonical": true })),
            None => Err(format!("height {height} is not available, lowest height is {head}")),
        },
        "validators" => {
            let validators = [chain.signer.info()];
            Ok(json!({ "block_height": height.to_string(), "validators": validators, "count": "1", "total": "1" }))
        }
        "abci_query" => Ok(match queries::answer(chain, face, params["path"].as_str().unwrap()) {
            Ok(value) => json!({ "response": { "code": 0, "value": base64(value) } }),
            Err((code, log)) => json!({ "response": { "code": code as u32, "log": log } }),
        }),
        // It stands still between a test's steps, as a chain does that makes no empty blocks.
        "status" => Ok(json!({ "sync_info": { "latest_block_height": head.to_string(), "catching_up": false } })),
        "consensus_state" => Ok(json!({ "round_state": { "height/round/step": format!("{}/0/2", head + 1) } })),
        _ => Err("Method not found".into()),
    }
}
