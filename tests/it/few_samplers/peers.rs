//! Rows between peers: to a storage node that calls, from one that has the square, and as evidence.

use super::{blobs, numbers};
use crate::{
    one_history::{convinces_a_stranger, storage_node, stored_fraud, voids_from},
    support::{
        blob_data,
        cli::User,
        mock::{Data, Mock},
        proxy::{Act, Proxy},
        until,
    },
};

#[tokio::test]
async fn a_storage_node_rebuilds_from_rows_kept_across_a_restart_and_three_hops_away() {
    let (mock, users) = (Mock::start(Data::sound(&blobs())).await, [(); 4].map(|()| User::new()));
    let flags = format!("{} --no-discovery", mock.flags());
    let (mut holder, api) = users[0].sampler(&format!("{flags} --one-of 1")).await;
    api.accepts(3).await;
    holder.kill();

    let proxy = Proxy::before(&mock.rpc).await;
    proxy.on("/row/", |_| Act::Refuse(4));
    let refused = format!("--genesis {} --rpc {} --no-discovery", mock.genesis(), proxy.url);
    let (node, address) = storage_node(&mock, "--no-discovery").await;
    let (_near, _, near) = users[1].listening_sampler(&format!("{flags} --peer {address}")).await;
    let (_far, _, far) = users[2].listening_sampler(&format!("{flags} --peer {near}")).await;
    let (_holder, _) = users[0].sampler(&format!("{refused} --one-of 1 --peer {far}")).await;
    let served = until("the node serves block 2", async || node.rpc.json("/namespace/2/myapp").await).await;
    assert_eq!(blob_data(&served), [blobs()[0].data().to_vec()]);

    // Whoever is refused its rows now gets them from that node.
    let (_late, api) = users[3].sampler(&format!("{refused} --one-of 2 --peer {address}")).await;
    assert_eq!(numbers(&api.finds(2, "available").await["rows"]).len(), 12);
}

#[tokio::test]
async fn a_sampler_convicts_a_bad_row_by_itself_and_its_peers_hear_of_it() {
    let (mock, users) = (Mock::start(Data::misencoded_in_most_rows(&blobs())).await, [(); 2].map(|()| User::new()));
    let (_other, other, address) = users[0].listening_sampler(&mock.flags()).await;
    other.accepts(3).await;

    let (mut process, api) = users[1].sampler(&format!("{} --one-of 1", mock.flags())).await;
    let file = voids_from(&api, 2).await;
    assert_eq!(api.get("/v1/fraud").await["frauds"][0]["fault"], "bad_encoding");
    assert_eq!(api.accepted().await, 1);
    convinces_a_stranger(&mock, &file, 2).await;
    process.kill();

    let (_process, _) = users[1].sampler(&format!("{} --one-of 1 --peer {address}", mock.flags())).await;
    voids_from(&other, 2).await;
    let (node, _) = storage_node(&mock, &format!("--peer {address}")).await;
    assert_eq!(until("the node has the proof", async || stored_fraud(&node).await).await["height"], 2);
    User::new().run(&format!("sample --height 2 --one-of 1 {}", mock.flags())).await.fails_with("wrongly encoded");
}
