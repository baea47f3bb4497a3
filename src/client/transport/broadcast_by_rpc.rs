//! The forms in which CometBFT's RPC takes transactions, and finding out how much a server takes.

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use futures::future::try_join_all;
use reqwest::multipart::{Form, Part};
use serde_json::{Value, json};

use super::{
    broadcast::{CUT_OFF, Checked, FORM_FROM, OVER_STOCK_LIMIT, Sent},
    line::{Answer, Kind, Line},
    rpc::{ANSWER, Rpc},
};
use crate::{client::error::Result, light::text::tame};

/// A transaction of this size stays under those limits in base64.
const UNDER_STOCK_LIMIT: usize = 740_000;
const SPEED_PROBE: usize = 512 << 10;
const SHORTEST_CALL: usize = 64;

fn call(id: usize, transaction: &[u8]) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "method": "broadcast_tx_sync", "params": { "tx": BASE64_STANDARD.encode(transaction) } })
}

impl Rpc {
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

    /// `None` if the server is a data port or a peer, or turns out to be.
    pub(super) async fn deliver_if_cometbft(&self, transaction: &[u8]) -> Option<Sent> {
        if transaction.len() >= FORM_FROM {
            self.introduce().await;
        }
        let line = self.line().filter(|line| !line.is_data_port())?;
        Some(self.deliver_by_rpc(line, transaction).await).filter(|_| !line.is_data_port())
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
