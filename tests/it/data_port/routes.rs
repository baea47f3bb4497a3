//! What each route answers, and to whom.

use lazyledger::da::Hash;
use reqwest::Method;
use serde_json::Value;

use super::node::{Frames, Node, ask, get, head, header, outcome, post_head, rest};
use crate::support::{blob_data, devnet::request, http, until};

#[tokio::test]
async fn every_query_gives_the_bytes_that_cometbft_gives_and_only_what_is_final_may_be_cached() {
    let node = Node::start("").await;
    let checked: Value = node.post("myapp=hello").send().await.unwrap().json().await.unwrap();
    let (rpc, hash) = (&node.machine.rpc, Hash::of(b"myapp=hello"));
    assert_eq!((&checked["code"], checked["hash"].as_str().unwrap().parse()), (&0.into(), Ok(hash)));
    let landed = until("it is committed", async || rpc.json(&format!("/tx/{hash}")).await).await;
    let (height, commitment) = (&landed["height"], landed["blobs"][0]["commitment_hex"].as_str().unwrap());
    rpc.reaches(height.as_u64().unwrap() + 2).await;

    let last = [
        "commitment/H",
        "roots/H",
        "namespace/H/myapp",
        "samples/H/0.0,1.1",
        "subtrees/H/0/1",
        "rows/H",
        "row/H/1",
        "txs/H",
    ];
    let more = [format!("blob/H/myapp/{commitment}"), "history/H/1/H".into(), "range/1/H/myapp".into()];
    for path in last.map(String::from).into_iter().chain(more).flat_map(|path| [format!("json/{path}"), path]) {
        let path = format!("/{}", path.replace('H', &height.to_string()));
        let response = node.get(&format!("/v1/query{path}")).await;
        assert_eq!(outcome(&response), (200, 0), "{path}");
        let media = if path.starts_with("/json") { "application/json" } else { "application/octet-stream" };
        assert_eq!(header(&response, "content-type"), media);
        assert!(path.contains("range") || header(&response, "cache-control").ends_with("immutable"), "{path}");
        assert_eq!(response.bytes().await.unwrap(), rpc.query(&path).await.unwrap().1, "{path}");
    }
    let missing = format!("query/tx/{}", Hash::of(b"never"));
    for (path, expected) in [
        ("query/params", (200, 0)),
        ("query/validators", (200, 0)),
        ("query/commitment/latest", (200, 0)),
        ("query/range/1/latest/myapp", (200, 0)),
        ("query/fraud", (200, 0)),
        ("query/json/fraud/1/2", (200, 0)),
        ("blocks/latest", (200, 0)),
        ("standing", (200, 0)),
        ("query/nothing", (400, 1)),
        ("query/roots/999999", (425, 2)),
        ("blocks/999999", (425, 2)),
        (&missing, (404, 6)),
    ] {
        let response = node.get(&format!("/v1/{path}")).await;
        assert_eq!((outcome(&response), header(&response, "cache-control")), (expected, "no-store"), "{path}");
    }
    let escaped = node.get(&format!("//v1/query/json%2Fnamespace/{height}/my%61pp/?key=1")).await;
    assert_eq!(blob_data(&escaped.json().await.unwrap()), [b"hello"]);

    let sent = head(&mut node.dial(1, get(&format!("/v1/query/samples/{height}/0.0"))).await).await;
    assert!(sent.len() <= 220, "a sampler pays for these bytes with every block: {sent}");
}

#[tokio::test]
async fn bad_requests_are_told_why_and_carry_a_code() {
    let node = Node::start("").await;
    let call = http().post(&node.url).json(&request("status", Value::Null)).send().await.unwrap();
    assert_eq!(outcome(&call), (400, 1));
    assert!(call.text().await.unwrap().contains("data port"));
    assert_eq!(ask(http().post(&node.url).body(vec![b'0'; 4 << 20])).await, (400, 1), "though its body is not read");
    let long = format!("/v1/query/{}", "a".repeat(2000));
    for path in
        ["/v1", "/metrics", "/v1/query/", "/v1/query/%", "/v1/query/%ff", "/v1/blocks/x", "/v1/stream?roots=x", &long]
    {
        assert_eq!(outcome(&node.get(path).await), (400, 1), "{path}");
    }
    let endless = format!("GET /health HTTP/1.1\r\nx: {}", "a".repeat(40_000));
    assert!(rest(&mut node.dial(1, endless).await).await.starts_with("HTTP/1.1 431"));

    let refused = node.post("no transaction").send().await.unwrap();
    assert_eq!(outcome(&refused), (422, 0));
    assert_eq!(refused.json::<Value>().await.unwrap()["code"], 1);
    let most = node.machine.rpc.json("/params").await.unwrap()["max_transaction_bytes"].as_u64().unwrap() as usize;
    let declared = rest(&mut node.dial(1, post_head(most + 1)).await).await;
    assert!(declared.starts_with("HTTP/1.1 413") && declared.contains(&format!("at most {most} bytes")), "{declared}");
    let chunked = "POST /v1/transactions HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n";
    let undeclared = format!("{chunked}{:x}\r\n{}", most + 1, "a".repeat(most + 1));
    assert!(head(&mut node.dial(1, undeclared).await).await.starts_with("HTTP/1.1 413"));
    assert!(head(&mut node.dial(1, format!("{chunked}zz\r\n")).await).await.starts_with("HTTP/1.1 400"));
    node.shows("held_bytes", |bytes| bytes == 0).await;
}

#[tokio::test]
async fn any_page_may_read_and_only_listed_and_local_ones_may_post() {
    let (listed, other) = ("https://app.example", "https://other.example");
    for (settings, may_post) in [
        ("", [false, false]),
        ("data.post_origins = ['HTTPS://App.Example:443/']", [true, false]),
        ("data.post_origins = '*'", [true, true]),
    ] {
        let node = Node::start(settings).await;
        let plain = node.get("/v1/query/commitment/1").await;
        assert_eq!(
            ["allow-origin", "expose-headers"].map(|name| header(&plain, &format!("access-control-{name}"))),
            ["*"; 2]
        );
        for (number, (origin, may_post)) in [listed, other].into_iter().zip(may_post).enumerate() {
            let by_page = |method, path| http().request(method, node.at(path)).header("origin", origin);
            let read = by_page(Method::GET, "/v1/query/commitment/1").send().await.unwrap();
            assert_eq!(read.headers(), plain.headers(), "a cache may give anyone's copy to anyone");
            assert_eq!(ask(by_page(Method::OPTIONS, "/v1/query/params")).await, (204, 0));
            let asked = ask(by_page(Method::OPTIONS, "/v1/transactions")).await;
            let posted = ask(by_page(Method::POST, "/v1/transactions").body(format!("myapp={number}"))).await;
            assert_eq!(
                [asked, posted],
                if may_post { [(204, 0), (200, 0)] } else { [(403, 1); 2] },
                "{settings} {origin}"
            );
            assert_eq!(ask(by_page(Method::POST, "/v1/shares").body("\x08\x01")).await, (200, 0));
        }
        for (origin, status) in
            [("http://localhost:5173", 200), ("http://[::1]", 200), ("http://localhost.example", 403), ("null", 403)]
        {
            let posted = ask(node.post(format!("myapp={origin}")).header("origin", origin)).await;
            assert_eq!(posted.0, if may_post[1] { 200 } else { status }, "{settings} {origin}");
        }
    }
}

#[tokio::test]
async fn a_stream_pushes_each_block_and_its_roots_if_asked() {
    let node = Node::start("").await;
    let mut streams = Vec::new();
    for path in ["/v1/stream", "/v1/stream?roots"] {
        let response = node.get(path).await;
        assert_eq!([header(&response, "cache-control"), header(&response, "x-accel-buffering")], ["no-store", "no"]);
        streams.push(Frames(response, Vec::new()));
    }
    let height = node.machine.rpc.commit(&crate::support::text("myapp", [7; 20_000])).await;
    let tx = crate::support::unbase64(&node.machine.rpc.json(&format!("/commitment/{height}")).await.unwrap()["tx"]);
    let roots = node.machine.rpc.query(&format!("/roots/{height}")).await.unwrap().1;
    let holds = |frame: &[u8], part: &[u8]| frame.windows(part.len()).any(|window| window == part);
    for (frames, has_roots) in streams.iter_mut().zip([false, true]) {
        let mut has_seen_roots = false;
        until("the block is pushed", async || {
            let frame = frames.next().await;
            has_seen_roots |= holds(&frame, &roots[roots.len() - 32..]);
            holds(&frame, &tx).then_some(())
        })
        .await;
        assert_eq!(has_seen_roots, has_roots);
    }
    assert_eq!(node.figure("streams").await, 2);
    drop(streams);
    node.shows("streams", |open| open == 0).await;
}
