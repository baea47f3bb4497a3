//! A node that has started from a snapshot of a mock chain. The test plays its CometBFT.

use std::path::PathBuf;

use lazyledger::da::Hash;
use prost::Message;
use rocksdb::{DB, DBCompressionType, Options};
use rustix::process::Signal;
use serde_json::Value;
use tendermint_abci::{Client, ClientBuilder};
use tendermint_proto::v0_38::abci::*;

use crate::support::{cluster::Machine, mock::Mock, until, wire};

#[derive(Message)]
struct Chunk {
    #[prost(bytes = "vec", tag = "1")]
    last_leaf: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    validators: Vec<u8>,
    #[prost(uint64, tag = "3")]
    rules: u64,
}

pub struct Synced {
    pub machine: Machine,
    abci: Option<Client>,
}

impl Synced {
    /// Stopped, just after the snapshot of the height below the mock's head.
    pub async fn from(mock: &Mock) -> Self {
        let mut node = Self { machine: Machine::new().await, abci: None };
        node.machine.user.write("config/genesis.json", std::fs::read(mock.genesis()).unwrap());
        node.machine.edit(&format!("\"tcp://127.0.0.1:{}\"", node.machine.port), "\"\"");
        let head = mock.chain().head();
        let height = head - 1;
        let last_leaf = mock.rpc.query(&format!("/history/{head}/{height}/{height}")).await.unwrap().1;
        let validators = mock.rpc.query("/validators").await.unwrap().1;
        let state = wire::decode("HistoryProof", &last_leaf).get_field_by_name("state").unwrap().into_owned();

        node.start("").await;
        let snapshot = Some(Snapshot { height, format: 1, chunks: 1, ..Default::default() });
        let app_hash = Hash::of(state.as_bytes().unwrap()).0.to_vec().into();
        node.abci().offer_snapshot(RequestOfferSnapshot { snapshot, app_hash }).unwrap();
        let chunk = Chunk { last_leaf, validators, rules: 2 }.encode_to_vec().into();
        let applied = node.abci().apply_snapshot_chunk(RequestApplySnapshotChunk { chunk, ..Default::default() });
        assert_eq!(applied.unwrap().result(), response_apply_snapshot_chunk::Result::Accept);
        node.stop();
        node
    }

    fn abci(&mut self) -> &mut Client {
        self.abci.as_mut().unwrap()
    }

    /// Returns the node's first line.
    pub async fn start(&mut self, flags: &str) -> Value {
        let (node, line) = self.machine.user.start(&format!("node {flags}")).await;
        let address = line["abci"].as_str().unwrap().trim_start_matches("tcp://");
        (self.machine.node, self.abci) = (Some(node), Some(ClientBuilder::default().connect(address).unwrap()));
        line
    }

    pub fn stop(&mut self) {
        self.abci = None;
        assert_eq!(self.machine.node.take().unwrap().stop(Signal::TERM), Some(0), "{}", self.machine.log());
    }

    pub fn query(&mut self, path: &str) -> ResponseQuery {
        self.abci().query(RequestQuery { path: path.into(), ..Default::default() }).unwrap()
    }

    pub fn commit_empty_blocks(&mut self, count: i64) {
        let last = self.abci().info(RequestInfo::default()).unwrap().last_block_height;
        for height in last + 1..=last + count {
            let hash = Hash::of(&height.to_be_bytes()).0.to_vec().into();
            self.abci().finalize_block(RequestFinalizeBlock { height, hash, ..Default::default() }).unwrap();
            self.abci().commit().unwrap();
        }
    }

    /// Leaves the node running.
    pub async fn backfill(&mut self, mock: &Mock, flags: &str) {
        self.start(&format!("--backfill --rpc {} {flags}", mock.rpc.0)).await;
        until("the backfill ends", async || self.machine.log().contains("has every block").then_some(())).await;
    }

    pub fn store(&self) -> PathBuf {
        self.machine.user.path("data/lazyledger.db")
    }

    pub fn open_store(&self) -> DB {
        let mut options = Options::default();
        options.set_compression_type(DBCompressionType::None);
        DB::open_cf_with_opts(&options, self.store(), ["default", "txs", "squares"].map(|name| (name, options.clone())))
            .unwrap()
    }
}
