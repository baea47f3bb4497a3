//! A running `lazyledger sampler`, and its HTTP API.

use serde_json::Value;

use super::{
    cli::{Running, User},
    http, until,
};

#[derive(Clone)]
pub struct Api(pub String);

impl User {
    pub async fn sampler(&self, flags: &str) -> (Running, Api) {
        let (running, line) = self.start(&format!("sampler --listen 127.0.0.1:0 {flags}")).await;
        (running, Api(line["sampler"].as_str().unwrap().into()))
    }

    /// A sampler that peers can dial, with the address for that.
    pub async fn listening_sampler(&self, flags: &str) -> (Running, Api, String) {
        let (running, line) =
            self.start(&format!("sampler --listen 127.0.0.1:0 --p2p-listen 127.0.0.1:0 {flags}")).await;
        (running, Api(line["sampler"].as_str().unwrap().into()), line["p2p"].as_str().unwrap().into())
    }
}

impl super::devnet::Devnet {
    pub fn api(&self) -> Api {
        Api(self.line["sampler"].as_str().unwrap().into())
    }
}

impl Api {
    pub async fn try_get(&self, path: &str) -> (u16, Value) {
        let response = http().get(format!("{}{path}", self.0)).send().await.unwrap();
        (response.status().as_u16(), response.json().await.unwrap())
    }

    pub async fn get(&self, path: &str) -> Value {
        let (status, body) = self.try_get(path).await;
        assert_eq!(status, 200, "{path}: {body}");
        body
    }

    pub fn post(&self, path: &str, body: impl Into<reqwest::Body>) -> reqwest::RequestBuilder {
        http().post(format!("{}{path}", self.0)).body(body)
    }

    /// Waits for the verdict, and returns the block's report.
    pub async fn finds(&self, height: u64, verdict: &str) -> Value {
        let report = async || {
            Some(self.try_get(&format!("/v1/blocks/{height}")).await.1).filter(|report| report["verdict"] == verdict)
        };
        until(&format!("block {height} is {verdict}"), report).await
    }

    pub async fn accepted(&self) -> u64 {
        self.get("/v1/status").await["accepted_height"].as_u64().unwrap()
    }

    pub async fn accepts(&self, height: u64) {
        until(&format!("{height} is accepted"), async || (self.accepted().await >= height).then_some(())).await;
    }

    pub async fn stream(&self, path: &str, last_event: Option<u64>) -> Events {
        let request = last_event
            .into_iter()
            .fold(http().get(format!("{}{path}", self.0)), |request, id| request.header("last-event-id", id));
        Events(request.send().await.unwrap().error_for_status().unwrap(), String::new())
    }
}

pub struct Events(reqwest::Response, String);

impl Events {
    /// The next event's name, id and data.
    pub async fn next(&mut self) -> (String, u64, Value) {
        loop {
            let Some((event, rest)) =
                self.1.split_once("\n\n").map(|(event, rest)| (event.to_string(), rest.to_string()))
            else {
                self.1 += std::str::from_utf8(&self.0.chunk().await.unwrap().unwrap()).unwrap();
                continue;
            };
            self.1 = rest;
            let field = |name| event.lines().find_map(|line| line.strip_prefix(name));
            if let Some(data) = field("data: ") {
                return (
                    field("event: ").unwrap().into(),
                    field("id: ").unwrap().parse().unwrap(),
                    serde_json::from_str(data).unwrap(),
                );
            }
        }
    }
}
