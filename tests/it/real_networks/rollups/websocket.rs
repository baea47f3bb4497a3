//! Celestia's calls on a WebSocket: who may open one, its limits, and what a subscriber is told.

use std::time::Duration;

use celestia_rpc::{BlobClient, Client, TxConfig};
use futures::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::{net::TcpStream, time::timeout};
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream, connect_async,
    tungstenite::{Error, Message, client::IntoClientRequest},
};

use crate::support::{
    base64, blob,
    cli::User,
    data,
    devnet::{Devnet, Rpc},
    http,
    mock::{Data, Mock, Part},
    ns,
    proxy::{Act, Proxy},
    sampler::Api,
    unbase64, until,
};

const PATIENCE: Duration = Duration::from_secs(60);

pub struct Socket(WebSocketStream<MaybeTlsStream<TcpStream>>);

impl Socket {
    /// Fails with the status of the refusal.
    pub async fn try_open(api: &Api, headers: &[(&'static str, &str)]) -> Result<Self, u16> {
        let mut request = api.0.replace("http:", "ws:").into_client_request().unwrap();
        for (name, value) in headers {
            request.headers_mut().insert(*name, value.parse().unwrap());
        }
        match timeout(PATIENCE, connect_async(request)).await.unwrap() {
            Ok((socket, _)) => Ok(Self(socket)),
            Err(Error::Http(response)) => Err(response.status().as_u16()),
            Err(error) => panic!("{error}"),
        }
    }

    pub async fn open(api: &Api) -> Self {
        Self::try_open(api, &[]).await.unwrap()
    }

    async fn send(&mut self, id: impl Into<Value>, method: &str, params: Value) {
        let request = json!({ "jsonrpc": "2.0", "id": id.into(), "method": method, "params": params });
        self.0.send(Message::text(request.to_string())).await.unwrap();
    }

    /// The next message. A closing frame is given as its `code` and `reason`.
    async fn next(&mut self) -> Value {
        let read = async {
            loop {
                match self.0.next().await.unwrap().unwrap() {
                    Message::Text(text) => return serde_json::from_str(&text).unwrap(),
                    Message::Close(Some(end)) => return json!({ "code": u16::from(end.code), "reason": *end.reason }),
                    _ => {}
                }
            }
        };
        timeout(PATIENCE, read).await.unwrap()
    }

    async fn subscribe(&mut self, id: u64) -> Value {
        self.send(id, "blob.Subscribe", json!([base64(ns("myapp").as_bytes())])).await;
        self.next().await
    }

    /// The next value of a subscription.
    async fn event(&mut self) -> Value {
        let mut notice = self.next().await;
        assert_eq!(notice["method"], "xrpc.ch.val", "{notice}");
        notice["params"][1].take()
    }
}

#[track_caller]
fn fails_with(answer: &Value, words: &str) {
    assert!(answer["error"]["message"].to_string().contains(words), "expected {words:?} in {answer}");
}

fn saying(words: &'static str) -> Data {
    Data::sound(&[blob("myapp", words)])
}

#[tokio::test]
async fn the_celestia_rpc_crate_subscribes() {
    let devnet = Devnet::with_sampler("").await;
    let client = Client::new(&devnet.api().0.replace("http:", "ws:"), None, None, None).await.unwrap();
    let namespace = celestia_types::nmt::Namespace::new_v0(b"myapp").unwrap();
    let mut events = client.blob_subscribe(namespace);
    let mut next = async || timeout(PATIENCE, events.next()).await.unwrap().unwrap().unwrap();
    let first = next().await.height;
    let sent = celestia_types::Blob::new(namespace, data(1, 5_000), None).unwrap();
    let height = client.blob_submit(&[sent], TxConfig::default()).await.unwrap();
    for expected in first + 1..=height {
        let event = next().await;
        assert_eq!((event.height, event.blobs.is_some()), (expected, expected == height));
        assert_eq!(event.blobs, client.blob_get_all(expected, &[namespace]).await.unwrap());
    }
}

#[tokio::test]
async fn one_address_has_the_calls_and_no_socket_so_that_ev_node_polls() {
    let (mock, user) = (Mock::start(saying("hello")).await, User::new());
    let (_sampler, api) = user.sampler(&mock.flags()).await;
    let polling = Api(format!("{}/polling", api.0));
    assert_eq!(Socket::try_open(&polling, &[]).await.err(), Some(405));
    let blobs = Rpc(polling.0).call("blob.GetAll", json!([2, [base64(ns("myapp").as_bytes())]])).await;
    assert_eq!(unbase64(&blobs[0]["data"]), b"hello");
}

#[tokio::test]
async fn other_origins_and_callers_without_the_token_get_no_socket() {
    let (mock, open, guarded) = (Mock::start(saying("hello")).await, User::new(), User::new());
    let (_open, api) = open.sampler(&mock.flags()).await;
    let refusal = async |api: &Api, headers: &[(&'static str, &str)]| Socket::try_open(api, headers).await.err();
    assert_eq!(refusal(&api, &[("origin", "https://evil.example")]).await, Some(403));
    assert_eq!(refusal(&api, &[("origin", "http://evil.example"), ("host", "evil.example")]).await, Some(403));
    assert_eq!(refusal(&api, &[("origin", &api.0)]).await, None);

    let (_guarded, api) = guarded.sampler(&format!("{} --token secret", mock.flags())).await;
    let token = ("authorization", "Bearer secret");
    assert_eq!(refusal(&api, &[]).await, Some(401));
    assert_eq!(refusal(&Api(format!("{}//", api.0)), &[]).await, Some(401));
    assert_eq!(refusal(&api, &[("authorization", "Bearer secre")]).await, Some(401));
    assert_eq!(refusal(&api, &[token, ("origin", "https://evil.example")]).await, Some(403));
    assert_eq!(refusal(&api, &[token]).await, None);
    let page = http().get(&api.0).header("upgrade", "h2c").send().await.unwrap();
    assert!(page.text().await.unwrap().contains("<html"), "the page needs no token, whatever else is offered");
}

#[tokio::test]
async fn a_subscriber_waits_at_a_withheld_block_and_is_closed_at_a_fraud() {
    let (mock, user) = (Mock::start(saying("hello")).await, User::new());
    let (_sampler, api) = user.sampler(&mock.flags()).await;
    api.accepts(3).await;
    let mut socket = Socket::open(&api).await;
    assert_eq!(socket.subscribe(1).await["result"], 1);
    mock.chain().sign(4, saying("late")).withhold(4, Part::Samples).sign_empty(5..=5);
    api.finds(4, "unavailable").await;
    api.finds(5, "available").await;
    mock.chain().release(4, Part::Samples);
    let event = socket.event().await;
    assert!(event["Height"] == 4 && unbase64(&event["Blobs"][0]["data"]) == b"late", "{event}");
    assert_eq!(socket.event().await, json!({ "Blobs": null, "Height": 5 }));

    mock.chain().sign_empty(6..=6).put_in_history(4, saying("other")).sign_empty(7..=80);
    let end = loop {
        let message = socket.next().await;
        if message["method"] != "xrpc.ch.val" {
            break message;
        }
    };
    assert_eq!(end, json!({ "code": 4409, "reason": "a fraud has voided the heights from 4; undo them" }));
    fails_with(&Socket::open(&api).await.subscribe(1).await, "fraud");
}

#[tokio::test]
async fn a_subscriber_is_closed_at_a_fraud_that_it_has_not_reached() {
    let (mock, user) = (Mock::start(saying("hello")).await, User::new());
    let (_sampler, api) = user.sampler(&mock.flags()).await;
    api.accepts(3).await;
    let mut socket = Socket::open(&api).await;
    socket.subscribe(1).await;
    mock.chain().sign(4, saying("late")).withhold(4, Part::Samples);
    api.finds(4, "unavailable").await;
    mock.chain().sign_empty(5..=5).put_in_history(4, saying("other")).sign_empty(6..=80);
    assert_eq!(socket.next().await["code"], 4409);
}

#[tokio::test]
async fn a_slow_subscriber_misses_nothing_and_holds_up_nobody() {
    let devnet = Devnet::with_sampler("").await;
    let (api, mut heights) = (devnet.api(), Vec::new());
    let mut socket = Socket::open(&api).await;
    socket.subscribe(1).await;
    let mut last = socket.event().await["Height"].as_u64().unwrap();
    // Far more than the system's buffers take.
    for seed in 0..8 {
        let receipt = api.post("/v1/namespaces/myapp", data(seed, 1 << 20)).send().await.unwrap();
        heights.push(receipt.json::<Value>().await.unwrap()["height"].as_u64().unwrap());
    }
    api.accepts(heights[7] + 3).await;
    for (seed, height) in (0..).zip(heights) {
        while last < height {
            let event = socket.event().await;
            last += 1;
            assert_eq!(event["Height"], last);
            assert!(last < height || unbase64(&event["Blobs"][0]["data"]) == data(seed, 1 << 20));
        }
    }
}

#[tokio::test]
async fn past_each_limit_a_socket_is_told_so_and_what_is_cancelled_makes_room() {
    let (mock, user) = (Mock::start(saying("hello")).await, User::new());
    let proxy = Proxy::before(&mock.rpc).await;
    let (_sampler, api) = user.sampler(&format!("--genesis {} --rpc {}", mock.genesis(), proxy.url)).await;
    api.accepts(3).await;
    let mut socket = Socket::open(&api).await;
    for junk in
        ["", "{", "[]", "7", r#"{"method":"blob.Subscribe"}"#, r#"{"id":1,"method":"blob.Subscribe","params":7}"#]
    {
        socket.0.send(Message::binary(junk)).await.unwrap();
        assert!(socket.next().await["error"].is_object(), "{junk}");
    }

    proxy.on("/namespace", |_| Act::Silence);
    for id in 0..=32 {
        socket.send(id, "blob.GetAll", json!([2, [base64(ns("myapp").as_bytes())]])).await;
    }
    let refused = socket.next().await;
    assert_eq!(refused["id"], 32);
    fails_with(&refused, "too many requests");
    socket.send(Value::Null, "xrpc.cancel", json!([5])).await;
    let cancelled = socket.next().await;
    assert_eq!(cancelled["id"], 5);
    fails_with(&cancelled, "context canceled");

    let mut socket = Socket::open(&api).await;
    for id in 1..=256 {
        assert_eq!(socket.subscribe(1000 + id).await["result"], id);
    }
    fails_with(&socket.subscribe(1).await, "too many streams and subscriptions");
    socket.send(Value::Null, "xrpc.cancel", json!([1007])).await;
    assert_eq!(socket.next().await, json!({ "jsonrpc": "2.0", "method": "xrpc.ch.close", "params": [7] }));
    socket.send(2, "blob.Unsubscribe", json!([9])).await;
    assert_eq!([&socket.next().await["result"], &socket.next().await["params"]], [&json!(true), &json!([9])]);
    assert_eq!(socket.subscribe(3).await["result"], 257);
    drop(socket);
    let mut socket = Socket::open(&api).await;
    for id in 0..256 {
        until("a closed socket's places are free", async || socket.subscribe(id).await["result"].as_u64()).await;
    }

    // The frame's head announces too much, and the socket is closed before the rest is sent.
    let head = [&[0x81, 0xFF][..], &((32_u64 << 20) + 1).to_be_bytes(), &[0; 4]].concat();
    tokio::io::AsyncWriteExt::write_all(socket.0.get_mut(), &head).await.unwrap();
    assert!(socket.next().await["reason"].to_string().contains("over 33554432 bytes"));
}
