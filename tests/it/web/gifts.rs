//! Shares that are posted to a data port, built from docs/lazyledger.proto.

use lazyledger::da::Cell;
use prost::Message;
use prost_reflect::Value;

use super::cheat::Cheat;
use crate::support::{blob, cluster::Machine, data, http, mock::Data, until, wire};

/// Two rows of the original square, under the roots of `named`. Returns the status and the body.
async fn give(node: &Machine, height: u64, named: &Data, from: &Data, first_row: u16) -> (u16, String) {
    let cells: Vec<_> = (0..8).map(|at| Cell { row: first_row + at / 4, col: at % 4 }).collect();
    let fields = [
        ("height", Value::U64(height)),
        ("roots", Value::Message(named.roots())),
        ("samples", Value::Message(wire::decode("SampleProofs", &from.samples(&cells)))),
    ];
    let request = http().post(format!("{}/v1/shares", node.data())).body(wire::message("Gift", fields).encode_to_vec());
    let response = request.send().await.unwrap();
    (response.status().as_u16(), response.text().await.unwrap())
}

#[tokio::test]
async fn false_shares_are_refused_and_true_ones_at_two_nodes_add_up() {
    let cheat = Cheat::start().await;
    let (near, far) = (&cheat.machine, cheat.cut_off_node(&format!("--peer {}", cheat.p2p)).await);
    let [square, other] = [1, 2].map(|seed| Data::sound(&[blob("myapp", data(seed, 5_000))]));
    let height = cheat.commit(square.clone()).await;

    for named in [&other, &square] {
        until("it is refused", async || (give(near, height, named, &other, 0).await.0 == 400).then_some(())).await;
    }
    for _ in 0..2 {
        assert_eq!(give(near, height, &square, &square, 0).await, (200, r#"{"shares":8}"#.into()));
    }
    assert_eq!(near.rpc.query(&format!("/roots/{height}")).await.unwrap().0, 4, "half is not enough, even twice");
    until("the other half has come through the other node", async || {
        give(&far, height, &square, &square, 2).await;
        near.rpc.json(&format!("/namespace/{height}/myapp")).await
    })
    .await;
    assert_eq!(give(near, height + 1, &square, &square, 0).await, (200, r#"{"shares":0}"#.into()));
}
