//! HTTP to one server, through whatever stands before it.

use std::time::Duration;

use ::http::StatusCode;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::{address::Address, throttle::Throttle};
use crate::client::{
    error::{ClientError, Result},
    platform::{
        http::{self, RequestBuilder, Response, header},
        request::Fault,
        tasks::{Instant, timeout},
    },
};

/// Every response of a data port has this header, and none of CometBFT's.
const CODE: &str = "lazyledger-code";
/// To one server at once. Each takes a connection, and further ones wait.
const MAX_REQUESTS: usize = 128;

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
    pub(super) code: Option<u32>,
    pub(super) body: Vec<u8>,
}

pub(super) struct Line {
    pub(super) address: Address,
    pub(super) throttle: Throttle,
    pub(super) http: http::Client,
    timeout: Duration,
    pub(super) kind: Mutex<Kind>,
    seats: Semaphore,
}

impl Line {
    pub(super) fn new(address: Address, timeout: Duration) -> Result<Self> {
        let http =
            http::client(address.way(), timeout).map_err(|fault| ClientError::Input(format!("{address}: {fault}")))?;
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

    /// The npm package speaks to nothing else.
    pub(super) fn is_data_port(&self) -> bool {
        cfg!(not(feature = "full")) || self.kind() == Kind::DataPort
    }

    /// Sends again for as long as the server says to wait, and the time-out allows.
    async fn respond(&self, request: impl Fn() -> RequestBuilder) -> std::result::Result<Response, Fault> {
        let deadline = Instant::now() + self.timeout;
        while self.throttle.turn(deadline).await {
            let response = request().send().await?;
            let (status, retry_after) = (response.status(), header(&response, "retry-after"));
            let is_told_to_wait = status == StatusCode::SERVICE_UNAVAILABLE && retry_after.is_some();
            if status != StatusCode::TOO_MANY_REQUESTS && !is_told_to_wait {
                self.throttle.answered();
                return Ok(response);
            }
            if self.throttle.refused(retry_after.as_deref()) {
                tracing::warn!(server = %self.address, "the server limits the rate of requests, so this goes more slowly");
            }
        }
        Err(Fault::Limited)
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
        let roots = Vec::from_iter(with_roots.then(|| ("roots", "true".to_string())));
        let request = self.http.get(self.address.of_method("v1/stream")).query(&roots);
        let opened = timeout(self.timeout, request.timeout(lifetime).send()).await;
        let response = opened.map_err(|_| Fault::TimedOut)??;
        if header(&response, CODE).as_deref() == Some("0") {
            Ok(response)
        } else {
            Err(Fault::Status(response.status()))
        }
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
        let target = header(&response, "location").and_then(|location| self.address.redirect_target(&location));
        if let Some(target) = target.filter(|_| response.status().is_redirection()) {
            return Err(Fault::Redirect(target));
        }
        let mut body =
            Vec::with_capacity(response.content_length().map_or(0, |length| length.min(cap as u64) as usize));
        while let Some(chunk) = http::chunk(&mut response).await? {
            if body.len() + chunk.len() > cap {
                return Err(Fault::TooLong(cap));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Answer { status: response.status(), code, body })
    }
}
