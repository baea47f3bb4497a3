//! `blob submit`, with fees and interruptions.

use std::sync::atomic::{AtomicUsize, Ordering};

use lazyledger::da::Hash;
use serde_json::json;

use super::{FEE, balance, charging, hash, intercept, interrupt, journals};
use crate::{
    applications::field,
    goals::key,
    support::{
        base64, blob,
        cluster::validators,
        data,
        devnet::Devnet,
        ns,
        proxy::{Act, Proxy},
        until,
    },
};

#[tokio::test]
async fn a_refused_fee_is_never_paid_and_one_that_may_be_waiting_is_never_doubled() {
    let (devnet, proxy) = charging("", 100).await;
    let (user, submit) = (&devnet.user, format!("blob submit myapp note {FEE}"));
    user.write("note", "hello");
    user.run(&format!("{submit} 5000")).await.fails_with("cannot pay 5000");
    user.json("currency send coin --key bob --to alice --amount 9900").await;
    assert_eq!(user.json(&format!("{submit} 2")).await["resumed"], false);
    assert_eq!(balance(user, "alice").await, 9_998);

    let held = intercept(user, &proxy, &format!("{submit} 50")).await;
    let sent = proxy.seen("broadcast").len();
    user.run(&format!("{submit} 2 --timeout 1s --rpc {}", proxy.url)).await.fails_with("fee of 50, may still land");
    assert_eq!(proxy.seen("broadcast").len(), sent);
    devnet.rpc.commit(&held).await;
    let finished = user.json(&format!("{submit} 2")).await;
    assert!(finished["hash"] == hash(&held) && finished["earlier_fee"] == 50, "{finished}");
    assert_eq!(balance(user, "alice").await, 9_948);

    // Every chunk is refused, so none stands in the way of a better fee.
    user.write("note", data(1, 6_000));
    user.run(&format!("{submit} 2 --chunk-size 100")).await.fails_with("raise --chunk-size");
    user.run(&format!("{submit} 2 --chunk-size 1000")).await.fails_with("at least 4");
    assert_eq!(user.json(&format!("{submit} 4 --chunk-size 1000")).await["chunks"], 6);
    assert_eq!(balance(user, "alice").await, 9_920);
}

#[tokio::test]
async fn a_journal_of_the_first_release_is_finished_at_the_fee_that_is_typed() {
    let (devnet, _proxy) = charging("", 10_000).await;
    let (user, client) = (&devnet.user, devnet.client().await);
    let coin: Hash = field(&user.json("currency balance coin bob").await, "id").parse().unwrap();
    user.json(&format!("currency send coin --key bob --to {} --amount 5000", key(1).account())).await;
    user.write("note", "hello");
    let name = hash(&[ns("myapp").as_bytes(), &Hash::of(b"hello").0[..], client.chain_id().as_bytes()].concat());
    let leave = async |lifetime: u64, fee: Option<u64>| {
        let mut transaction = client.transaction(vec![blob("myapp", "hello")]).await.unwrap();
        transaction.last_height = Some(devnet.rpc.height().await + lifetime);
        if let Some(fee) = fee {
            key(1).pay_for(&mut transaction, client.chain_id(), coin, fee).unwrap();
        }
        let fee = transaction.fee.as_ref();
        let line = json!({
            "format": 1, "part": 0, "data_hash": hash(b"hello"), "salt": base64(&transaction.salt),
            "last_height": transaction.last_height, "fee_namespace": fee.map(|fee| fee.namespace()),
            "fee": fee.map(|fee| base64(fee.data())).unwrap_or_default(),
        });
        user.write(&format!("client/unfinished/{name}"), format!("\n{line}\n{{\"format\":1,\"pa"));
        transaction
    };
    let dear = leave(15, Some(5_000)).await;
    let posted = user.json(&format!("blob submit myapp note {FEE} 2")).await;
    assert!(posted["height"].as_u64() > dear.last_height && posted["earlier_fee"].is_null(), "{posted}");
    assert!(balance(user, "alice").await == 9_998 && balance(user, &key(1).account().to_string()).await == 5_000);

    let free = leave(512, None).await;
    let posted = user.json("blob submit myapp note").await;
    assert!(posted["hash"] == hash(&free.to_bytes()) && posted["resumed"] == true, "{posted}");

    user.write(&format!("client/unfinished/{name}"), "{\"format\":2}");
    user.run("blob submit myapp note").await.fails_with("newer format");
}

#[tokio::test]
async fn chunks_that_the_first_release_has_posted_are_not_uploaded_again() {
    // What a square of this width holds, and so the size of that release's chunks. Its journal states no size.
    const CHUNK: usize = 30_844;
    let (devnet, posted) = (Devnet::start("--max-square 8").await, data(1, 2 * CHUNK + 100));
    let (user, client, proxy) = (&devnet.user, devnet.client().await, Proxy::before(&devnet.rpc).await);
    user.write("large", &posted);
    let start = Hash::of(&posted[..=CHUNK]);
    let name = hash(&[ns("myapp").as_bytes(), &start.0[..], client.chain_id().as_bytes()].concat());
    let mut journal = String::new();
    for (part, chunk) in posted.chunks(CHUNK).enumerate().take(2) {
        let transaction = client.transaction(vec![blob("myapp", chunk.to_vec())]).await.unwrap();
        client.submit(&transaction).await.unwrap();
        let line = json!({
            "format": 1, "part": part, "data_hash": hash(chunk), "salt": base64(&transaction.salt),
            "last_height": transaction.last_height, "fee_namespace": null, "fee": "",
        });
        journal += &format!("\n{line}");
    }
    std::fs::create_dir_all(user.path("client/unfinished")).unwrap();
    user.write(&format!("client/unfinished/{name}"), journal);
    let (sender, sizes) = std::sync::mpsc::channel();
    proxy.on("broadcast", move |call| {
        _ = sender.send(crate::support::unbase64(&call.params["tx"]).len());
        Act::Pass
    });
    let receipt = user.json(&format!("blob submit myapp large --rpc {}", proxy.url)).await;
    assert!(receipt["chunks"] == 3 && receipt["resumed"] == true && journals(user).is_empty(), "{receipt}");
    assert!(sizes.try_iter().max().unwrap() < CHUNK);
    let (height, commitment) = (&receipt["height"], field(&receipt, "commitment"));
    user.json(&format!("blob get myapp --height {height} --commitment {commitment} --out copy")).await;
    assert!(std::fs::read(user.path("copy")).unwrap() == posted);
}

#[tokio::test]
async fn the_fees_of_all_chunks_are_counted_first_and_a_rerun_sends_only_what_has_not_landed() {
    let (devnet, proxy) = charging("", 69).await;
    let (user, submit) = (&devnet.user, format!("blob submit myapp large {FEE} 10 --rpc {}", proxy.url));
    user.write("large", data(1, 6_000));
    user.run(&format!("{submit} --chunk-size 1000")).await.fails_with("the fees come to 70");
    let mut piped = user.command(&format!("{} --chunk-size 1000", submit.replace("large", "-")));
    piped.stdin(std::fs::File::open(user.path("large")).unwrap());
    let piped = tokio::process::Command::from(piped).output().await.unwrap();
    assert!(String::from_utf8_lossy(&piped.stderr).contains("the fees come to 70"), "{piped:?}");
    assert!(proxy.seen("broadcast").is_empty());

    user.json("currency send coin --key bob --to alice --amount 1").await;
    let calls = AtomicUsize::new(0);
    proxy.on("broadcast", move |_| if calls.fetch_add(1, Ordering::Relaxed) < 4 { Act::Pass } else { Act::Silence });
    user.run(&format!("{submit} --chunk-size 1000 --timeout 3s")).await.fails_with("run the same command again");
    until("four chunks are paid for", async || (balance(user, "alice").await == 30).then_some(())).await;
    // The size of the first run holds though it is not typed again.
    let sent = std::sync::Arc::new(parking_lot::Mutex::new(std::collections::HashSet::new()));
    let noted = sent.clone();
    proxy.on("broadcast", move |call| {
        noted.lock().insert(call.params["tx"].to_string());
        Act::Pass
    });
    let posted = user.json(&submit).await;
    assert!(posted["chunks"] == 6 && posted["resumed"] == true, "{posted}");
    assert_eq!(sent.lock().len(), 3);
    assert_eq!(balance(user, "alice").await, 0);
}

#[tokio::test]
async fn a_blob_leaves_room_for_its_fee() {
    for (width, size) in [(8, 70_000), (64, 1_974_268), (128, 7_897_084)] {
        let devnet = Devnet::start(&format!("--max-square {width}")).await;
        let (user, posted) = (&devnet.user, data(1, size));
        user.json("key new alice").await;
        user.json("currency create coin --balance alice=100").await;
        user.write("large", &posted);
        // The fee lies after the first of these namespaces, and before the second, which it pushes along.
        for namespace in ["myapp", "0xffffffffffffffffffff"].iter().take(if width == 8 { 2 } else { 1 }) {
            let receipt = user.json(&format!("blob submit {namespace} large {FEE} 1")).await;
            let (height, commitment) = (&receipt["height"], field(&receipt, "commitment"));
            user.json(&format!("blob get {namespace} --height {height} --commitment {commitment} --out copy")).await;
            assert!(receipt["chunks"].as_u64() > Some(1) && std::fs::read(user.path("copy")).unwrap() == posted);
        }
    }
}

#[tokio::test]
async fn two_equal_submits_at_once_are_each_finished() {
    let devnet = Devnet::start("").await;
    let (user, proxy, submit) = (&devnet.user, Proxy::before(&devnet.rpc).await, "blob submit myapp note");
    user.write("note", "hello");
    let other = Proxy::before(&devnet.rpc).await;
    other.on("broadcast", |_| Act::Silence);
    let mut first = super::spawn(user, &other, submit);
    until("the first is sending", async || other.seen("broadcast").pop()).await;
    interrupt(&devnet, &proxy, submit).await;
    first.kill();
    for resumed in [true, true, false] {
        assert_eq!(user.json(submit).await["resumed"], resumed);
    }
}

#[tokio::test]
async fn an_attempt_whose_blocks_are_pruned_is_named_once_and_then_posted_anew() {
    let mut node = validators(1, "").await.remove(0);
    node.start("--retain-blocks 20").await;
    node.rpc.reaches(1).await;
    let (user, proxy, submit) = (&node.user, Proxy::before(&node.rpc).await, "blob submit myapp note");
    user.write("note", "hello");
    let height = node.rpc.commit(&intercept(user, &proxy, submit).await).await;
    node.rpc.reaches(height + 22).await;
    let told = user.run(&format!("{submit} --timeout 10s")).await;
    told.fails_with("may have landed");
    assert_eq!(told.code, Some(4));
    assert!(user.json(submit).await["height"].as_u64() > Some(height + 22) && journals(user).is_empty());
}
