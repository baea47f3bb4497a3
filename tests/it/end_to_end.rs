//! Blobs in through real CometBFT, and back out with proofs.

use std::time::Duration;

use futures::future::join_all;
use lazyledger::{
    chain::CheckCode,
    client::{Client, ClientError, Sampling},
};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{
    base64, blob, blob_data,
    cli::{Running, User, cometbft},
    data,
    devnet::{Devnet, Rpc},
    free_ports, ns,
    proxy::{Act, Proxy},
    text, unbase64, until,
};

async fn curl(url: String) -> Value {
    let output = tokio::process::Command::new("curl").args(["-sS", "--noproxy", "*", &url]).output().await.unwrap();
    serde_json::from_slice::<Value>(&output.stdout).unwrap()["result"].take()
}

/// Every blob of a namespace so far, with its height.
pub async fn everything(client: &Client, name: &str) -> Vec<(u64, Vec<u8>)> {
    let (last, mut from, mut all) = (client.latest().await.unwrap().height(), 1, Vec::new());
    while from <= last {
        let page = client.range(ns(name), from..=last).await.unwrap();
        all.extend(
            page.blocks.iter().flat_map(|block| block.blobs.iter().map(|blob| (block.height, blob.data().to_vec()))),
        );
        from = page.last_height + 1;
    }
    all
}

#[tokio::test]
async fn the_readmes_commands_work_and_everything_survives_a_restart() {
    let mut devnet = Devnet::start("").await;
    let (rpc, user) = (&devnet.rpc.0, &devnet.user);
    let by_curl = curl(format!("{rpc}/broadcast_tx_commit?tx=\"myapp=hello\"")).await;
    let height = by_curl["height"].as_str().unwrap().to_string();
    let answer = curl(format!("{rpc}/abci_query?path=\"/json/namespace/{height}/myapp\"")).await;
    assert_eq!(blob_data(&serde_json::from_slice(&unbase64(&answer["response"]["value"])).unwrap()), [b"hello"]);

    let mut posted = vec![(height.parse().unwrap(), b"hello".to_vec())];
    for bytes in [vec![7], data(1, 300_000)] {
        user.write("photo.jpg", &bytes);
        let receipt = user.json("blob submit myapp photo.jpg").await;
        let (height, commitment) = (receipt["height"].as_u64().unwrap(), receipt["commitment"].as_str().unwrap());
        assert_eq!(commitment, blob("myapp", bytes.clone()).commitment().to_string());
        user.json(&format!("blob get myapp --height {height} --commitment {commitment} --out copy.jpg")).await;
        assert!(std::fs::read(user.path("copy.jpg")).unwrap() == bytes);
        assert_eq!(blob_data(&user.json(&format!("blob get nobody --height {height}")).await).len(), 0);
        user.run(&format!("blob get other --height {height} --commitment {commitment}"))
            .await
            .fails_with("proved to hold no such blob");
        posted.push((height, bytes));
    }
    let sampled = user.json(&format!("sample --height {}", posted[2].0)).await;
    assert!(
        sampled["available"] == true && sampled["samples"] == 15 && sampled["confidence"].as_f64().unwrap() >= 0.99,
        "{sampled}"
    );
    assert!((7_000..20_000).contains(&sampled["bytes_downloaded"].as_u64().unwrap()), "{sampled}");
    let whole = user.json(&format!("sample --full --height {}", posted[2].0)).await;
    assert!(whole["available"] == true && whole["bytes_downloaded"].as_u64().unwrap() > 300_000, "{whole}");
    assert_eq!(user.json("sample --height 1 --samples 100").await["samples"], 4, "an empty block has four cells");
    let future = user.run("blob get myapp --height 999999").await;
    future.fails_with("not committed yet");
    assert_eq!(future.code, Some(3));
    user.run(&format!("devnet --base-port {}", free_ports())).await.fails_with("already running");

    assert_eq!(devnet.process.stop(Signal::INT), Some(0));
    assert_eq!(devnet.rpc.query("/params").await, None);
    devnet.user.run(&format!("devnet --validators 2 --base-port {}", free_ports())).await.fails_with("--validators 1");
    let devnet = Devnet::resume(devnet.user, "").await;
    let stranger = User::new();
    let first = stranger.run(&format!("status --json --rpc {}", devnet.rpc.0)).await;
    assert!(first.json()["chain_id"] == devnet.line["chain_id"] && first.stderr.contains("now trusted"), "{first:?}");
    for (height, bytes) in posted {
        let read = stranger.run(&format!("blob get myapp --json --height {height} --rpc {}", devnet.rpc.0)).await;
        assert!(blob_data(&read.json()) == [bytes] && read.stderr.is_empty());
    }
    let again = devnet.rpc.call("broadcast_tx_sync", json!({ "tx": base64("myapp=hello") })).await;
    assert_eq!(again["code"], CheckCode::AlreadyCommitted as u32);
}

#[tokio::test]
async fn four_validators_carry_thousands_of_small_blobs_and_a_full_square() {
    let devnet = Devnet::start("--validators 4 --block-time 300ms").await;
    let (rpcs, client) = (devnet.rpcs(), devnet.client().await);
    let small: Vec<_> = (0..3_000).map(|i| text(&format!("app{}", i % 100), i.to_string())).collect();
    join_all(rpcs.iter().zip(small.chunks(750)).map(|(rpc, part)| rpc.broadcast(part))).await;

    let most = client.params().await.unwrap().max_blob_bytes as usize;
    let largest = data(1, most);
    let height = client.post(vec![blob("big", largest.clone())]).await.unwrap().height;
    let one_more = rpcs[0].call("broadcast_tx_sync", json!({ "tx": base64(text("big", data(1, most + 1))) })).await;
    assert!(
        one_more["code"] == CheckCode::TooLarge as u32 && one_more["log"].as_str().unwrap().contains(&most.to_string()),
        "{one_more}"
    );

    for app in 0..100 {
        let mut expected: Vec<_> = (app..3_000).step_by(100).map(|i: usize| i.to_string().into_bytes()).collect();
        let found = until("all have landed", async || {
            Some(everything(&client, &format!("app{app}")).await).filter(|all| all.len() >= 30)
        });
        let mut found: Vec<_> = found.await.into_iter().map(|(_, data)| data).collect();
        _ = (found.sort(), expected.sort());
        assert_eq!(found, expected);
    }
    for rpc in &rpcs {
        rpc.reaches(height + 1).await;
        let client = Client::connect(devnet.options(&rpc.0)).await.unwrap();
        let block = client.block(height).await.unwrap();
        assert_eq!(block.square().width.get(), 128);
        assert!(client.blobs(&block, ns("big")).await.unwrap()[0].data()[..] == largest);
        assert!(client.sample(&block, Sampling::default()).await.unwrap().available);
    }
    let block = client.block(height).await.unwrap();
    assert!(
        client.blob(&block, ns("big"), blob("big", largest.clone()).commitment()).await.unwrap().unwrap().data()[..]
            == largest
    );
    assert!(client.check_whole(&block).await.unwrap().available);
}

#[tokio::test]
async fn parallel_submits_all_land_and_a_retry_lands_once() {
    let devnet = Devnet::start("--max-square 4").await;
    let client = devnet.client().await;
    let receipts = join_all((0..40).map(|_| client.post(vec![blob("same", "bytes")]))).await;
    assert!(receipts.iter().all(Result::is_ok), "{receipts:?}");
    assert_eq!(everything(&client, "same").await.len(), 40);

    // The transaction lands, but no answer gets back.
    let proxy = Proxy::before(&devnet.rpc).await;
    proxy.set(
        |call| if call.method.starts_with("broadcast") || call.path.starts_with("/tx") { Act::Lose } else { Act::Pass },
    );
    devnet.user.write("note", "once");
    let submit = format!("blob submit myapp note --rpc {}", proxy.url);
    devnet.user.run(&format!("{submit} --timeout 1s")).await.fails_with("run the same command again");
    let landed = until("it has landed", async || everything(&client, "myapp").await.pop()).await;
    assert!(proxy.seen("broadcast").len() > 1);
    proxy.be_honest();
    assert_eq!(devnet.user.json(&submit).await["height"], landed.0);
    assert_eq!(everything(&client, "myapp").await.len(), 1);
    assert!(devnet.user.json(&submit).await["height"].as_u64().unwrap() > landed.0, "after a success it is a new post");

    let mut late = client.transaction(vec![blob("myapp", "late")]).await.unwrap();
    late.last_height = Some(1);
    assert!(matches!(client.submit(&late).await, Err(ClientError::Expired(_))));
}

#[tokio::test]
async fn a_home_from_init_runs_on_a_unix_socket_without_empty_blocks() {
    let (user, port) = (User::new(), free_ports() + 1);
    user.json(&format!("init --base-port {port} --max-square 2 --block-time 20ms")).await;
    let config = std::fs::read_to_string(user.path("config/config.toml")).unwrap();
    let socket = format!("unix://{}", user.path("abci.sock").display());
    let config = config
        .replace(&format!("tcp://127.0.0.1:{}", port + 1), &socket)
        .replace("empty_blocks = true", "empty_blocks = false");
    user.write("config/config.toml", config);
    let (mut node, line) = user.start("node").await;
    assert_eq!(line["abci"], socket);
    user.run("node").await.fails_with("in use by another process");
    let mut command = cometbft();
    command.arg("start").arg("--home").arg(user.home.path());
    let mut consensus = Running::spawn(command, &user.path("cometbft.out"), &user.path("cometbft.err"));

    let rpc = Rpc(format!("http://127.0.0.1:{port}"));
    rpc.reaches(1).await;
    let height = rpc.commit(b"myapp=hello").await;
    assert_eq!(blob_data(&user.json(&format!("blob get myapp --height {height}")).await), [b"hello"]);
    // One more block follows the changed app_hash, and then the chain rests.
    assert!(tokio::time::timeout(Duration::from_millis(500), rpc.reaches(height + 2)).await.is_err());
    consensus.stop(Signal::TERM);
    assert_eq!(node.stop(Signal::TERM), Some(0));
}

#[tokio::test]
async fn bench_load_counts_only_blobs_that_are_on_the_chain() {
    let devnet = Devnet::start("").await;
    let mut reported = 0;
    for size in [256, 20_000] {
        let figures =
            devnet.user.json(&format!("bench load --blob-size {size} --concurrency 20 --duration 500ms")).await;
        assert!(figures["p50_ms"].as_f64().unwrap() <= figures["p99_ms"].as_f64().unwrap());
        reported += figures["blobs"].as_u64().unwrap() as usize;
    }
    let client = devnet.client().await;
    let names: Vec<_> = (0..10).map(|i| format!("bench{i}")).collect();
    let landed = join_all(names.iter().map(|name| everything(&client, name))).await.concat().len();
    // Each run leaves out its first block, and what was on its way at the end.
    assert!((reported..=reported + 4 * 20).contains(&landed), "{reported} reported, {landed} landed");
}

#[tokio::test]
async fn a_killed_devnet_leaves_no_process_behind() {
    let mut devnet = Devnet::start("").await;
    devnet.process.kill();
    until("CometBFT has gone", async || devnet.rpc.query("/params").await.is_none().then_some(())).await;
    let store = devnet.user.path("devnet/node0/data/lazyledger.db");
    until("the node has gone", async || lazyledger::node::Ledger::open(&store).ok()).await;
}
