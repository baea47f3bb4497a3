//! A server that stands before a real node and misbehaves as a test tells it to.

use std::{sync::Arc, time::Duration};

use axum::{
    Json, Router,
    body::{Body, Bytes},
    extract::State,
    http::{HeaderMap, StatusCode, Uri},
    response::{IntoResponse, Response},
};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{base64, devnet::Rpc, http, unbase64};

pub struct Call {
    pub method: String,
    /// The query's path, for `abci_query`.
    pub path: String,
    pub params: Value,
    pub uri: Uri,
    pub headers: HeaderMap,
}

pub type Change<T> = Box<dyn FnOnce(&mut T) + Send>;

pub enum Act {
    Pass,
    /// Answers another question instead.
    Swap(Value),
    /// Changes the result.
    Result(Change<Value>),
    /// Changes a query's value.
    Value(Change<Vec<u8>>),
    /// Changes the answer's text, which then need not be JSON.
    Text(Change<String>),
    /// Answers truly, after this long.
    Late(Duration),
    /// Passes the call on, and loses the answer.
    Lose,
    /// Swaps, then changes the value.
    Both(Box<Act>, Change<Vec<u8>>),
    /// Answers a query with this code.
    Refuse(u32),
    /// Answers by itself, as a gateway does.
    Respond(Response),
    /// Passes the call to another node.
    Elsewhere(Rpc),
    Silence,
    Endless,
}

pub type Misdeed = Box<dyn Fn(&Call) -> Act + Send + Sync>;
type Rule = Arc<dyn Fn(&Call) -> Act + Send + Sync>;

struct Shared {
    upstream: Mutex<Rpc>,
    rule: Mutex<Rule>,
    /// The path or method of every call.
    seen: Mutex<Vec<String>>,
}

pub struct Proxy {
    pub url: String,
    shared: Arc<Shared>,
    task: tokio::task::JoinHandle<()>,
}

impl Proxy {
    pub async fn before(upstream: &Rpc) -> Self {
        let shared = Arc::new(Shared {
            upstream: Mutex::new(upstream.clone()),
            rule: Mutex::new(Arc::new(|_| Act::Pass)),
            seen: Mutex::default(),
        });
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let router =
            Router::new().fallback(handle).layer(axum::extract::DefaultBodyLimit::disable()).with_state(shared.clone());
        Self { url, shared, task: tokio::spawn(async { axum::serve(listener, router).await.unwrap() }) }
    }

    pub fn set(&self, rule: impl Fn(&Call) -> Act + Send + Sync + 'static) {
        *self.shared.rule.lock() = Arc::new(rule);
    }

    /// Applies `act` to the calls whose path or method starts so, and passes all others.
    pub fn on(&self, start: &str, act: impl Fn(&Call) -> Act + Send + Sync + 'static) {
        let start = start.to_string();
        self.set(
            move |call| {
                if call.path.starts_with(&start) || call.method.starts_with(&start) { act(call) } else { Act::Pass }
            },
        );
    }

    pub fn point_at(&self, upstream: &Rpc) {
        *self.shared.upstream.lock() = upstream.clone();
    }

    pub fn be_honest(&self) {
        self.set(|_| Act::Pass);
    }

    pub fn seen(&self, start: &str) -> Vec<String> {
        self.shared.seen.lock().iter().filter(|seen| seen.starts_with(start)).cloned().collect()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub fn other_path(path: String) -> Act {
    Act::Swap(json!({ "path": path }))
}

async fn handle(State(shared): State<Arc<Shared>>, uri: Uri, headers: HeaderMap, body: Bytes) -> Response {
    let mut upstream = shared.upstream.lock().clone();
    let Ok(mut request) = serde_json::from_slice::<Value>(&body) else {
        let form =
            http().post(format!("{}{uri}", upstream.0)).header("content-type", &headers["content-type"]).body(body);
        return Body::from(form.send().await.unwrap().bytes().await.unwrap()).into_response();
    };
    let text = |value: &Value| value.as_str().unwrap_or_default().to_string();
    let call = Call {
        method: text(&request["method"]),
        path: text(&request["params"]["path"]),
        params: request["params"].clone(),
        uri,
        headers,
    };
    shared.seen.lock().push(if call.path.is_empty() { call.method.clone() } else { call.path.clone() });
    let rule = shared.rule.lock().clone();
    let (before, act) = match rule(&call) {
        Act::Both(swap, change) => (*swap, Act::Value(change)),
        Act::Swap(params) => (Act::Swap(params), Act::Pass),
        Act::Refuse(code) => {
            return Json(json!({ "jsonrpc": "2.0", "id": 1, "result": { "response": { "code": code } } }))
                .into_response();
        }
        Act::Respond(response) => return response,
        Act::Elsewhere(other) => {
            upstream = other;
            (Act::Pass, Act::Pass)
        }
        Act::Silence => return std::future::pending().await,
        Act::Endless => {
            return Body::from_stream(futures::stream::repeat_with(|| std::io::Result::Ok(vec![b' '; 1 << 16])))
                .into_response();
        }
        act => (Act::Pass, act),
    };
    if let Act::Swap(params) = before {
        request["params"] = params;
    }
    let Some(mut answer) = upstream.post(&request).await else { return StatusCode::BAD_GATEWAY.into_response() };
    match act {
        Act::Lose => return StatusCode::BAD_GATEWAY.into_response(),
        Act::Late(delay) => tokio::time::sleep(delay).await,
        Act::Text(change) => {
            let mut text = answer.to_string();
            change(&mut text);
            return ([("content-type", "application/json")], text).into_response();
        }
        Act::Result(change) if answer["error"].is_null() => change(&mut answer["result"]),
        Act::Value(change) if answer["result"]["response"]["code"] == 0 => {
            let field = &mut answer["result"]["response"]["value"];
            let mut value = if field.is_null() { vec![] } else { unbase64(field) };
            change(&mut value);
            *field = base64(value).into();
        }
        _ => {}
    }
    Json(answer).into_response()
}
