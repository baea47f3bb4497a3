//! A fee is proposed only on books that give the payer's balance after the last block.

use lazyledger::{
    apps::{currency, kv},
    chain::{CheckCode, Transaction},
    da::Hash,
};
use serde_json::json;

use super::rig::Rig;
use crate::{
    goals::{join, key},
    support::{base64, blob, data, until},
};

#[tokio::test]
async fn fees_wait_while_their_currency_lags_and_an_emptied_account_buys_nothing() {
    let rig = Rig::start("").await;
    // Each of the first two takes more than half a square.
    let emptying = rig.paying(1, 500, vec![rig.transfer(1, 500).await, blob("bulk", data(1, 18_000))]).await;
    let unfunded = rig.paying(1, 400, vec![blob("bulk", data(2, 18_000))]).await;
    rig.stall_books();
    rig.enqueue(&[&emptying, &unfunded]).await;
    let emptied_at = rig.lands(&emptying).await;

    let funded = rig.paying(2, 30, vec![blob("names", "paid")]).await;
    let free = rig.client.transaction(vec![blob("names", "free")]).await.unwrap();
    rig.enqueue(&[&funded, &free]).await;
    rig.machine.rpc.commit(b"other=goes on").await;
    assert_eq!([rig.height_of(&unfunded).await, rig.height_of(&funded).await], [None, None]);
    assert!(rig.lands(&free).await > emptied_at + 16, "a delayed fee keeps its place, but not for good");
    rig.complains("not up to date").await;

    rig.proxy.be_honest();
    rig.lands(&funded).await;
    let waiting = async || rig.machine.rpc.call("num_unconfirmed_txs", json!({})).await["total"].take();
    until("the unfunded one is evicted", async || (waiting().await == "0").then_some(())).await;
    assert_eq!(rig.height_of(&unfunded).await, None);
    let (mut runner, _folder) = join(&rig.client, rig.coin).await;
    runner.sync().await.unwrap();
    let balances = runner.read(rig.coin, |state| [1, 9].map(|number| currency::balance(state, key(number).account())));
    assert_eq!(balances.unwrap(), [0, 530]);
}

#[tokio::test]
async fn what_waits_is_counted_against_its_payer_until_it_expires() {
    let rig = Rig::start("").await;
    rig.meddling.lock().hides_mempool = true;
    let send = async |transaction: &Transaction| {
        rig.machine.rpc.call("broadcast_tx_sync", json!({ "tx": base64(transaction.to_bytes()) })).await
    };
    let lasting = rig.paying(1, 450, vec![blob("myapp", "lasting")]).await;
    let too_much = rig.paying(1, 600, vec![blob("myapp", "too much")]).await;
    assert_eq!(send(&lasting).await["code"], 0);
    let refusal = send(&too_much).await;
    assert!(refusal["log"].as_str().unwrap().contains("450 is promised, and cannot pay 600"), "{refusal}");

    let mut brief = rig.client.transaction(vec![blob("myapp", "brief")]).await.unwrap();
    until("one is taken before its last height", async || {
        brief.last_height = Some(rig.machine.rpc.height().await + 5);
        key(1).pay_for(&mut brief, "test", rig.coin, 550).unwrap();
        (send(&brief).await["code"] == 0).then_some(())
    })
    .await;
    rig.machine.rpc.reaches(brief.last_height.unwrap() + 1).await;
    assert_eq!(rig.machine.rpc.call("num_unconfirmed_txs", json!({})).await["total"], "1");
    let rest = rig.paying(1, 550, vec![blob("myapp", "rest")]).await;
    rig.enqueue(&[&rest]).await;
    assert_eq!(rig.lands(&lasting).await, rig.lands(&rest).await);
    assert_eq!(rig.height_of(&brief).await, None);
}

#[tokio::test]
async fn blocks_that_hold_nothing_of_the_currency_do_not_keep_fees_waiting() {
    let rig = Rig::start("").await;
    rig.stall_books();
    // One row whose root spans the currency's namespace.
    rig.client.post(vec![blob("aa", "low"), blob("0xffffffffffffffffffff", "high")]).await.unwrap();
    rig.passes_blocks(3).await;
    let paid = rig.paying(1, 30, vec![blob("myapp", "x")]).await;
    rig.enqueue(&[&paid]).await;
    rig.lands(&paid).await;
}

#[tokio::test]
async fn an_instance_that_is_no_currency_is_named_and_the_validator_goes_on() {
    let mut rig = Rig::without_fees().await;
    rig.coin = rig.client.create_instance(kv::descriptor()).await.unwrap();
    rig.restart(rig.coin, "").await;
    let words = format!("instance {} is a kv, not a currency", rig.coin);
    rig.logs(&words).await;
    rig.complains(&words).await;
    let answer = rig.check(&rig.paying(1, 30, vec![blob("myapp", "x")]).await).await;
    assert!(answer["code"] == CheckCode::Fee as u32 && answer["log"].as_str().unwrap().contains(&words), "{answer}");
    rig.machine.rpc.commit(b"myapp=free").await;
}

#[tokio::test]
async fn a_currency_that_is_not_there_yet_gets_no_store_until_it_is_found() {
    let (mut rig, late) = (Rig::without_fees().await, currency::descriptor(&[]));
    let id = late.id();
    rig.restart(id, "").await;
    rig.complains("holds the descriptor").await;
    assert!(!rig.machine.user.path(&format!("data/lazyledger.fees/{id}.db")).exists());

    // Its logic, version and first height, as docs/lazyledger.proto has them.
    let bytes = &b"\0\x0a\x08currency\x10\x01\x28\x01"[..];
    assert_eq!(Hash::of(bytes), id);
    rig.client.post(vec![blob(&lazyledger::apps::namespace_of(&id).to_string(), bytes)]).await.unwrap();
    rig.becomes_healthy().await;
}
