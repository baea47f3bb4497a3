//! Callers that keep the node waiting are dropped, and those that are merely on a slow line are not.

use std::time::Duration;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::sleep,
};

use super::node::{Node, get, head, post_head, rest};
use crate::support::text;

const SETTINGS: &str = "data.timeout = '2s'";

/// Sends a byte every 50 ms, and returns all that the server said before it ended that.
async fn trickle(mut stream: TcpStream) -> String {
    let mut said = Vec::new();
    let (mut reading, mut writing) = stream.split();
    let sending = async {
        for _ in 0..600 {
            _ = writing.write_all(b"a").await;
            sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::select! {
        _ = reading.read_to_end(&mut said) => String::from_utf8_lossy(&said).into(),
        () = sending => panic!("the server let it go on"),
    }
}

#[tokio::test]
async fn slow_heads_and_bodies_are_cut_off() {
    let node = Node::start(SETTINGS).await;
    let (mut silent, mut kept) = (node.dial(2, "").await, node.dial(2, "HEAD /health HTTP/1.1\r\n\r\n").await);
    head(&mut kept).await;
    let (slow_head, slow_body) =
        (node.dial(2, "GET /health HTTP/1.1\r\nx: ").await, node.dial(2, post_head(100_000)).await);
    let (silent, slow_head, slow_body) = tokio::join!(rest(&mut silent), trickle(slow_head), trickle(slow_body));
    assert_eq!([silent, slow_head], ["", ""]);
    assert!(slow_body.starts_with("HTTP/1.1 408") && slow_body.contains("lazyledger-code: 7"), "{slow_body}");
    assert_eq!(node.figure("slow_callers_total").await, 3);

    // This takes longer than the time-out, at 40 kB a second, on a connection that has been idle for as long.
    let body = text("myapp", vec![1; 160_000]);
    kept.write_all(post_head(body.len()).as_bytes()).await.unwrap();
    for part in body.chunks(4000) {
        kept.write_all(part).await.unwrap();
        sleep(Duration::from_millis(100)).await;
    }
    assert!(head(&mut kept).await.starts_with("HTTP/1.1 200"));
}

#[tokio::test]
async fn readers_that_stop_reading_are_dropped() {
    let node = Node::start(SETTINGS).await;
    let (large, mut follower) = (node.large_answer().await, node.dial(2, get("/v1/stream?roots")).await);
    let mut reader = node.dial(2, get(&large)).await;
    for stream in [&mut follower, &mut reader] {
        assert!(head(stream).await.starts_with("HTTP/1.1 200"));
    }
    node.shows("slow_callers_total", |dropped| dropped == 2).await;
    for name in ["connections", "streams", "held_bytes"] {
        node.shows(name, |count| count == 0).await;
    }
}
