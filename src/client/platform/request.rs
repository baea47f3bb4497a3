//! How a server is reached, and why a request to it fails, on either platform.

use std::path::Path;

use http::StatusCode;

pub(crate) struct Way<'a> {
    pub(crate) has_tls: bool,
    pub(crate) is_loopback: bool,
    /// The home's own node, whose certificate is not checked.
    pub(crate) is_own: bool,
    pub(crate) socket: Option<&'a Path>,
}

/// Why a request brought no result. None of these is held against a server: any may be a proxy's doing.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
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
