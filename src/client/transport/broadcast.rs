//! Getting a transaction to a server, in the form that the link and the server allow.

use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use serde::Deserialize;

use super::rpc::{ANSWER, Rpc};
use crate::{
    chain::CheckCode,
    client::{
        error::{ClientError, Result},
        platform::request::Fault,
    },
    light::text::tame,
};

/// From this size a transaction waits for room on the link, and may go as a form.
pub(crate) const FORM_FROM: usize = 16 << 10;
/// A little under the ten seconds that CometBFT gives a request to arrive.
pub(super) const CUT_OFF: Duration = Duration::from_millis(9_500);
/// Just over what CometBFT and nginx take by default, so that they still read all of it and answer.
pub(super) const OVER_STOCK_LIMIT: usize = 1_100_000;

/// What CheckTx said.
#[derive(Deserialize)]
pub(crate) struct Checked {
    pub(crate) code: u32,
    #[serde(default)]
    pub(crate) log: String,
}

pub(super) type Sent = std::result::Result<Checked, Fault>;

/// A call of this length that does nothing, and is no transaction.
fn padding(length: usize) -> Bytes {
    let mut body = br#"{"jsonrpc":"2.0","id":0,"method":"health"}"#.to_vec();
    body.resize(length, b' ');
    body.into()
}

impl Fault {
    pub(super) fn is_over_the_body_limit(&self) -> bool {
        match self {
            Self::Error(cause) => cause.contains("body too large"),
            Self::Status(status) => *status == StatusCode::PAYLOAD_TOO_LARGE,
            _ => false,
        }
    }

    /// Whether the server may have stopped reading the request.
    pub(super) fn is_cut_short(&self) -> bool {
        match self {
            Self::Error(cause) => cause.contains("reading request body"),
            Self::Broken(_) | Self::Status(_) => true,
            _ => false,
        }
    }
}

impl Rpc {
    /// Sends `length` bytes once there is room on the link, and learns from how that goes.
    pub(super) async fn upload(&self, length: usize, send: impl Future<Output = Sent>) -> Sent {
        let upload = self.uplink.admit(length).await;
        let (sent, was_slow) = (send.await, upload.elapsed() > CUT_OFF);
        upload
            .finish(sent.as_ref().err().is_none_or(|fault| matches!(fault, Fault::Error(_)) && !fault.is_cut_short()));
        let fault = match sent {
            Err(fault) if fault.is_cut_short() && !fault.is_over_the_body_limit() => fault,
            sent => return sent,
        };
        if was_slow {
            let allowed = if self.is_direct() { "time that the server" } else { "10 s that CometBFT" };
            return Err(Fault::Broken(format!(
                "a request of {length} bytes did not arrive within the {allowed} allows ({fault}); \
                 the link is too slow for it, so post smaller blobs, as `blob submit --chunk-size` does"
            )));
        }
        // A server that hangs up on a long request can be gone before its reason is read.
        if length > OVER_STOCK_LIMIT {
            let refusal = self.send_nothing(OVER_STOCK_LIMIT).await.err();
            return Err(refusal.filter(Fault::is_over_the_body_limit).unwrap_or(fault));
        }
        Err(fault)
    }

    /// A request of this length that has no effect.
    pub(super) async fn send_nothing(&self, length: usize) -> std::result::Result<(), Fault> {
        let probe = padding(length);
        #[cfg(feature = "full")]
        if let Some(line) = self.line().filter(|line| !line.is_data_port()) {
            return line.send::<serde::de::IgnoredAny>(|| line.json(&probe), ANSWER).await.map(drop);
        }
        self.post(probe).await.map(drop)
    }

    async fn post(&self, transaction: Bytes) -> Sent {
        match self.carry("transactions", Some(transaction), ANSWER).await? {
            (0, body) => serde_json::from_slice(&body).map_err(|error| Fault::Broken(error.to_string())),
            (_, reason) => Err(Fault::Error(String::from_utf8_lossy(&reason).into())),
        }
    }

    async fn deliver(&self, transaction: &[u8]) -> Sent {
        #[cfg(feature = "full")]
        if let Some(sent) = self.deliver_if_cometbft(transaction).await {
            return sent;
        }
        let post = self.post(Bytes::copy_from_slice(transaction));
        if transaction.len() >= FORM_FROM { self.upload(transaction.len(), post).await } else { post.await }
    }

    pub(crate) async fn broadcast(&self, transaction: &[u8]) -> Result<Checked> {
        let too_large = |fault: Fault, setting: &str| ClientError::Refused {
            code: CheckCode::TooLarge as u32,
            message: format!(
                "{} takes no transaction of {} bytes ({}); raise {setting} there, or post smaller blobs",
                self.name(),
                transaction.len(),
                tame(fault)
            ),
        };
        match self.deliver(transaction).await {
            Ok(checked) => Ok(Checked { log: tame(checked.log), ..checked }),
            Err(fault) if fault.is_over_the_body_limit() && self.is_direct() => {
                Err(too_large(fault, "the proxy's limit"))
            }
            Err(fault) if fault.is_over_the_body_limit() => {
                Err(too_large(fault, "CometBFT's rpc.max_body_bytes, and any proxy's limit,"))
            }
            Err(fault) if fault.to_string().contains("too large") => {
                Err(too_large(fault, "CometBFT's mempool.max_tx_bytes"))
            }
            Err(fault) => Err(self.unreachable(fault)),
        }
    }
}
