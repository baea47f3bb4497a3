//! A real chain, through `lazyledger devnet`.

use lazyledger::client::{Client, ClientOptions, Genesis, Trust};
use serde_json::{Value, json};

use super::{
    base64,
    cli::{Running, User},
    free_ports, http, list, unbase64, until,
};

pub struct Devnet {
    pub process: Running,
    pub user: User,
    pub line: Value,
    pub rpc: Rpc,
}

impl Devnet {
    pub async fn start(flags: &str) -> Self {
        Self::resume(User::new(), flags).await
    }

    pub async fn with_sampler(flags: &str) -> Self {
        Self::run(User::new(), flags).await
    }

    pub async fn resume(user: User, flags: &str) -> Self {
        Self::run(user, &format!("--no-sampler {flags}")).await
    }

    pub async fn run(user: User, flags: &str) -> Self {
        let pace = if flags.contains("--block-time") { "" } else { "--block-time 100ms" };
        let (process, line) = user.start(&format!("devnet --base-port {} {pace} {flags}", free_ports())).await;
        Self { rpc: Rpc(line["rpc"].as_str().unwrap().into()), process, user, line }
    }

    pub fn rpcs(&self) -> Vec<Rpc> {
        list(&self.line["rpcs"]).iter().map(|url| Rpc(url.as_str().unwrap().into())).collect()
    }

    /// The first node's data port.
    pub fn data(&self) -> &str {
        self.line["data"].as_str().unwrap()
    }

    pub fn genesis(&self) -> &str {
        self.line["genesis"].as_str().unwrap()
    }

    pub fn options(&self, url: &str) -> ClientOptions {
        let mut options = ClientOptions::new([url]);
        options.trust = Trust::Genesis(Genesis::read(self.genesis().as_ref()).unwrap());
        options
    }

    pub async fn client(&self) -> Client {
        Client::connect(self.options(&self.rpc.0)).await.unwrap()
    }
}

/// CometBFT's RPC, without our client.
#[derive(Clone)]
pub struct Rpc(pub String);

pub fn request(method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })
}

impl Rpc {
    pub async fn post(&self, body: &Value) -> Option<Value> {
        http().post(&self.0).json(body).send().await.ok()?.json().await.ok()
    }

    pub async fn call(&self, method: &str, params: Value) -> Value {
        let mut answer = self.post(&request(method, params)).await.expect(method);
        assert!(answer["error"].is_null(), "{method}: {answer}");
        answer["result"].take()
    }

    /// The code and the value, or `None` while the server is down.
    pub async fn query(&self, path: &str) -> Option<(u64, Vec<u8>)> {
        let answer = &self.post(&request("abci_query", json!({ "path": path }))).await?["result"]["response"];
        Some((answer["code"].as_u64()?, if answer["value"].is_null() { vec![] } else { unbase64(&answer["value"]) }))
    }

    pub async fn json(&self, path: &str) -> Option<Value> {
        let (code, value) = self.query(&format!("/json{path}")).await?;
        (code == 0).then(|| serde_json::from_slice(&value).unwrap())
    }

    pub async fn height(&self) -> u64 {
        self.json("/params").await.map_or(0, |params| params["latest_height"].as_u64().unwrap())
    }

    pub async fn reaches(&self, height: u64) {
        until(&format!("{} has block {height}", self.0), async || (self.height().await >= height).then_some(())).await;
    }

    /// Until then, CometBFT 0.39 and later take no transaction.
    pub async fn catches_up(&self) {
        let is_behind = async || self.call("status", json!({})).await["sync_info"]["catching_up"] != false;
        until(&format!("{} has caught up", self.0), async || (!is_behind().await).then_some(())).await;
    }

    pub async fn has_square(&self, height: u64) {
        let has_it = async || self.query(&format!("/roots/{height}")).await.filter(|(code, _)| *code == 0);
        until(&format!("{} has the square of block {height}", self.0), has_it).await;
    }

    /// Returns the height.
    pub async fn commit(&self, tx: &[u8]) -> u64 {
        let result = self.call("broadcast_tx_commit", json!({ "tx": base64(tx) })).await;
        assert_eq!(result["check_tx"]["code"], 0, "{result}");
        result["height"].as_str().unwrap().parse().unwrap()
    }

    /// Sends them in batches, without waiting for a block.
    pub async fn broadcast(&self, txs: &[bytes::Bytes]) {
        for batch in txs.chunks(100) {
            let calls = batch.iter().map(|tx| request("broadcast_tx_async", json!({ "tx": base64(tx) })));
            let answers = self.post(&calls.collect()).await.unwrap();
            assert!(!answers.to_string().contains("error"), "{answers}");
        }
    }
}
