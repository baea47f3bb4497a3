//! The server does what docs/data-port.json says, and nothing else.

use std::collections::BTreeSet;

use lazyledger::da::Hash;
use reqwest::{Method, Response};
use serde_json::Value;

use super::node::{Node, from, header, outcome};
use crate::{
    api::conforms,
    support::{http, until},
};

/// Those that are the same on every response, and HTTP's own.
const UNLISTED: [&str; 7] = [
    "access-control-allow-origin",
    "access-control-expose-headers",
    "connection",
    "content-length",
    "content-type",
    "transfer-encoding",
    "x-accel-buffering",
];

pub fn document() -> Value {
    serde_json::from_str(include_str!("../../../docs/data-port.json")).unwrap()
}

/// Holds a response to what the file says of that route and status, and returns the status.
pub async fn is_as_described(route: &str, response: Response) -> u16 {
    let (document, (status, code)) = (document(), outcome(&response));
    let operation = document["paths"][route].as_object().unwrap().values().next().unwrap();
    let listed = &operation["responses"][status.to_string()];
    let described = listed["$ref"].as_str().map_or(listed, |name| document.pointer(&name[1..]).unwrap());
    assert_eq!(described["x-code"], code, "{route}: {status}");
    let sent = response.headers().keys().map(|name| name.as_str()).filter(|name| !UNLISTED.contains(name));
    assert!(
        described["headers"].as_object().unwrap().keys().eq(sent.collect::<BTreeSet<_>>()),
        "{route}: {response:?}"
    );
    let caching = &document["components"]["headers"]["cache-control"]["schema"];
    conforms(&document, caching, &header(&response, "cache-control").into(), route);
    let media = header(&response, "content-type").split(';').next().unwrap();
    let content = described["content"].get(media).unwrap_or_else(|| panic!("{route}: {status} as {media}"));
    if media == "application/json" {
        let value: Value = response.json().await.unwrap();
        conforms(&document, &content["schema"], &value, route);
    }
    status
}

#[tokio::test]
async fn the_routes_are_those_of_the_file_and_answer_as_it_says() {
    let (node, document) = (Node::start("").await, document());
    assert_eq!(node.get("/openapi.json").await.json::<Value>().await.unwrap(), document);
    until("it is healthy", async || node.get("/health").await.error_for_status().ok()).await;
    let mut described = BTreeSet::new();
    for (route, operations) in document["paths"].as_object().unwrap() {
        for method in [Method::GET, Method::POST, Method::PUT, Method::DELETE, Method::PATCH] {
            let operation = operations.get(method.as_str().to_lowercase());
            let example = operations["get"]["parameters"][0]["example"].as_str().unwrap_or_default();
            let url = node.at(&route.split_once('{').map_or(route.clone(), |(start, _)| format!("{start}{example}")));
            let body = operations["post"]["requestBody"]["content"]["application/octet-stream"]["example"].as_str();
            let body = body.filter(|_| method == Method::POST).unwrap_or_default().to_string();
            let response = http().request(method.clone(), &url).body(body).send().await.unwrap();
            if operation.is_none() {
                assert_eq!(outcome(&response), (405, 1), "{method} {route}");
                continue;
            }
            assert_eq!(is_as_described(route, response).await, 200, "{route}");
            assert_eq!(http().head(&url).send().await.unwrap().status() == 200, method == Method::GET);
            described.insert(format!("{method} {route}"));
        }
    }
    // The server lists them from the table that it routes by.
    let advice = node.get("/nowhere").await.text().await.unwrap();
    assert_eq!(
        advice.split_once("which has ").unwrap().1.split(", ").map(String::from).collect::<BTreeSet<_>>(),
        described
    );
}

#[tokio::test]
async fn refusals_are_as_the_file_says() {
    let mut node = Node::start("retain_blocks = 5\ndata.per_address.requests_per_second = 1").await;
    node.machine.rpc.reaches(12).await;
    until("block 1 is pruned", async || (node.machine.rpc.query("/roots/1").await?.0 == 3).then_some(())).await;
    let missing = format!("tx/{}", Hash::of(b"never"));
    for (path, status) in [("roots/0", 400), ("roots/999999", 425), ("roots/1", 410), (&missing, 404)] {
        for route in ["/v1/query/{path}", "/v1/query/json/{path}"] {
            assert_eq!(is_as_described(route, node.get(&route.replace("{path}", path)).await).await, status);
        }
    }
    for (height, status) in [("0", 400), ("999999", 425)] {
        assert_eq!(
            is_as_described("/v1/blocks/{height}", node.get(&format!("/v1/blocks/{height}")).await).await,
            status
        );
    }
    let by_page = node.post("myapp=hello").header("origin", "https://app.example");
    for (request, status) in
        [(by_page, 403), (node.post(vec![0; 9 << 20]), 413), (node.post("junk"), 422), (node.post(""), 422)]
    {
        assert_eq!(is_as_described("/v1/transactions", request.send().await.unwrap()).await, status);
    }
    for (body, status) in
        [(vec![], 400), (b"junk".to_vec(), 400), (b"\x08\xFF\x7F\x12\x01x".to_vec(), 400), (vec![0; 3 << 20], 413)]
    {
        let response = http().post(node.at("/v1/shares")).body(body).send().await.unwrap();
        assert_eq!(is_as_described("/v1/shares", response).await, status);
    }
    let caller = from(2);
    until("a limit is reached", async || {
        let response = caller.get(node.at("/v1/standing")).send().await.unwrap();
        (is_as_described("/v1/standing", response).await == 429).then_some(())
    })
    .await;

    node.machine.consensus = None;
    until("it is unhealthy", async || {
        (is_as_described("/health", node.get("/health").await).await == 503).then_some(())
    })
    .await;
    assert_eq!(is_as_described("/v1/transactions", node.post("myapp=late").send().await.unwrap()).await, 500);
    is_as_described("/v1/standing", node.get("/v1/standing").await).await;
    is_as_described("/v1/blocks/{height}", node.get("/v1/blocks/latest").await).await;
}
