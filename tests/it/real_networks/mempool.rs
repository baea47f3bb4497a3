//! A mempool drains, and a better fee gets in.

use std::time::{Duration, Instant};

use bytes::Bytes;
use lazyledger::{apps::currency, chain::CheckCode, da::Hash};
use serde_json::json;

use crate::{
    goals::key,
    support::{
        base64, blob,
        cluster::{Machine, client, validators},
        data,
        devnet::Rpc,
        text, until,
    },
};

const FULL: u64 = CheckCode::MempoolFull as u64;

async fn send(rpc: &Rpc, transaction: &Bytes) -> u64 {
    rpc.call("broadcast_tx_sync", json!({ "tx": base64(transaction) })).await["code"].as_u64().unwrap()
}

async fn waiting(rpc: &Rpc) -> u64 {
    rpc.call("num_unconfirmed_txs", json!({})).await["total"].as_str().unwrap().parse().unwrap()
}

/// Like `until`, for what a node does only after half a minute.
pub(super) async fn in_the_end(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !holds().await {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

fn terms(coin: Hash, price: u64) -> String {
    format!("--fee-account {} --accept-currency {coin}={price} --no-free", key(9).account())
}

/// A validator that wants 10 a share, a storage node with the flags that `flags` gives, and the currency.
async fn chain_with_fees(flags: fn(Hash) -> String) -> (Machine, Machine, Hash) {
    let mut validator = validators(1, "--max-square 16").await.remove(0);
    validator.start("").await;
    validator.rpc.reaches(1).await;
    let descriptor = currency::descriptor(&[(key(1).account(), 1_000_000)]);
    let coin = client(&[&validator]).await.create_instance(descriptor).await.unwrap();
    validator.stop();
    validator.start(&terms(coin, 10)).await;
    let mut storage = Machine::new().await;
    storage.user.json(&format!("network join {}", validator.genesis())).await;
    storage.start(&flags(coin)).await;
    validator.rpc.reaches(1).await;
    storage.rpc.reaches(validator.rpc.height().await + 1).await;
    for rpc in [&validator.rpc, &storage.rpc] {
        rpc.catches_up().await;
        let probe = paying(&validator, coin, 2_000_000, 1).await;
        let check = async || rpc.call("check_tx", json!({ "tx": base64(&probe) })).await["code"].clone();
        until("it follows its currency", async || (check().await != CheckCode::NotReady as u32).then_some(())).await;
    }
    (validator, storage, coin)
}

async fn paying(validator: &Machine, coin: Hash, amount: u64, size: usize) -> Bytes {
    let mut transaction = lazyledger::chain::Transaction::new(vec![blob("paid", data(amount, size))]);
    transaction.last_height = Some(validator.rpc.height().await + 600);
    key(1).pay_for(&mut transaction, "test", coin, amount).unwrap();
    transaction.to_bytes()
}

async fn lands(validator: &Machine, transaction: &Bytes) {
    until("it lands", async || validator.rpc.json(&format!("/tx/{}", Hash::of(transaction))).await).await;
}

#[tokio::test]
async fn what_no_validator_takes_keeps_no_fee_out_and_is_evicted_and_can_be_sent_again() {
    let (mut validator, storage, coin) = chain_with_fees(|_| String::new()).await;
    // 250 shares each, of the 4,096 that may wait.
    let free: Vec<_> = (0..18).map(|seed| text("free", data(seed, 120_400))).collect();
    for (number, transaction) in free.iter().enumerate() {
        assert_eq!(send(&storage.rpc, transaction).await, if number < 17 { 0 } else { FULL });
    }
    let paid = paying(&validator, coin, 100, 1).await;
    assert_eq!(send(&storage.rpc, &paid).await, 0);
    lands(&validator, &paid).await;

    in_the_end("the mempool has drained", async || waiting(&storage.rpc).await == 0).await;
    assert!(storage.log().contains("waited too long"), "{}", storage.log());

    validator.stop();
    validator.start("").await;
    assert_eq!(send(&storage.rpc, &free[0]).await, 0);
    lands(&validator, &free[0]).await;
}

#[tokio::test]
async fn a_better_fee_gets_into_a_full_pool_and_a_worse_one_leaves() {
    // It takes fees that are too low for the validator, so they stay.
    let (validator, storage, coin) = chain_with_fees(|coin| terms(coin, 1)).await;
    // Over 240 shares each, of the 2,048 that may wait.
    let mut pool = Vec::new();
    for amount in [300, 409, 408, 407, 406, 405, 404, 403, 402, 299, 500] {
        pool.push(paying(&validator, coin, amount, 116_000).await);
    }
    let generous = paying(&validator, coin, 3_000, 116_000).await;
    for (number, transaction) in pool.iter().enumerate() {
        assert_eq!(send(&storage.rpc, transaction).await, if number == 9 { FULL } else { 0 });
    }
    until("one has left", async || (waiting(&storage.rpc).await == 9).then_some(())).await;
    let log = storage.log();
    assert!(log.contains("for better ones") && log.contains(&Hash::of(&pool[0]).to_string()), "{log}");

    assert_eq!(send(&storage.rpc, &generous).await, 0);
    lands(&validator, &generous).await;
}
