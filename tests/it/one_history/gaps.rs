//! Validators leave heights unsigned. What a sampler accepts beyond the gap still reaches its storage peer.

use lazyledger::da::Blob;

use super::{convinces_a_stranger, paying, storage_node, stored_fraud};
use crate::support::{
    blob, blob_data,
    cli::{Running, User},
    cluster::Machine,
    data,
    mock::{Data, Mock},
    sampler::Api,
    until,
};

/// A sampler, and a storage node that hears of the chain through that sampler alone. Both are at height 3.
struct Scene {
    _sampler: (Running, User),
    api: Api,
    node: Machine,
    mock: Mock,
}

impl Scene {
    async fn start() -> Self {
        let (mock, user) = (Mock::start(paying("alice")).await, User::new());
        let (node, address) = storage_node(&mock, "").await;
        // It draws every cell, so that this one sampler is enough.
        let (process, api) = user.sampler(&format!("{} --peer {address} --samples 16", mock.flags())).await;
        api.accepts(3).await;
        node.rpc.reaches(3).await;
        Self { _sampler: (process, user), api, node, mock }
    }

    async fn convicts(&self, height: u64) {
        let file = until(&format!("the node convicts block {height}"), async || stored_fraud(&self.node).await).await;
        assert_eq!(file["height"], height);
        self.api.finds(height, "invalid").await;
        assert_eq!(self.api.try_get(&format!("/v1/blocks/{height}/namespaces/myapp")).await.0, 409);
        assert_eq!(self.api.try_get("/v1/health").await.0, 503);
        self.api.finds(2, "available").await;
        convinces_a_stranger(&self.mock, &file, height).await;
    }
}

/// They fill a square of width 2.
fn blobs() -> [Blob; 1] {
    [blob("myapp", data(1, 1_500))]
}

#[tokio::test]
async fn a_wrongly_encoded_square_is_convicted_where_there_is_no_gap() {
    let scene = Scene::start().await;
    scene.mock.chain().sign(4, Data::misencoded(&blobs()));
    scene.convicts(4).await;
}

#[tokio::test]
async fn a_wrongly_encoded_square_beyond_a_gap_is_convicted() {
    let scene = Scene::start().await;
    scene.mock.chain().sign(70, Data::misencoded(&blobs()));
    scene.convicts(70).await;
}

#[tokio::test]
async fn a_wrongly_encoded_square_that_only_the_history_names_is_convicted() {
    let scene = Scene::start().await;
    scene.mock.chain().put_in_history(70, Data::misencoded(&blobs())).sign_empty(75..=75);
    scene.convicts(70).await;
}

#[tokio::test]
async fn a_sound_square_beyond_a_gap_is_rebuilt_and_served() {
    let scene = Scene::start().await;
    scene.mock.chain().sign(70, Data::sound(&blobs()));
    scene.api.accepts(70).await;
    let served = until("the node serves block 70", async || scene.node.rpc.json("/namespace/70/myapp").await).await;
    assert_eq!(blob_data(&served), [blobs()[0].data().to_vec()]);
    assert_eq!(stored_fraud(&scene.node).await, None);
    scene.api.get("/v1/health").await;
}
