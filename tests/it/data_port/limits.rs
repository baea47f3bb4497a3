//! The limits on connections, rates and memory, for each address and in all.

use futures::future::join_all;
use reqwest::{Client, RequestBuilder};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{io::AsyncWriteExt, net::TcpStream};

use super::node::{Node, ask, from, get, head, header, outcome, post_head, rest};
use crate::support::{text, until};

const SAMPLE: &str = "/v1/query/samples/1/0.0";

/// Repeats a request, four at once, until it is refused, and returns why.
async fn refusal(mut request: impl FnMut() -> RequestBuilder) -> String {
    until("a limit is reached", async || {
        let mut reason = None;
        for response in join_all((0..4).map(|_| request().send())).await {
            let response = response.unwrap();
            let is_refused = outcome(&response) == (429, 7) && header(&response, "retry-after") == "1";
            // Read whole, so that its connection is used again.
            let body = response.bytes().await.unwrap();
            if is_refused {
                reason = Some(String::from_utf8_lossy(&body).into_owned());
            }
        }
        reason
    })
    .await
}

async fn is_served(client: &Client, node: &Node, path: &str) -> bool {
    ask(client.get(node.at(path))).await == (200, 0)
}

async fn seated(node: &Node, source: u8, count: usize) -> Vec<TcpStream> {
    let mut held = Vec::new();
    for _ in 0..count {
        let mut stream = node.dial(source, get(SAMPLE)).await;
        assert!(head(&mut stream).await.starts_with("HTTP/1.1 200"));
        held.push(stream);
    }
    held
}

async fn turned_away(node: &Node, source: u8) -> String {
    let said = rest(&mut node.dial(source, get(SAMPLE)).await).await;
    assert!(said.starts_with("HTTP/1.1 429") && said.contains("lazyledger-code: 7\r\n"), "{said}");
    said
}

#[tokio::test]
async fn connections_are_limited_and_the_last_quarter_is_kept_for_those_with_few() {
    let node = Node::start("data.per_address.connections = 8\ndata.in_all.connections = 16").await;
    let first = seated(&node, 2, 8).await;
    assert!(turned_away(&node, 2).await.contains("your address has reached the limit for connections"));
    let _second = seated(&node, 3, 4).await;
    assert!(turned_away(&node, 3).await.contains("this node has"));
    let _modest = [seated(&node, 4, 1).await, seated(&node, 5, 1).await, seated(&node, 1, 2).await];
    for source in [1, 6] {
        assert!(turned_away(&node, source).await.contains("this node has"));
    }
    assert_eq!([node.figure("address_refusals_total").await, node.figure("overall_refusals_total").await], [1, 3]);
    drop(first);
    node.shows("connections", |open| open == 8).await;
    seated(&node, 2, 2).await;
}

#[tokio::test]
async fn an_address_over_a_rate_loses_only_that_lane_and_only_for_a_while() {
    let rates = ["requests_per_second = 4", "posts_per_second = 1", "posted_mib_per_second = 1", "mib_per_second = 1"];
    let node = Node::start(&format!("[data.per_address]\n{}", rates.join("\n"))).await;
    let (large, posts) = (node.large_answer().await, node.at("/v1/transactions"));
    let [asker, reader, poster, uploader] = [2, 3, 4, 5].map(from);
    assert!(refusal(|| asker.get(node.at(SAMPLE))).await.contains("on how many come in a second"));
    assert!(is_served(&asker, &node, &large).await);
    for _ in 0..4 {
        assert!(is_served(&reader, &node, &large).await, "one that is only a little too fast is slowed");
    }
    assert!(refusal(|| reader.get(node.at(&large))).await.contains("large queries on bytes a second"));
    assert!(is_served(&reader, &node, SAMPLE).await);
    assert!(refusal(|| poster.post(&posts).body("junk")).await.contains("posts on how many come in a second"));
    assert!(is_served(&poster, &node, SAMPLE).await);
    assert_eq!(ask(uploader.post(&posts).body(vec![0; 8_000_000])).await, (422, 0));
    assert!(refusal(|| uploader.post(&posts).body("junk")).await.contains("posts on bytes a second"));

    until("it is served again", async || is_served(&asker, &node, SAMPLE).await.then_some(())).await;
    let own = from(1);
    assert!(join_all((0..50).map(|_| is_served(&own, &node, SAMPLE))).await.into_iter().all(|served| served));
}

#[tokio::test]
async fn this_machine_is_held_to_the_overall_rates() {
    let node = Node::start("[data.in_all]\nposts_per_second = 1\nmib_per_second = 1").await;
    let (large, own) = (node.large_answer().await, from(1));
    assert!(refusal(|| node.post("junk")).await.contains("this node has reached the limit for posts"));
    assert!(refusal(|| own.get(node.at(&large))).await.contains("this node has reached the limit for large queries"));
    assert!(is_served(&own, &node, SAMPLE).await);
}

#[tokio::test]
async fn unread_answers_and_unfinished_bodies_are_bounded_and_leave_samples_and_blocks_going() {
    let node = Node::start("data.timeout = '5m'\ndata.per_address.memory_mib = 4\ndata.in_all.memory_mib = 12").await;
    let (large, mut held) = (node.large_answer().await, Vec::new());
    // Each answer is a little under 1 MiB. An address may hold 2 MiB of them, and all together 6.
    let mut statuses = Vec::new();
    for source in [2, 2, 2, 2, 3, 3, 4, 4, 5, 6] {
        let mut stream = node.dial(source, get(&large)).await;
        statuses.push(head(&mut stream).await[9..12].parse::<u16>().unwrap());
        held.push(stream);
    }
    assert_eq!(statuses, [200, 200, 200, 429, 200, 200, 200, 429, 200, 429]);
    let answers = node.figure("held_bytes").await;

    let body = text("myapp", vec![1; 4 << 20]);
    let mut unfinished = node.dial(2, post_head(body.len())).await;
    unfinished.write_all(&body[..3 << 20]).await.unwrap();
    node.shows("held_bytes", |bytes| bytes == answers + (3 << 20)).await;
    assert!(refusal(|| node.post("myapp=small")).await.contains("posts on memory"));

    assert!(is_served(&from(2), &node, SAMPLE).await);
    node.machine.rpc.commit(b"myapp=meanwhile").await;
    unfinished.write_all(&body[3 << 20..]).await.unwrap();
    assert!(head(&mut unfinished).await.starts_with("HTTP/1.1 200"));
    drop(held);
    node.shows("held_bytes", |bytes| bytes == 0).await;
    assert!(is_served(&from(6), &node, &large).await);
}

#[tokio::test]
async fn two_thousand_followers_fit_in_the_default_limits() {
    let limit = getrlimit(Resource::Nofile);
    assert!(limit.maximum.is_none_or(|hard| hard >= 8192), "this test needs a hard limit of 8,192 open files");
    setrlimit(Resource::Nofile, Rlimit { current: Some(limit.maximum.unwrap_or(65_536).min(65_536)), ..limit })
        .unwrap();
    let node = Node::start("data.timeout = '5m'").await;
    let follow = async |_| (node.dial(1, get("/v1/stream")).await, node.dial(1, get(SAMPLE)).await);
    let mut followers = join_all((0..2000).map(follow)).await;
    for (stream, asking) in &mut followers {
        assert!(head(stream).await.starts_with("HTTP/1.1 200") && head(asking).await.starts_with("HTTP/1.1 200"));
        assert!(stream.peek(&mut [0]).await.unwrap() > 0, "a frame comes");
    }
    assert_eq!([node.figure("connections").await, node.figure("streams").await], [4000, 2000]);
}

#[tokio::test]
async fn the_ports_threads_give_way_to_consensus() {
    let node = Node::start("").await;
    let process = format!("/proc/{}", node.machine.node.as_ref().unwrap().0.id());
    let niceness = |stat: &str| stat.rsplit_once(") ").unwrap().1.split(' ').nth(16).unwrap().parse::<i32>().unwrap();
    let usual = niceness(&std::fs::read_to_string(format!("{process}/stat")).unwrap());
    let threads = std::fs::read_dir(format!("{process}/task")).unwrap();
    let stats: Vec<_> =
        threads.flat_map(|thread| std::fs::read_to_string(thread.unwrap().path().join("stat"))).collect();
    assert!(stats.iter().any(|stat| stat.contains("(data-port)")));
    for stat in stats {
        let expected = if stat.contains("(data-port)") { (usual + 10).min(19) } else { usual };
        assert!(stat.contains("(port-") || niceness(&stat) == expected, "{stat}");
    }
}
