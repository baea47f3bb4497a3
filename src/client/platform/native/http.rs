//! HTTP, from reqwest.
//!
//! tendermint-rpc's HTTP client is not used: that one has no cap on an answer's size, and drops the body of an error.

use std::time::Duration;

pub(crate) use reqwest::{Client, RequestBuilder, Response, Url};

use crate::client::platform::request::{Fault, Way};

const USER_AGENT: &str = concat!("lazyledger/", env!("CARGO_PKG_VERSION"));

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

pub(crate) fn client(way: Way, timeout: Duration) -> Result<Client, Fault> {
    let mut builder = Client::builder()
        .timeout(timeout)
        .user_agent(USER_AGENT)
        .redirect(reqwest::redirect::Policy::none())
        // Reading the system's store takes longer than most commands do.
        .tls_built_in_native_certs(way.has_tls && !way.is_own)
        .danger_accept_invalid_certs(way.is_own);
    if way.is_own || way.is_loopback {
        builder = builder.no_proxy();
    }
    if let Some(socket) = way.socket {
        builder = builder.unix_socket(socket);
    }
    Ok(builder.build()?)
}

pub(crate) fn header(response: &Response, name: &str) -> Option<String> {
    Some(response.headers().get(name)?.to_str().ok()?.into())
}

pub(crate) async fn chunk(response: &mut Response) -> Result<Option<bytes::Bytes>, Fault> {
    Ok(response.chunk().await?)
}

pub(crate) fn origin(url: &Url) -> String {
    url.origin().ascii_serialization()
}
