//! A data port that stands before a real one, and lies as a test tells it to. It has no stream, and takes no shares.

use std::sync::Arc;

use axum::{
    Router,
    body::Bytes,
    http::{Method, StatusCode, Uri},
    response::{IntoResponse, Response},
};
use lazyledger::chain::{Query, QueryCode};
use parking_lot::Mutex;
use tokio::{net::TcpListener, task::JoinHandle};

use crate::support::http;

pub enum Act {
    Pass,
    Answer(Vec<u8>),
    /// Answers this query instead.
    Swap(Query),
    /// Changes some bits near the end of the answer.
    Garble,
    Refuse(QueryCode),
}

/// For a query, or `None` for a signed block.
type Rule = Arc<dyn Fn(Option<Query>) -> Act + Send + Sync>;

pub struct Front {
    pub url: String,
    rule: Arc<Mutex<Rule>>,
    task: JoinHandle<()>,
}

fn answer(code: u32, body: Vec<u8>) -> Response {
    let open = [("access-control-allow-origin", "*"), ("access-control-expose-headers", "*")];
    (open, [("lazyledger-code", code.to_string())], body).into_response()
}

async fn relay(upstream: &str, rule: Rule, method: Method, path: &str, body: Bytes) -> Response {
    let act = match path.strip_prefix("/v1/query") {
        Some(query) => rule(query.parse().ok()),
        None if path.starts_with("/v1/blocks/") => rule(None),
        None if path == "/v1/transactions" => Act::Pass,
        None => return StatusCode::NOT_FOUND.into_response(),
    };
    let path = match act {
        Act::Answer(value) => return answer(0, value),
        Act::Refuse(code) => return answer(code as u32, b"no".into()),
        Act::Swap(ref query) => format!("/v1/query{query}"),
        Act::Pass | Act::Garble => path.into(),
    };
    let Ok(response) = http().request(method, format!("{upstream}{path}")).body(body).send().await else {
        return StatusCode::BAD_GATEWAY.into_response();
    };
    let code = response.headers()["lazyledger-code"].to_str().unwrap().parse().unwrap();
    let mut value = response.bytes().await.unwrap().to_vec();
    if let Act::Garble = act {
        value.iter_mut().rev().skip(20).step_by(40).take(12).for_each(|byte| *byte ^= 1);
    }
    answer(code, value)
}

impl Front {
    pub async fn before(upstream: &str) -> Self {
        let rule: Arc<Mutex<Rule>> = Arc::new(Mutex::new(Arc::new(|_| Act::Pass)));
        let (upstream, shared) = (upstream.to_string(), rule.clone());
        let handle = async move |method: Method, uri: Uri, body: Bytes| {
            let rule = shared.lock().clone();
            relay(&upstream, rule, method, uri.path(), body).await
        };
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let task = tokio::spawn(async { axum::serve(listener, Router::new().fallback(handle)).await.unwrap() });
        Self { url, rule, task }
    }

    pub fn set(&self, rule: impl Fn(Option<Query>) -> Act + Send + Sync + 'static) {
        *self.rule.lock() = Arc::new(rule);
    }
}

impl Drop for Front {
    fn drop(&mut self) {
        self.task.abort();
    }
}
