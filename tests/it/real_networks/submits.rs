//! Submits through servers that swallow them, over slow links, and against CometBFT's stock limits.

use std::time::Duration;

use axum::{Json, response::IntoResponse};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::Mutex,
    task::JoinSet,
    time::{Instant, sleep_until},
};

use crate::support::{
    cli::User,
    cluster::validators,
    data,
    devnet::Devnet,
    proxy::{Act, Proxy},
};

/// A link to a server that carries this many bytes a second towards it, over all connections. Returns its URL.
async fn slow_link(to: &str, rate: f64, tasks: &mut JoinSet<()>) -> String {
    let (listener, to) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), to.replace("http://", ""));
    let url = format!("http://{}", listener.local_addr().unwrap());
    let free_at = std::sync::Arc::new(Mutex::new(Instant::now()));
    tasks.spawn(async move {
        let mut open = JoinSet::new();
        while let Ok((near, _)) = listener.accept().await {
            let (free_at, far) = (free_at.clone(), TcpStream::connect(&to).await.unwrap());
            let ((mut from_near, mut to_near), (mut from_far, mut to_far)) = (near.into_split(), far.into_split());
            open.spawn(async move { tokio::io::copy(&mut from_far, &mut to_near).await.map(drop) });
            open.spawn(async move {
                let mut piece = vec![0; 16 << 10];
                while let length @ 1.. = from_near.read(&mut piece).await? {
                    let mut free_at = free_at.lock().await;
                    // Time that a busy machine loses is made up.
                    *free_at = (*free_at).max(Instant::now() - Duration::from_millis(200));
                    *free_at += Duration::from_secs_f64(length as f64 / rate);
                    sleep_until(*free_at).await;
                    drop(free_at);
                    to_far.write_all(&piece[..length]).await?;
                }
                Ok(())
            });
        }
    });
    url
}

async fn reads_back(user: &User, receipt: &Value, flags: &str, posted: &[u8]) {
    let (height, commitment) = (&receipt["height"], receipt["commitment"].as_str().unwrap());
    user.json(&format!("blob get myapp --height {height} --commitment {commitment} --out copy{height} {flags}")).await;
    assert!(std::fs::read(user.path(&format!("copy{height}"))).unwrap() == posted);
}

#[tokio::test]
async fn a_server_that_swallows_a_transaction_cannot_censor_it() {
    let devnet = Devnet::start("").await;
    let (user, swallower) = (&devnet.user, Proxy::before(&devnet.rpc).await);
    let in_cache =
        json!({ "error": { "code": -32603, "message": "Internal error", "data": "tx already exists in cache" } });
    swallower.on("broadcast", move |_| Act::Respond(Json(in_cache.clone()).into_response()));
    user.write("hello", "hello");
    let receipt = user.json(&format!("blob submit myapp hello --rpc {} --rpc {}", swallower.url, devnet.rpc.0)).await;
    assert_eq!(swallower.seen("broadcast").len(), 1);
    reads_back(user, &receipt, "", b"hello").await;
}

#[tokio::test]
async fn a_blob_of_7_5_mb_lands_at_10_mbit() {
    let (devnet, mut tasks, posted) = (Devnet::start("").await, JoinSet::new(), data(1, 7_500_000));
    let link = slow_link(&devnet.rpc.0, 1_250_000.0, &mut tasks).await;
    devnet.user.write("large", &posted);
    let receipt = devnet.user.json(&format!("blob submit myapp large --rpc {link}")).await;
    assert_eq!(receipt["chunks"], 0);
    reads_back(&devnet.user, &receipt, "", &posted).await;
}

#[tokio::test]
async fn chunks_are_cut_and_paced_to_suit_a_slow_link() {
    // The largest blob is just under 2 MB here, and one chunk of that size would take 13 s.
    let (devnet, mut tasks, posted) = (Devnet::start("--max-square 64").await, JoinSet::new(), data(2, 2_200_000));
    let link = slow_link(&devnet.rpc.0, 200_000.0, &mut tasks).await;
    devnet.user.write("large", &posted);
    let submitted = devnet.user.run(&format!("blob submit myapp large --json --rpc {link}")).await;
    assert!(submitted.json()["chunks"].as_u64() >= Some(4) && !submitted.stderr.contains("too slow"), "{submitted:?}");
    reads_back(&devnet.user, &submitted.json(), "", &posted).await;
}

#[tokio::test]
async fn a_link_that_is_too_slow_for_a_blob_is_named() {
    let (devnet, mut tasks) = (Devnet::start("").await, JoinSet::new());
    let link = slow_link(&devnet.rpc.0, 50_000.0, &mut tasks).await;
    devnet.user.write("large", data(3, 700_000));
    let submitted = devnet.user.run(&format!("blob submit myapp large --timeout 16s --rpc {link}")).await;
    submitted.fails_with("within the 10 s that CometBFT allows");
}

#[tokio::test]
async fn the_stock_body_limit_refuses_at_once_by_name_and_takes_all_that_fits() {
    let mut node = validators(1, "").await.remove(0);
    node.edit("max_body_bytes = 17500000", "max_body_bytes = 1000000");
    node.start("").await;
    node.rpc.reaches(1).await;
    for size in [760_000, 7_500_000] {
        node.user.write("large", data(4, size));
        let refused = node.user.run("blob submit myapp large").await;
        refused.fails_with("rpc.max_body_bytes");
        assert!(refused.stderr.contains("refused") && !refused.stderr.contains("timed out"), "{refused:?}");
    }
    let posted = data(5, 3_000_000);
    node.user.write("large", &posted);
    let receipt = node.user.json("blob submit myapp large --chunk-size 700,000").await;
    assert_eq!(receipt["chunks"], 5);
    reads_back(&node.user, &receipt, "", &posted).await;

    // What must go in chunks anyway is cut to fit.
    let posted = data(6, 7_900_000);
    node.user.write("large", &posted);
    let receipt = node.user.json("blob submit myapp large").await;
    reads_back(&node.user, &receipt, "", &posted).await;
}
