//! HTTP to one server, through whatever stands before it.
//!
//! tendermint-rpc's HTTP client is not used: that one has no cap on an answer's size, and drops the body of an error.

use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use reqwest::{
    RequestBuilder, Response, StatusCode,
    header::{CONTENT_TYPE, HeaderName, LOCATION, RETRY_AFTER},
};
use serde::de::DeserializeOwned;
use tokio::{
    sync::Semaphore,
    time::{Instant, timeout},
};

use super::{address::Address, answers, throttle::Throttle};
use crate::client::error::{ClientError, Result};

const USER_AGENT: &str = concat!("lazyledger/", env!("CARGO_PKG_VERSION"));
/// Every response of a data port has this header, and none of CometBFT's.
const CODE: HeaderName = HeaderName::from_static("lazyledger-code");
/// What a cache that passes on no POST may say to one.
const NO_POSTS: [StatusCode; 3] = [StatusCode::FORBIDDEN, StatusCode::NOT_FOUND, StatusCode::METHOD_NOT_ALLOWED];
/// To one server at once. Each takes a connection, and further ones wait.
const MAX_REQUESTS: usize = 128;
const PROBE_ANSWER: usize = 64 << 10;

/// What stands at an address. It is asked as a CometBFT until it shows otherwise, which costs a CometBFT nothing.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Unknown,
    CometBft,
    DataPort,
}

pub(super) struct Answer {
    pub(super) status: StatusCode,
    /// A data port's query code.
    code: Option<u32>,
    pub(super) body: Vec<u8>,
}

/// Why a request brought no result. None of these is held against a server: any may be a proxy's doing.
#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("timed out")]
    TimedOut,
    #[error("{0}; is the chain running there?")]
    NoConnection(String),
    #[error("{0}; to trust a private authority, name its certificate in SSL_CERT_FILE")]
    Certificate(String),
    #[error("{0}")]
    Broken(String),
    #[error("it limits the rate of requests (HTTP 429), and the wait is longer than --request-timeout")]
    Limited,
    #[error("it redirects to {0}; if that is the server, give that address")]
    Redirect(String),
    #[error("the answer is longer than the limit of {0} bytes")]
    TooLong(usize),
    #[error("HTTP {0}")]
    Status(StatusCode),
    #[error("not a CometBFT answer: {0}")]
    Garbled(String),
    /// In CometBFT's own words.
    #[error("{0}")]
    Error(String),
}

impl From<reqwest::Error> for Fault {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let deepest = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source()).last();
        let cause = deepest.map(ToString::to_string).unwrap_or_default();
        if error.is_timeout() {
            Self::TimedOut
        } else if !error.is_connect() {
            Self::Broken(cause)
        } else if cause.contains("certificate") {
            Self::Certificate(cause)
        } else {
            Self::NoConnection(cause)
        }
    }
}

pub(super) struct Line {
    pub(super) address: Address,
    pub(super) throttle: Throttle,
    pub(super) http: reqwest::Client,
    timeout: Duration,
    kind: Mutex<Kind>,
    seats: Semaphore,
}

fn header(response: &Response, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

impl Line {
    pub(super) fn new(address: Address, timeout: Duration) -> Result<Self> {
        let mut builder = reqwest::Client::builder()
            .timeout(timeout)
            .user_agent(USER_AGENT)
            .redirect(reqwest::redirect::Policy::none())
            // Reading the system's store takes longer than most commands do.
            .tls_built_in_native_certs(address.url.scheme() == "https" && !address.is_own)
            .danger_accept_invalid_certs(address.is_own);
        if address.is_own || address.is_loopback() {
            builder = builder.no_proxy();
        }
        if let Some(socket) = &address.socket {
            builder = builder.unix_socket(socket.clone());
        }
        let http = builder.build().map_err(|error| ClientError::Input(format!("{address}: {}", Fault::from(error))))?;
        Ok(Self {
            address,
            throttle: Throttle::default(),
            http,
            timeout,
            kind: Kind::Unknown.into(),
            seats: Semaphore::new(MAX_REQUESTS),
        })
    }

    pub(super) fn kind(&self) -> Kind {
        *self.kind.lock()
    }

    pub(super) fn is_data_port(&self) -> bool {
        self.kind() == Kind::DataPort
    }

    pub(super) fn json(&self, body: &Bytes) -> RequestBuilder {
        self.http.post(self.address.url.clone()).header(CONTENT_TYPE, "application/json").body(body.clone())
    }

    /// Sends again for as long as the server says to wait, and the time-out allows.
    async fn respond(&self, request: impl Fn() -> RequestBuilder) -> std::result::Result<Response, Fault> {
        let deadline = Instant::now() + self.timeout;
        while self.throttle.turn(deadline).await {
            let response = request().send().await?;
            let (status, retry_after) = (response.status(), header(&response, RETRY_AFTER));
            let is_told_to_wait = status == StatusCode::SERVICE_UNAVAILABLE && retry_after.is_some();
            if status != StatusCode::TOO_MANY_REQUESTS && !is_told_to_wait {
                self.throttle.answered();
                return Ok(response);
            }
            if self.throttle.refused(retry_after) {
                tracing::warn!(server = %self.address, "the server limits the rate of requests, so this goes more slowly");
            }
        }
        Err(Fault::Limited)
    }

    pub(super) async fn send<R: DeserializeOwned>(
        &self,
        request: impl Fn() -> RequestBuilder,
        cap: usize,
    ) -> std::result::Result<R, Fault> {
        let Answer { status, code, body } = self.answer(request, cap).await?;
        if code.is_none() && NO_POSTS.contains(&status) && self.kind() == Kind::Unknown {
            _ = self.carry("query/params", None, PROBE_ANSWER).await;
        }
        match answers::open(&body) {
            Ok(result) if code.is_none() => {
                *self.kind.lock() = Kind::CometBft;
                result.map_err(Fault::Error)
            }
            Ok(_) => Err(Fault::Status(status)),
            Err(_) if !status.is_success() => Err(Fault::Status(status)),
            Err(cause) => Err(Fault::Garbled(cause)),
        }
    }

    /// One request to a data port: a post if it has a body. Gives the query code, and the bytes.
    pub(super) async fn carry(
        &self,
        path: &str,
        body: Option<Bytes>,
        cap: usize,
    ) -> std::result::Result<(u32, Vec<u8>), Fault> {
        let url = self.address.of_method(&format!("v1/{path}"));
        let request = || match &body {
            Some(body) => self.http.post(url.clone()).body(body.clone()),
            None => self.http.get(url.clone()),
        };
        match self.answer(request, cap).await? {
            Answer { status: status @ StatusCode::PAYLOAD_TOO_LARGE, .. } => Err(Fault::Status(status)),
            Answer { code: Some(code), body, .. } => Ok((code, body)),
            Answer { status, .. } => {
                // Something else may stand at that address now.
                if body.is_none() && (status.is_success() || status == StatusCode::NOT_FOUND) {
                    *self.kind.lock() = Kind::Unknown;
                }
                Err(Fault::Status(status))
            }
        }
    }

    /// A data port's stream, which ends after `lifetime` at the latest.
    pub(super) async fn open_stream(
        &self,
        with_roots: bool,
        lifetime: Duration,
    ) -> std::result::Result<Response, Fault> {
        let mut url = self.address.of_method("v1/stream");
        if with_roots {
            url.query_pairs_mut().append_key_only("roots");
        }
        let opened = timeout(self.timeout, self.http.get(url).timeout(lifetime).send()).await;
        let response = opened.map_err(|_| Fault::TimedOut)??;
        if header(&response, CODE) == Some("0") { Ok(response) } else { Err(Fault::Status(response.status())) }
    }

    pub(super) async fn answer(
        &self,
        request: impl Fn() -> RequestBuilder,
        cap: usize,
    ) -> std::result::Result<Answer, Fault> {
        let _seat = timeout(self.timeout, self.seats.acquire()).await.map_err(|_| Fault::TimedOut)?;
        let mut response = self.respond(request).await?;
        let code = header(&response, CODE).and_then(|code| code.parse().ok());
        if code.is_some() {
            *self.kind.lock() = Kind::DataPort;
        }
        let target = header(&response, LOCATION).and_then(|location| self.address.redirect_target(location));
        if let Some(target) = target.filter(|_| response.status().is_redirection()) {
            return Err(Fault::Redirect(target));
        }
        let mut body =
            Vec::with_capacity(response.content_length().map_or(0, |length| length.min(cap as u64) as usize));
        while let Some(chunk) = response.chunk().await? {
            if body.len() + chunk.len() > cap {
                return Err(Fault::TooLong(cap));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Answer { status: response.status(), code, body })
    }
}
