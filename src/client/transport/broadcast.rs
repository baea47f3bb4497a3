//! Getting a transaction to a server, in the form that the link and the server allow.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use futures::future::try_join_all;
use reqwest::{
    StatusCode,
    multipart::{Form, Part},
};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::{
    answers::Checked,
    line::{Answer, Fault, Kind, Line},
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
/// A transaction of this size stays under those limits in base64.
const UNDER_STOCK_LIMIT: usize = 740_000;
const SPEED_PROBE: usize = 512 << 10;
const SHORTEST_CALL: usize = 64;

type Sent = std::result::Result<Checked, Fault>;

fn call(id: usize, transaction: &[u8]) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "method": "broadcast_tx_sync", "params": { "tx": BASE64_STANDARD.encode(transaction) } })
}

/// A call of this length that does nothing, and is no transaction.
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
    /// Sends `length` bytes once there is room on the link, and learns from how that goes.
    async fn upload(&self, length: usize, send: impl Future<Output = Sent>) -> Sent {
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
    async fn send_nothing(&self, length: usize) -> std::result::Result<(), Fault> {
        let probe = padding(length);
        match self.line().filter(|line| !line.is_data_port()) {
            Some(line) => line.send::<IgnoredAny>(|| line.json(&probe), ANSWER).await.map(drop),
            None => self.post(probe).await.map(drop),
        }
    }

    async fn post(&self, transaction: Bytes) -> Sent {
        match self.carry("transactions", Some(transaction), ANSWER).await? {
            (0, body) => serde_json::from_slice(&body).map_err(|error| Fault::Broken(error.to_string())),
            (_, reason) => Err(Fault::Error(String::from_utf8_lossy(&reason).into())),
        }
    }

    async fn upload_as_form(&self, line: &Line, transaction: &[u8]) -> Sent {
        let (field, url) =
            (Bytes::from(const_hex::encode_prefixed(transaction)), line.address.of_method("broadcast_tx_sync"));
        let form = || Form::new().part("tx", Part::stream_with_length(field.clone(), field.len() as u64));
        self.upload(field.len(), line.send(|| line.http.post(url.clone()).multipart(form()), ANSWER)).await
    }

    async fn deliver_by_rpc(&self, line: &Line, transaction: &[u8]) -> Sent {
        let is_large = transaction.len() >= FORM_FROM;
        if is_large && self.uplink.suits_hex(transaction.len()) {
            match self.upload_as_form(line, transaction).await {
                Err(fault) if fault.is_over_the_body_limit() => self.uplink.avoid_hex(),
                sent => return sent,
            }
        }
        let body = Bytes::from(call(0, transaction).to_string());
        let send = line.send(|| line.json(&body), ANSWER);
        if is_large { self.upload(body.len(), send).await } else { send.await }
    }

    /// Finds out what kind of server it is, so that nothing long is sent in the wrong form.
    async fn introduce(&self) {
        if self.line().is_some_and(|line| line.kind() == Kind::Unknown) {
            _ = self.send_nothing(SHORTEST_CALL).await;
        }
    }

    async fn deliver(&self, transaction: &[u8]) -> Sent {
        let is_large = transaction.len() >= FORM_FROM;
        if is_large {
            self.introduce().await;
        }
        if let Some(line) = self.line().filter(|line| !line.is_data_port()) {
            let sent = self.deliver_by_rpc(line, transaction).await;
            if !line.is_data_port() {
                return sent;
            }
        }
        let post = self.post(Bytes::copy_from_slice(transaction));
        if is_large { self.upload(transaction.len(), post).await } else { post.await }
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

    /// Sends small transactions in one request, if the server takes that. Returns what CheckTx said of each, in order.
    pub(crate) async fn broadcast_batch(&self, transactions: &[Bytes]) -> Result<Vec<Checked>> {
        self.introduce().await;
        let Some(line) = self.line().filter(|line| !line.is_data_port()) else {
            return try_join_all(transactions.iter().map(|transaction| self.broadcast(transaction))).await;
        };
        let calls: Value = transactions.iter().enumerate().map(|(id, transaction)| call(id, transaction)).collect();
        let calls = Bytes::from(calls.to_string());
        let Answer { status, body, .. } =
            line.answer(|| line.json(&calls), ANSWER).await.map_err(|fault| self.unreachable(fault))?;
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

    /// Times one request. Returns how many bytes of transactions reach this server in good time, and within its
    /// limit on a body, if that is still the stock one.
    pub(crate) async fn measure_uplink(&self) -> Result<usize> {
        self.introduce().await;
        let upload = self.uplink.admit(SPEED_PROBE).await;
        let has_arrived = match self.send_nothing(SPEED_PROBE).await {
            Err(fault) if fault.is_cut_short() && upload.elapsed() > CUT_OFF => false,
            sent => sent.map(|()| true).map_err(|fault| self.unreachable(fault))?,
        };
        let room = upload.finish(has_arrived) / 4 * 3;
        if room <= UNDER_STOCK_LIMIT {
            return Ok(room);
        }
        let has_stock_limit =
            self.send_nothing(OVER_STOCK_LIMIT).await.is_err_and(|fault| fault.is_over_the_body_limit());
        Ok(if has_stock_limit { UNDER_STOCK_LIMIT } else { room })
    }
}
