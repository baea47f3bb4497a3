//! HTTP, from `fetch`, in the shape of the few parts of reqwest that the client uses.

use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use js_sys::{Promise, Uint8Array};
use send_wrapper::SendWrapper;
use wasm_bindgen::{JsCast, JsValue, prelude::wasm_bindgen};

use super::promise::settled;
use crate::client::platform::request::{Fault, Way};

#[wasm_bindgen(raw_module = "../request.js")]
extern "C" {
    type Request;
    #[wasm_bindgen(constructor)]
    fn new(url: &str, body: Option<&[u8]>, milliseconds: f64) -> Request;
    #[wasm_bindgen(method)]
    fn status(this: &Request) -> Promise;
    #[wasm_bindgen(method)]
    fn header(this: &Request, name: &str) -> Option<String>;
    #[wasm_bindgen(method)]
    fn chunk(this: &Request) -> Promise;
    #[wasm_bindgen(method)]
    fn abort(this: &Request);

    /// The origin, the path and the query.
    #[wasm_bindgen(catch, js_name = parseUrl)]
    fn parse_url(text: &str, base: Option<&str>) -> Result<Vec<String>, JsValue>;
}

/// JavaScript parses it, which spares the package the tables for international names.
#[derive(Clone, PartialEq)]
pub(crate) struct Url {
    origin: String,
    path: String,
    query: String,
}

impl Url {
    fn resolve(text: &str, base: Option<&str>) -> Result<Self, String> {
        let parts = parse_url(text, base).map_err(super::promise::message)?;
        let [origin, path, query] = parts.try_into().unwrap_or_default();
        Ok(Self { origin, path, query })
    }

    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        Self::resolve(text, None)
    }

    pub(crate) fn join(&self, text: &str) -> Result<Self, String> {
        Self::resolve(text, Some(&self.whole()))
    }

    pub(crate) fn path(&self) -> &str {
        &self.path
    }

    pub(crate) fn set_path(&mut self, path: &str) {
        self.path = path.into();
    }

    pub(crate) fn query(&self) -> Option<&str> {
        Some(&self.query[..]).filter(|query| !query.is_empty())
    }

    fn whole(&self) -> String {
        format!("{}{}{}", self.origin, self.path, self.query)
    }
}

pub(crate) fn origin(url: &Url) -> String {
    url.origin.clone()
}

pub(crate) struct Client {
    timeout: Duration,
}

pub(crate) fn client(way: Way, timeout: Duration) -> Result<Client, Fault> {
    match way.socket {
        Some(_) => Err(Fault::Broken("this package reaches no Unix socket".into())),
        None => Ok(Client { timeout }),
    }
}

impl Client {
    pub(crate) fn get(&self, url: Url) -> RequestBuilder {
        RequestBuilder { url, body: None, timeout: self.timeout }
    }

    pub(crate) fn post(&self, url: Url) -> RequestBuilder {
        self.get(url).body(Bytes::new())
    }
}

pub(crate) struct RequestBuilder {
    url: Url,
    body: Option<Bytes>,
    timeout: Duration,
}

impl RequestBuilder {
    pub(crate) fn body(self, body: Bytes) -> Self {
        Self { body: Some(body), ..self }
    }

    pub(crate) fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub(crate) fn query(mut self, pairs: &[(&str, String)]) -> Self {
        for (name, value) in pairs {
            let joint = if self.url.query.is_empty() { '?' } else { '&' };
            self.url.query += &format!("{joint}{name}={}", String::from(js_sys::encode_uri_component(value)));
        }
        self
    }

    pub(crate) async fn send(self) -> Result<Response, Fault> {
        let milliseconds = self.timeout.as_millis() as f64;
        let request = SendWrapper::new(Request::new(&self.url.whole(), self.body.as_deref(), milliseconds));
        let mut response = Response { request, status: StatusCode::OK };
        let status = settled(response.request.status(), |status| status.as_f64().unwrap_or_default() as u16);
        let status = status.await.map_err(Fault::Broken)?;
        response.status = StatusCode::from_u16(status).map_err(|_| Fault::Redirect("another address".into()))?;
        Ok(response)
    }
}

/// The request ends when this is dropped.
pub(crate) struct Response {
    request: SendWrapper<Request>,
    status: StatusCode,
}

impl Response {
    pub(crate) fn status(&self) -> StatusCode {
        self.status
    }

    pub(crate) fn content_length(&self) -> Option<u64> {
        header(self, "content-length")?.parse().ok()
    }
}

impl Drop for Response {
    fn drop(&mut self) {
        self.request.abort();
    }
}

pub(crate) fn header(response: &Response, name: &str) -> Option<String> {
    response.request.header(name)
}

pub(crate) async fn chunk(response: &mut Response) -> Result<Option<Vec<u8>>, Fault> {
    let chunk = settled(response.request.chunk(), |chunk| Some(chunk.dyn_into::<Uint8Array>().ok()?.to_vec()));
    chunk.await.map_err(Fault::Broken)
}
