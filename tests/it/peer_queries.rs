//! A node's queries over libp2p, and samplers that have no server but their peers.

mod stranger;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use lazyledger::chain::QueryCode;
use serde_json::Value;
use stranger::Stranger;
use tokio::task::JoinSet;

use crate::support::{
    blob_data,
    cli::User,
    cluster::{Machine, line, validators},
    data, http,
    sampler::Api,
    text, until,
};

struct Node {
    machine: Machine,
    port: u16,
    address: String,
}

impl Node {
    async fn start() -> Self {
        let machine = validators(1, "").await.remove(0);
        let mut node = Self { port: machine.port + 2, machine, address: String::new() };
        node.resume().await;
        node.machine.rpc.reaches(2).await;
        node
    }

    async fn resume(&mut self) {
        let said = self.machine.start(&format!("--p2p-listen 127.0.0.1:{}", self.port)).await;
        self.address = said["p2p"].as_str().unwrap().into();
    }

    /// With so long a time-out, a sampler waits for its peers, and never turns to the usual RPC address.
    fn flags(&self, peers: &str) -> String {
        format!("--genesis {} --peer {peers} --request-timeout 10m", self.machine.genesis())
    }
}

async fn blobs(api: &Api, height: u64) -> Vec<Vec<u8>> {
    api.accepts(height).await;
    blob_data(&api.get(&format!("/v1/blocks/{height}/namespaces/myapp")).await)
}

#[tokio::test]
async fn a_sampler_with_only_a_peer_and_a_genesis_follows_samples_reads_and_posts() {
    let (mut node, user, large) = (Node::start().await, User::new(), data(1, 1_500_000));
    let before = node.machine.rpc.commit(&text("myapp", &large)).await;
    let (_sampler, api) = user.sampler(&node.flags(&node.address)).await;
    assert_eq!(api.finds(before, "available").await["samples"].as_array().unwrap().len(), 16);
    assert!(blobs(&api, before).await == [large]);

    let posted = data(2, 200_000);
    let receipt: Value = api.post("/v1/namespaces/myapp", posted.clone()).send().await.unwrap().json().await.unwrap();
    assert!(blobs(&api, receipt["height"].as_u64().expect("a receipt")).await == [posted], "{receipt}");

    node.machine.stop();
    let has_nobody = async || api.get("/v1/status").await["problem"].to_string().contains("none that answers queries");
    until("it says that it has nobody to ask", async || has_nobody().await.then_some(())).await;
    node.resume().await;
    node.machine.rpc.reaches(1).await;
    assert_eq!(blobs(&api, node.machine.rpc.commit(b"myapp=again").await).await, [b"again"]);
}

#[tokio::test]
async fn a_sampler_finds_a_storage_node_through_another_sampler_which_answers_no_query() {
    let (node, first, second) = (Node::start().await, User::new(), User::new());
    let (_between, _, between) = first.listening_sampler(&node.flags(&node.address)).await;
    assert!(Stranger::beside(&between).await.send("query/params\n").await.is_err());

    let (_sampler, api) = second.sampler(&format!("{} --from-height latest", node.flags(&between))).await;
    assert!(api.get("/v1/status").await["start_height"].as_u64().unwrap() >= 2);
    assert_eq!(blobs(&api, node.machine.rpc.commit(b"myapp=found").await).await, [b"found"]);
}

#[tokio::test]
async fn a_peer_that_lies_is_dropped_and_one_with_a_server_of_its_own_asks_none() {
    let (node, user, other) = (Node::start().await, User::new(), User::new());
    let (liar, cut, mut tasks) =
        (Stranger::beside(&node.address).await, Arc::new(AtomicBool::new(true)), JoinSet::new());
    let height = node.machine.rpc.commit(&text("myapp", data(3, 20_000))).await;
    let flags = format!("{} --no-discovery", node.flags(&liar.address));
    let (_served, served) = other.sampler(&format!("{flags} --rpc {}", node.machine.rpc.0)).await;
    until("it has its peer", async || (served.get("/v1/status").await["peers"] == 1).then_some(())).await;
    served.accepts(node.machine.rpc.height().await + 10).await;
    assert_eq!(liar.asked(), 0);

    let honest = line(node.port, cut.clone(), &mut tasks).await;
    let (_sampler, api) = user.sampler(&format!("{flags} --peer 127.0.0.1:{honest}")).await;
    let metrics = async || http().get(format!("{}/metrics", api.0)).send().await.unwrap().text().await.unwrap();
    until("the liar is dropped", async || metrics().await.contains("dropped_servers 1").then_some(())).await;
    assert!(api.accepted().await < height);

    cut.store(false, Ordering::Relaxed);
    api.accepts(node.machine.rpc.height().await + 10).await;
    let asked = liar.asked();
    assert_eq!(blobs(&api, node.machine.rpc.commit(b"myapp=true").await).await, [b"true"]);
    assert_eq!(liar.asked(), asked);
}

#[tokio::test]
async fn a_node_gives_a_peer_the_answers_and_codes_of_abci_and_outlasts_bad_queries() {
    let node = Node::start().await;
    let (peer, height) = (Stranger::beside(&node.address).await, node.machine.rpc.commit(b"myapp=hello").await);
    assert!(peer.send("query/params").await.is_err());
    assert!(peer.send([b"transactions\nmyapp=".to_vec(), vec![0; 13 << 20]].concat()).await.is_err());
    assert_eq!(peer.send(b"\xff\n".to_vec()).await.unwrap().0, QueryCode::BadRequest as u8);
    assert_eq!(peer.code("query/roots/0").await, QueryCode::BadRequest as u8);
    assert_eq!(peer.code("query/roots/999999").await, QueryCode::NotYetCommitted as u8);
    for path in [format!("/roots/{height}"), format!("/samples/{height}/0.1"), format!("/namespace/{height}/myapp")] {
        let (_, value) = node.machine.rpc.query(&path).await.unwrap();
        assert_eq!(peer.send(format!("query{path}\n")).await, Ok((0, value)));
    }
}

#[tokio::test]
async fn large_answers_that_nobody_reads_fill_their_own_lane_and_hold_up_no_sample() {
    let node = Node::start().await;
    let height = node.machine.rpc.commit(&text("myapp", data(4, 900_000))).await;
    let (large, small) = (format!("query/namespace/{height}/myapp"), format!("query/samples/{height}/0.1"));
    let (fresh, mut hoarders) = (Stranger::beside(&node.address).await, Vec::new());
    for _ in 0..4 {
        assert_eq!(fresh.code(&large).await, 0);
        let hoarder = Stranger::beside(&node.address).await;
        (0..4).for_each(|_| hoarder.ask_and_never_read(&large));
        until("it has no place left", async || (hoarder.code(&large).await == QueryCode::Busy as u8).then_some(()))
            .await;
        assert_eq!(hoarder.code(&small).await, 0);
        hoarders.push(hoarder);
    }
    assert_eq!((fresh.code(&large).await, fresh.code(&small).await), (QueryCode::Busy as u8, 0));
    drop(hoarders);
    until("their places are free", async || (fresh.code(&large).await == 0).then_some(())).await;
}
