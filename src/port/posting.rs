//! Passing a transaction on to CometBFT's mempool.

use std::time::Duration;

use bytes::Bytes;
use serde_json::json;

use super::reply::{Form, Reply};
use crate::{
    chain::{CheckCode, Reference},
    client::{ClientError, transport::rpc::Rpc},
    da::Hash,
    node::{Ledger, Route, depot::Delivery},
};

const KNOWN: &str = "this node has the transaction already";
/// CometBFT may just be refusing a gossiped copy of a reference, which came before its bytes.
const TRIES: u32 = 5;
const TRY_AGAIN: Duration = Duration::from_millis(20);

/// CheckTx's code and message.
pub(crate) type Verdict = (u32, String);

fn checked(code: u32, log: &str, hash: Hash) -> Reply {
    let body = json!({ "code": code, "log": log, "hash": hash }).to_string();
    Reply { is_rejection: code != 0, ..Reply::new(Form::Json, body) }
}

/// Junk ends here, and so does what lacks its fee, so that a flood of it never holds the mempool's lock.
pub(super) fn vet(ledger: &Ledger, transaction: &Bytes) -> Result<(Hash, Route), Reply> {
    let hash = Hash::of(transaction);
    ledger.route(transaction, hash).map(|route| (hash, route)).map_err(|(code, log)| checked(code as u32, &log, hash))
}

/// What CometBFT says in words, before it calls CheckTx, gets a code too. `None` if it does not answer.
pub(crate) async fn hand_over(cometbft: &Rpc, transaction: &[u8]) -> Option<Verdict> {
    match cometbft.broadcast(transaction).await {
        Ok(answer) => Some((answer.code, answer.log)),
        Err(ClientError::Refused { code, .. }) => {
            Some((code, "it is above this node's rpc.max_body_bytes or mempool.max_tx_bytes".into()))
        }
        Err(ClientError::Unreachable { cause, .. }) if cause.contains("already exists in cache") => {
            Some((0, KNOWN.into()))
        }
        Err(ClientError::Unreachable { cause, .. })
            if cause.contains("mempool is full") || cause.contains("recheck") =>
        {
            Some((CheckCode::MempoolFull as u32, cause))
        }
        // From CometBFT 0.39 on.
        Err(ClientError::Unreachable { cause, .. }) if cause.contains("catching up") => {
            Some((CheckCode::NotReady as u32, "this node is catching up; send it to another, or again shortly".into()))
        }
        Err(error) => {
            tracing::debug!(%error, "cannot hand a transaction to CometBFT");
            None
        }
    }
}

/// The same for the reference to bytes that are being delivered.
pub(crate) async fn hand_over_reference(cometbft: &Rpc, reference: Reference, delivery: &Delivery) -> Option<Verdict> {
    for _ in 0..TRIES {
        let verdict = hand_over(cometbft, &reference.to_bytes()).await?;
        if verdict.1 != KNOWN || delivery.is_admitted() {
            return Some(verdict);
        }
        tokio::time::sleep(TRY_AGAIN).await;
    }
    Some((CheckCode::NotReady as u32, "CometBFT has seen its reference, and does not hold it".into()))
}

pub(super) async fn post(ledger: &Ledger, cometbft: &Rpc, transaction: Bytes, hash: Hash, route: Route) -> Reply {
    let mut verdict = None;
    if let Route::Detached(reference) = route {
        let delivery = ledger.depot().receive(reference, transaction.clone(), true);
        verdict = hand_over_reference(cometbft, reference, &delivery).await;
    }
    if verdict.as_ref().is_none_or(|(code, _)| *code == CheckCode::NotReady as u32) {
        verdict = hand_over(cometbft, &transaction).await;
    }
    verdict.map_or_else(Reply::no_cometbft, |(code, log)| checked(code, &log, hash))
}
