//! Fees on real validators whose settings differ.

use lazyledger::{
    apps::currency,
    chain::{CheckCode, Transaction},
    client::Client,
    da::Hash,
};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    applications::field,
    goals::{join, key},
    support::{
        base64, blob, data,
        devnet::{Devnet, Rpc},
        text, until,
    },
};

/// A devnet with a currency, resumed with each validator's `[fees]`. `{coin}` stands for a table that accepts it at 10 a share.
pub async fn with_fees(flags: &str, settings: &[&str]) -> (Devnet, Client, Hash) {
    let mut devnet = Devnet::start(&format!("--validators {} --max-square 8", settings.len())).await;
    let alice = field(&devnet.user.json("key new alice").await, "address").parse().unwrap();
    let balances = [(key(1).account(), 1_000), (key(2).account(), 1_000), (alice, 1_000)];
    let coin = devnet.client().await.create_instance(currency::descriptor(&balances)).await.unwrap();
    devnet.process.stop(Signal::TERM);
    for (number, lines) in settings.iter().enumerate() {
        let lines = lines.replace("{coin}", &format!("[[fees.currencies]]\nid = \"{coin}\"\nmin_price_per_share = 10"));
        devnet.user.write(
            &format!("devnet/node{number}/config/lazyledger.toml"),
            format!("[fees]\naccount = \"{}\"\n{lines}", key(9).account()),
        );
    }
    let devnet = Devnet::resume(devnet.user, flags).await;
    let client = devnet.client().await;
    // An offer that nobody can pay is refused as such only once the currency is being followed.
    let probe = paying(&client, coin, 2, 1_001, 1).await;
    until("the node follows the currency", async || {
        (check(&devnet.rpc, &probe).await["code"] == CheckCode::Fee as u32).then_some(())
    })
    .await;
    (devnet, client, coin)
}

async fn paying(client: &Client, coin: Hash, payer: u8, amount: u64, size: usize) -> Transaction {
    let mut transaction = client.transaction(vec![blob("paid", data(amount, size))]).await.unwrap();
    key(payer).pay_for(&mut transaction, client.chain_id(), coin, amount).unwrap();
    transaction
}

async fn check(rpc: &Rpc, transaction: &Transaction) -> Value {
    rpc.call("broadcast_tx_sync", json!({ "tx": base64(transaction.to_bytes()) })).await
}

#[tokio::test]
async fn a_paying_message_passes_a_flood_of_free_ones_and_its_fee_is_collected() {
    let (devnet, client, coin) = with_fees("--block-time 300ms", &["{coin}"]).await;
    // More than may wait, and enough for 64 full blocks.
    let flood: Vec<_> = (0..300).map(|i| text("flood", data(i, 7_000))).collect();
    devnet.rpc.broadcast(&flood).await;
    let full = async || devnet.rpc.call("num_unconfirmed_txs", json!({})).await["total"].as_str()?.parse::<u32>().ok();
    until("the flood is waiting", async || full().await.filter(|&waiting| waiting > 200)).await;

    let transaction = paying(&client, coin, 1, 50, 1_000).await;
    assert_eq!(check(&devnet.rpc, &transaction).await["code"], 0);
    let sent_at = devnet.rpc.height().await;
    assert!(client.submit(&transaction).await.unwrap().height <= sent_at + 2);
    assert!(full().await.unwrap() > 100, "the flood still waits");

    devnet.user.write("note", "paid for");
    devnet
        .user
        .run(&format!("blob submit myapp note --fee 19 --currency {coin} --key alice"))
        .await
        .fails_with("at least 20 for 2 shares");
    devnet.user.json(&format!("blob submit myapp note --fee 20 --currency {coin} --key alice")).await;
    let proxy = crate::support::proxy::Proxy::before(&devnet.rpc).await;
    let (mut runner, _folder) = join(&Client::connect(devnet.options(&proxy.url)).await.unwrap(), coin).await;
    runner.sync().await.unwrap();
    assert_eq!(
        runner.read(coin, |state| [1, 9].map(|number| currency::balance(state, key(number).account()))).unwrap(),
        [950, 70]
    );
    assert!(proxy.seen("/subtrees").len() == 2 && proxy.seen("/blob").is_empty(), "the children are never downloaded");
}

#[tokio::test]
async fn a_detached_transaction_pays_its_fee_once() {
    let (devnet, client, coin) = with_fees("", &["accept_free = false\n{coin}"]).await;
    let poster = Client::connect(devnet.options(devnet.data())).await.unwrap();
    let refusal = poster.submit(&paying(&client, coin, 1, 400, 20_000).await).await.unwrap_err();
    assert!(refusal.to_string().contains("at least 430 for 43 shares"), "{refusal}");
    let transaction = paying(&client, coin, 1, 600, 20_000).await;
    let receipt = poster.submit(&transaction).await.unwrap();
    assert!(devnet.rpc.json(&format!("/tx/{}", receipt.hash)).await.unwrap()["reference"].is_string());
    assert_eq!(check(&devnet.rpc, &transaction).await["code"], CheckCode::AlreadyCommitted as u32);
    let (mut runner, _folder) = join(&client, coin).await;
    runner.sync().await.unwrap();
    let balances = runner.read(coin, |state| [1, 9].map(|number| currency::balance(state, key(number).account())));
    assert_eq!(balances.unwrap(), [400, 600]);
}

#[tokio::test]
async fn check_tx_refuses_what_cannot_pay() {
    let allowed = format!("allowed_payers = [\"{}\"]\n{{coin}}", key(1).account());
    let (devnet, client, coin) = with_fees("--block-time 1s", &[&allowed]).await;
    let refused = async |transaction: &Transaction, words: &str| {
        let answer = check(&devnet.rpc, transaction).await;
        assert!(
            answer["code"] == CheckCode::Fee as u32 && answer["log"].as_str().unwrap().contains(words),
            "{words}: {answer}"
        );
    };
    let probe = paying(&client, coin, 1, 1_001, 1).await;
    until("the node follows the currency", async || {
        (check(&devnet.rpc, &probe).await["code"] == CheckCode::Fee as u32).then_some(())
    })
    .await;
    refused(&Transaction::new(vec![blob("free", "x")]), "wants a fee of at least 10 a share").await;
    refused(&paying(&client, coin, 2, 100, 1).await, "not an allowed payer").await;
    let mut swapped = paying(&client, coin, 1, 100, 1).await;
    swapped.blobs.push(blob("paid", "a stowaway"));
    refused(&swapped, "exactly the transaction's other blobs").await;
    let mut elsewhere = paying(&client, coin, 1, 100, 1).await;
    key(1).pay_for(&mut elsewhere, "another chain", coin, 100).unwrap();
    refused(&elsewhere, "signature").await;
    let mut smuggling = paying(&client, coin, 1, 100, 1).await;
    smuggling.blobs.extend(paying(&client, coin, 1, 1, 1).await.fee);
    key(1).pay_for(&mut smuggling, client.chain_id(), coin, 100).unwrap();
    refused(&smuggling, "not among its blobs").await;
    let signed = paying(&client, coin, 1, 100, 1).await;
    let (mut resalted, mut shortened) = (signed.clone(), signed.clone());
    (resalted.salt, shortened.last_height) = ("another".into(), signed.last_height.map(|last| last - 1));
    for relayed in [resalted, shortened] {
        refused(&relayed, "its salt and its last height").await;
    }
}

#[tokio::test]
async fn validators_with_different_fee_settings_stay_in_consensus() {
    let (devnet, client, coin) = with_fees("", &["accept_free = false\n{coin}", "{coin}", ""]).await;
    let rpcs = devnet.rpcs();
    for round in 0..3 {
        rpcs[2].commit(format!("free={round}").as_bytes()).await;
        client.submit(&paying(&client, coin, 1, 20 + round, 1).await).await.unwrap();
    }
    let height = devnet.rpc.height().await + 1;
    let mut states = Vec::new();
    for rpc in &rpcs {
        rpc.reaches(height).await;
        states.push(rpc.json(&format!("/commitment/{height}")).await.unwrap());
    }
    assert!(states.iter().all(|state| *state == states[0] && state["state"]["history_size"] == 7), "{states:?}");
}
