//! Getting a transaction to a server, in the form that the link and the server allow.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use reqwest::{
    RequestBuilder, StatusCode,
    multipart::{Form, Part},
};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::{
    answers::Checked,
    line::Fault,
    rpc::{ANSWER, Rpc},
};
use crate::{
    chain::CheckCode,
    client::error::{ClientError, Result},
    light::text::tame,
};

/// From this size a transaction waits for room on the link, and may go as a form.
pub(crate) const FORM_FROM: usize = 16 << 10;
/// A little under the ten seconds that CometBFT gives a request to arrive.
const CUT_OFF: Duration = Duration::from_millis(9_500);
/// Just over what CometBFT and nginx take by default, so that they still read all of it and answer.
const OVER_STOCK_LIMIT: usize = 1_100_000;
const SPEED_PROBE: usize = 512 << 10;

fn call(id: usize, transaction: &[u8]) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "method": "broadcast_tx_sync", "params": { "tx": BASE64_STANDARD.encode(transaction) } })
}

/// A request of this length that does nothing.
fn padding(length: usize) -> Bytes {
    let mut body = br#"{"jsonrpc":"2.0","id":0,"method":"health"}"#.to_vec();
    body.resize(length, b' ');
    body.into()
}

impl Fault {
    fn is_over_the_body_limit(&self) -> bool {
        match self {
            Self::Error(cause) => cause.contains("body too large"),
            Self::Status(status) => *status == StatusCode::PAYLOAD_TOO_LARGE,
            _ => false,
        }
    }

    /// Whether the server may have stopped reading the request.
    fn is_cut_short(&self) -> bool {
        match self {
            Self::Error(cause) => cause.contains("reading request body"),
            Self::Broken(_) | Self::Status(_) => true,
            _ => false,
        }
    }
}

impl Rpc {
    async fn upload(&self, length: usize, request: impl Fn() -> RequestBuilder) -> std::result::Result<Checked, Fault> {
        let upload = self.uplink.admit(length).await;
        let (sent, was_slow) = (self.line.send(request, ANSWER).await, upload.elapsed() > CUT_OFF);
        upload
            .finish(sent.as_ref().err().is_none_or(|fault| matches!(fault, Fault::Error(_)) && !fault.is_cut_short()));
        let fault = match sent {
            Err(fault) if fault.is_cut_short() && !fault.is_over_the_body_limit() => fault,
            sent => return sent,
        };
        if was_slow {
            return Err(Fault::Broken(format!(
                "a request of {length} bytes did not arrive within the 10 s that CometBFT allows ({fault}); \
                 the link is too slow for it, so post smaller blobs, as `blob submit --chunk-size` does"
            )));
        }
        // A server that hangs up on a long request can be gone before its reason is read.
        if length > OVER_STOCK_LIMIT {
            let probe = padding(OVER_STOCK_LIMIT);
            let refusal = self.line.send::<IgnoredAny>(|| self.line.json(&probe), ANSWER).await.err();
            return Err(refusal.filter(Fault::is_over_the_body_limit).unwrap_or(fault));
        }
        Err(fault)
    }

    async fn upload_as_form(&self, transaction: &[u8]) -> std::result::Result<Checked, Fault> {
        let (field, url) =
            (Bytes::from(const_hex::encode_prefixed(transaction)), self.line.address.of_method("broadcast_tx_sync"));
        let form = || Form::new().part("tx", Part::stream_with_length(field.clone(), field.len() as u64));
        self.upload(field.len(), || self.line.http.post(url.clone()).multipart(form())).await
    }

    async fn deliver(&self, transaction: &[u8]) -> std::result::Result<Checked, Fault> {
        let is_large = transaction.len() >= FORM_FROM;
        if is_large && self.uplink.suits_hex(transaction.len()) {
            match self.upload_as_form(transaction).await {
                Err(fault) if fault.is_over_the_body_limit() => self.uplink.avoid_hex(),
                sent => return sent,
            }
        }
        let body = Bytes::from(call(0, transaction).to_string());
        let request = || self.line.json(&body);
        if is_large { self.upload(body.len(), request).await } else { self.line.send(request, ANSWER).await }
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
            Err(fault) if fault.is_over_the_body_limit() => {
                Err(too_large(fault, "CometBFT's rpc.max_body_bytes, and any proxy's limit,"))
            }
            Err(fault) if fault.to_string().contains("too large") => {
                Err(too_large(fault, "CometBFT's mempool.max_tx_bytes"))
            }
            Err(fault) => Err(self.unreachable(fault)),
        }
    }

    /// Sends small transactions in one request. Returns what CheckTx said of each, in order.
    pub(crate) async fn broadcast_batch(&self, transactions: &[Bytes]) -> Result<Vec<Checked>> {
        let calls: Value = transactions.iter().enumerate().map(|(id, transaction)| call(id, transaction)).collect();
        let calls = Bytes::from(calls.to_string());
        let (status, body) =
            self.line.body(|| self.line.json(&calls), ANSWER).await.map_err(|fault| self.unreachable(fault))?;
        let answers: Vec<Value> =
            serde_json::from_slice(&body).map_err(|_| match super::answers::open::<()>(&body) {
                Ok(Err(cause)) => self.unreachable(cause),
                _ => self.unreachable(format!("HTTP {status}, and no list of answers")),
            })?;
        let checked = |answer: &Value| match answer["result"]["code"].as_u64() {
            Some(code) => Ok(Checked { code: code as u32, log: tame(&answer["result"]["log"]) }),
            None => Err(self.unreachable(&answer["error"])),
        };
        answers.iter().map(checked).collect()
    }

    /// Times one request. Returns how many bytes of transactions reach this server in good time.
    pub(crate) async fn measure_uplink(&self) -> Result<usize> {
        let (probe, upload) = (padding(SPEED_PROBE), self.uplink.admit(SPEED_PROBE).await);
        let has_arrived = match self.line.send::<IgnoredAny>(|| self.line.json(&probe), ANSWER).await {
            Err(fault) if fault.is_cut_short() && upload.elapsed() > CUT_OFF => false,
            sent => sent.map(|_| true).map_err(|fault| self.unreachable(fault))?,
        };
        Ok(upload.finish(has_arrived) / 4 * 3)
    }
}
