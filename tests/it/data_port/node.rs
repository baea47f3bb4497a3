//! A node with its data port open, and ways to call it from any loopback address.

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;
use reqwest::{RequestBuilder, Response};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
};

use crate::support::{
    cluster::{Machine, validators},
    data, http, text, until,
};

pub struct Node {
    pub machine: Machine,
    pub url: String,
    pub metrics: String,
}

/// 127.0.0.`last`. All but 1 count as the public.
pub fn loopback(last: u8) -> IpAddr {
    [127, 0, 0, last].into()
}

pub fn from(last: u8) -> reqwest::Client {
    let builder = reqwest::Client::builder().no_proxy().timeout(std::time::Duration::from_secs(60));
    builder.local_address(loopback(last)).build().unwrap()
}

pub fn header<'a>(response: &'a Response, name: &str) -> &'a str {
    response.headers().get(name).map_or("", |value| value.to_str().unwrap())
}

/// The status and the code.
pub fn outcome(response: &Response) -> (u16, u32) {
    (response.status().as_u16(), header(response, "lazyledger-code").parse().expect("every response has a code"))
}

pub async fn ask(request: RequestBuilder) -> (u16, u32) {
    let response = request.send().await.unwrap();
    let outcome = outcome(&response);
    response.bytes().await.unwrap();
    outcome
}

/// Everything that comes until the server ends the connection.
pub async fn rest(stream: &mut TcpStream) -> String {
    let mut bytes = Vec::new();
    let reading = tokio::time::timeout(std::time::Duration::from_secs(60), stream.read_to_end(&mut bytes));
    _ = reading.await.expect("the server kept the connection");
    String::from_utf8_lossy(&bytes).into()
}

/// The head of the next response.
pub async fn head(stream: &mut TcpStream) -> String {
    let mut bytes = Vec::new();
    while !bytes.ends_with(b"\r\n\r\n") {
        bytes.push(stream.read_u8().await.unwrap());
    }
    String::from_utf8(bytes).unwrap()
}

pub fn get(path: &str) -> String {
    format!("GET {path} HTTP/1.1\r\nhost: node\r\n\r\n")
}

pub fn post_head(length: usize) -> String {
    format!("POST /v1/transactions HTTP/1.1\r\nhost: node\r\ncontent-length: {length}\r\n\r\n")
}

impl Node {
    /// `settings` go into its lazyledger.toml.
    pub async fn start(settings: &str) -> Self {
        let mut machine = validators(1, "").await.remove(0);
        let ports = "data_listen = '127.0.0.1:0'\nmetrics_listen = '127.0.0.1:0'";
        machine.user.write("config/lazyledger.toml", format!("{ports}\n{settings}"));
        let line = machine.start("").await;
        machine.rpc.reaches(2).await;
        let [url, metrics] = ["data", "metrics"].map(|name| line[name].as_str().unwrap().into());
        Self { machine, url, metrics }
    }

    pub fn at(&self, path: &str) -> String {
        format!("{}{path}", self.url)
    }

    pub async fn get(&self, path: &str) -> Response {
        http().get(self.at(path)).send().await.unwrap()
    }

    pub fn post(&self, body: impl Into<Bytes>) -> RequestBuilder {
        http().post(self.at("/v1/transactions")).body(body.into())
    }

    /// Commits a blob of 1 MB, and returns the path of an answer that holds it.
    pub async fn large_answer(&self) -> String {
        let height = self.machine.rpc.commit(&text("myapp", data(1, 1_000_000))).await;
        self.machine.rpc.reaches(height + 1).await;
        format!("/v1/query/namespace/{height}/myapp")
    }

    /// A connection with little room for what it has not read, on which `sent` has been sent.
    pub async fn dial(&self, last: u8, sent: impl AsRef<[u8]>) -> TcpStream {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(2048).unwrap();
        socket.bind(SocketAddr::new(loopback(last), 0)).unwrap();
        let mut stream = socket.connect(self.url.trim_start_matches("http://").parse().unwrap()).await.unwrap();
        stream.write_all(sent.as_ref()).await.unwrap();
        stream
    }

    pub async fn figure(&self, name: &str) -> u64 {
        let page = http().get(format!("{}/metrics", self.metrics)).send().await.unwrap().text().await.unwrap();
        let start = format!("lazyledger_node_data_{name} ");
        page.lines().find_map(|line| line.strip_prefix(&start)).expect(name).parse().unwrap()
    }

    pub async fn shows(&self, name: &str, holds: impl Fn(u64) -> bool) {
        until(&format!("{name} is as expected"), async || holds(self.figure(name).await).then_some(())).await;
    }
}

/// A stream's body, frame by frame.
pub struct Frames(pub Response, pub Vec<u8>);

impl Frames {
    pub async fn next(&mut self) -> Vec<u8> {
        loop {
            let mut rest = &self.1[..];
            if let Ok(length) = prost::decode_length_delimiter(&mut rest)
                && let Some((frame, rest)) = rest.split_at_checked(length)
            {
                let frame = frame.to_vec();
                self.1 = rest.to_vec();
                return frame;
            }
            self.1.extend(self.0.chunk().await.unwrap().expect("the stream ended"));
        }
    }
}
