//! HTTP to one server, through whatever stands before it.
//!
//! tendermint-rpc's HTTP client is not used: that one has no cap on an answer's size, and drops the body of an error.

use std::time::Duration;

use bytes::Bytes;
use reqwest::{
    RequestBuilder, Response, StatusCode,
    header::{CONTENT_TYPE, HeaderName, LOCATION, RETRY_AFTER},
};
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use super::{address::Address, answers, throttle::Throttle};
use crate::client::error::{ClientError, Result};

const USER_AGENT: &str = concat!("lazyledger/", env!("CARGO_PKG_VERSION"));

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
        Ok(Self { address, throttle: Throttle::default(), http, timeout })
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
        let (status, body) = self.body(request, cap).await?;
        match answers::open(&body) {
            Ok(result) => result.map_err(Fault::Error),
            Err(_) if !status.is_success() => Err(Fault::Status(status)),
            Err(cause) => Err(Fault::Garbled(cause)),
        }
    }

    pub(super) async fn body(
        &self,
        request: impl Fn() -> RequestBuilder,
        cap: usize,
    ) -> std::result::Result<(StatusCode, Vec<u8>), Fault> {
        let mut response = self.respond(request).await?;
        let target = header(&response, LOCATION).and_then(|location| self.address.redirect_target(location));
        if let Some(target) = target.filter(|_| response.status().is_redirection()) {
            return Err(Fault::Redirect(target));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            if body.len() + chunk.len() > cap {
                return Err(Fault::TooLong(cap));
            }
            body.extend_from_slice(&chunk);
        }
        Ok((response.status(), body))
    }
}
