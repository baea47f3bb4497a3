//! A fraudulent block stops a validator's books, until its operator skips it.

use axum::{Json, response::IntoResponse};
use prost::Message;
use serde_json::json;

use super::rig::Rig;
use crate::support::{base64, blob, mock::Data, proxy::Act, until};

#[tokio::test]
async fn fees_go_on_past_a_fraudulent_block_once_it_is_skipped() {
    let (mut rig, data) = (Rig::start("").await, Data::misordered(&blob("myapp", "hidden")));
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
