//! A fraudulent block stops a validator's books, and any other instance, until it is skipped.

use axum::{Json, response::IntoResponse};
use lazyledger::chain::QueryCode;
use prost::Message;
use serde_json::json;

use super::rig::Rig;
use crate::support::{base64, blob, mock::Data, proxy::Act, until};

/// Commits a block whose roots are out of order, and has the proxy show them. Returns its height.
async fn forge(rig: &Rig) -> u64 {
    let data = Data::misordered(&blob("myapp", "hidden"));
    let roots = base64(data.roots().encode_to_vec());
    rig.meddling.lock().forges = Some(data);
    let height = until("the block is forged", async || rig.meddling.lock().forged_at).await;
    rig.proxy.set(move |call| {
        if call.path != format!("/roots/{height}") {
            return Act::Pass;
        }
        let answer = json!({ "jsonrpc": "2.0", "id": 1, "result": { "response": { "code": 0, "value": roots } } });
        Act::Respond(Json(answer).into_response())
    });
    height
}

#[tokio::test]
async fn an_instance_that_began_after_a_fraud_keeps_its_state_for_when_that_is_skipped() {
    let rig = Rig::without_fees().await;
    let (height, user, rpc) = (forge(&rig).await, &rig.machine.user, format!("--rpc {}", rig.proxy.url));
    rig.passes_blocks(5).await;
    user.json("key new alice").await;
    user.json("kv create notes").await;
    user.json("kv set notes colour red --key alice").await;
    user.run(&format!("sample --height {height} {rpc}")).await;
    user.run("kv get notes colour").await.fails_with("proved fraudulent");
    rig.proxy.on("/samples", |_| Act::Refuse(QueryCode::Pruned as u32));
    assert_eq!(user.json(&format!("kv get notes colour --skip {height} {rpc}")).await["value"], "red");
}

#[tokio::test]
async fn fees_go_on_past_a_fraudulent_block_once_it_is_skipped() {
    let mut rig = Rig::start("").await;
    let height = forge(&rig).await;
    rig.logs(&format!("add {height} to `skip`")).await;
    rig.complains(&format!("block {height} is proved fraudulent")).await;
    let paid = rig.paying(1, 30, vec![blob("myapp", "paid")]).await;
    rig.enqueue(&[&paid]).await;
    rig.passes_blocks(3).await;
    assert_eq!(rig.height_of(&paid).await, None);

    rig.machine.user.write("config/lazyledger.toml", format!("skip = [{height}]"));
    rig.restart(rig.coin, "").await;
    rig.becomes_healthy().await;
    let next = rig.paying(1, 970, vec![blob("myapp", "the rest")]).await;
    for transaction in [&paid, &next] {
        rig.enqueue(&[transaction]).await;
        rig.lands(transaction).await;
    }
    rig.passes_blocks(20).await;
    rig.becomes_healthy().await;
    let refusal = rig.check(&rig.paying(1, 30, vec![blob("myapp", "too much")]).await).await;
    assert!(refusal["log"].as_str().unwrap().contains("the payer has 0"), "{refusal}");
}
