//! The only genesis validator has left, and signs a rival block with misordered roots. The real chain goes on.

use prost::Message;
use prost_reflect::Value;
use serde_json::json;

use super::{payment, stored_fraud};
use crate::support::{
    base64, blob_data,
    cli::User,
    cluster::{Machine, validators},
    gossip::deliver_fraud_proof,
    mock::{Data, Signer, commitment_proof},
    proxy::{Act, Proxy},
    until,
    wire::{self, message},
};

/// The height that the rival block claims.
#[derive(Clone, Copy)]
enum When {
    BeforeItLeft,
    AfterItLeft,
}

struct Scene {
    /// The validator that took over, and its address for peers.
    node: Machine,
    address: String,
    /// The real block at this height holds "real".
    height: u64,
    proof: Vec<u8>,
}

impl Scene {
    async fn start(when: When) -> Self {
        let (mut first, mut node) = (validators(1, "").await.remove(0), Machine::new().await);
        node.user.json(&format!("network join {}", first.genesis())).await;
        first.start("").await;
        first.rpc.reaches(1).await;
        let address = node.start("--p2p-listen 127.0.0.1:0").await["p2p"].as_str().unwrap().into();
        let before = first.rpc.commit(b"myapp=real").await;
        node.rpc.reaches(before).await;

        let successor = node.user.path("card.json");
        first
            .user
            .json(&format!("validators draft change.json --remove card.json --add {}", successor.display()))
            .await;
        first.user.json("validators sign change.json").await;
        first.user.json("validators submit change.json").await;
        node.rpc.reaches(first.rpc.height().await + 3).await;
        first.stop();

        let height = match when {
            When::BeforeItLeft => before,
            When::AfterItLeft => node.rpc.commit(b"myapp=real too").await,
        };
        node.rpc.reaches(height + 1).await;
        let proof = rival_proof(&Signer::of(first.user.home.path()), &node, height).await;
        Self { node, address, height, proof }
    }

    /// Clients that know only the genesis read the real block, and a new one.
    async fn clients_read_on(&self, servers: &str) {
        let flags = format!("--genesis {} --rpc {servers}", self.node.genesis());
        let later = self.node.rpc.commit(b"myapp=later").await;
        let (reader, sampler) = (User::new(), User::new());
        let (_process, api) = sampler.sampler(&flags).await;
        for (height, start) in [(self.height, "real"), (later, "later")] {
            let read = reader.json(&format!("blob get myapp --height {height} {flags}")).await;
            assert!(blob_data(&read)[0].starts_with(start.as_bytes()), "{read}");
            api.accepts(height).await;
            assert_eq!(blob_data(&api.get(&format!("/v1/blocks/{height}/namespaces/myapp")).await), blob_data(&read));
        }
        api.accepts(self.node.rpc.height().await + 10).await;
        assert_eq!(api.get("/v1/fraud").await["frauds"], json!([]));
        api.get("/v1/health").await;
    }
}

/// A fraud proof under the real header of `height`, with another transaction 0 and the retired key as its validators.
async fn rival_proof(retired: &Signer, node: &Machine, height: u64) -> Vec<u8> {
    let mut real = node.rpc.call("commit", json!({ "height": height.to_string() })).await;
    let header = serde_json::from_value(real["signed_header"]["header"].take()).unwrap();
    let real_proof =
        wire::decode("CommitmentProof", &node.rpc.query(&format!("/commitment/{height}")).await.unwrap().1);
    let state = real_proof.get_field_by_name("state").unwrap();

    let square = Data::misordered(&payment("mallory"));
    let tx = square.commitment(height);
    let light_block = Value::Message(retired.light_block(retired.sign(header, &tx)));
    let commitment = Value::Message(commitment_proof(&tx, state.as_bytes().unwrap()));
    let block = Value::Message(message("SignedBlock", [("light_block", light_block), ("commitment", commitment)]));
    message("FraudProof", [("block", block), ("roots", Value::Message(square.roots()))]).encode_to_vec()
}

async fn gossiped_to_the_node(when: When) {
    let scene = Scene::start(when).await;
    deliver_fraud_proof("test", &scene.address, &scene.proof).await;
    // It has read the proof. These blocks give it the time to judge it.
    scene.node.rpc.reaches(scene.node.rpc.height().await + 10).await;
    assert!(stored_fraud(&scene.node).await.is_none(), "the node has stored the proof");
    scene.clients_read_on(&scene.node.rpc.0).await;
    assert!(stored_fraud(&scene.node).await.is_none(), "the node has stored the proof");
}

async fn offered_by_a_second_server(when: When) {
    let scene = Scene::start(when).await;
    let (second, proof) = (Proxy::before(&scene.node.rpc).await, scene.proof.clone());
    second.on("/fraud", move |_| {
        let proof = proof.clone();
        Act::Value(Box::new(move |value| *value = proof))
    });
    scene.clients_read_on(&format!("{},{}", scene.node.rpc.0, second.url)).await;
    // Only the clients know this server: the sampler, and the commands.
    until("both kinds of client have been offered the proof", async || {
        (second.seen("/fraud").len() >= 2).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_node_ignores_a_rival_for_a_height_after_the_key_left() {
    gossiped_to_the_node(When::AfterItLeft).await;
}

#[tokio::test]
async fn a_node_ignores_a_rival_for_a_height_before_the_key_left() {
    gossiped_to_the_node(When::BeforeItLeft).await;
}

#[tokio::test]
async fn a_client_ignores_a_rival_for_a_height_after_the_key_left() {
    offered_by_a_second_server(When::AfterItLeft).await;
}

#[tokio::test]
async fn a_client_ignores_a_rival_for_a_height_before_the_key_left() {
    offered_by_a_second_server(When::BeforeItLeft).await;
}

#[tokio::test]
async fn a_client_that_kept_such_a_proof_dismisses_it() {
    let (scene, user) = (Scene::start(When::BeforeItLeft).await, User::new());
    let (height, proof) = (scene.height, base64(&scene.proof));
    let file = json!({ "format": 1, "chain_id": "test", "height": height, "kind": "fraud", "fraud_proof": proof });
    std::fs::create_dir_all(user.path("client/fraud")).unwrap();
    user.write("client/fraud/kept.json", file.to_string());
    let get = format!("blob get myapp --height {height} --json --genesis {}", scene.node.genesis());

    let alone = user.run(&format!("{get} --rpc 127.0.0.1:{}", crate::support::free_ports())).await;
    assert_eq!(alone.code, Some(6), "with no server, the proof stands: {alone:?}");
    let served = user.run(&format!("{get} --rpc {}", scene.node.rpc.0)).await;
    assert!(blob_data(&served.json()) == [b"real"] && served.stderr.contains("dismissed"), "{served:?}");
    assert!(user.path("client/fraud/kept.dismissed").exists() && !user.path("client/fraud/kept.json").exists());
}

#[tokio::test]
async fn a_node_that_stored_such_a_proof_drops_it() {
    let mut scene = Scene::start(When::AfterItLeft).await;
    scene.node.stop();
    let (path, options) = (scene.node.user.path("data/lazyledger.db"), rocksdb::Options::default());
    let store = rocksdb::DB::open_cf(&options, &path, rocksdb::DB::list_cf(&options, &path).unwrap()).unwrap();
    store.put([&b"F"[..], &scene.height.to_be_bytes()].concat(), &scene.proof).unwrap();
    drop(store);

    scene.node.start("--p2p-listen 127.0.0.1:0 --clock-drift 20s --trusting-period 1h").await;
    until("the proof is dismissed", async || scene.node.log().contains("dismissed").then_some(())).await;
    until("the node serves it no more", async || {
        scene.node.rpc.json("/fraud").await.filter(|file| file["fraud_proof"].is_null())
    })
    .await;
    scene.clients_read_on(&scene.node.rpc.0).await;
}
