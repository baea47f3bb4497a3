//! Passing a transaction on to CometBFT's mempool.

use bytes::Bytes;
use serde_json::json;

use super::reply::{Form, Reply};
use crate::{
    chain::CheckCode,
    client::{ClientError, transport::rpc::Rpc},
    da::Hash,
    node::Ledger,
};

fn checked(code: u32, log: &str, hash: Hash) -> Reply {
    let body = json!({ "code": code, "log": log, "hash": hash }).to_string();
    Reply { is_rejection: code != 0, ..Reply::new(Form::Json, body) }
}

/// Junk ends here, and so does what lacks its fee, so that a flood of it never holds the mempool's lock.
pub(super) fn vet(ledger: &Ledger, transaction: &Bytes) -> Result<Hash, Reply> {
    let hash = Hash::of(transaction);
    match ledger.objection_to(transaction, &hash) {
        Some((code, log)) => Err(checked(code as u32, &log, hash)),
        None => Ok(hash),
    }
}

/// What CometBFT says in words, before it calls CheckTx, gets a code too.
pub(super) async fn hand_over(cometbft: &Rpc, transaction: &[u8], hash: Hash) -> Reply {
    match cometbft.broadcast(transaction).await {
        Ok(answer) => checked(answer.code, &answer.log, hash),
        Err(ClientError::Refused { code, .. }) => {
            checked(code, "it is above this node's rpc.max_body_bytes or mempool.max_tx_bytes", hash)
        }
        Err(ClientError::Unreachable { cause, .. }) if cause.contains("already exists in cache") => {
            checked(0, "this node has the transaction already", hash)
        }
        Err(ClientError::Unreachable { cause, .. })
            if cause.contains("mempool is full") || cause.contains("recheck") =>
        {
            checked(CheckCode::MempoolFull as u32, &cause, hash)
        }
        Err(error) => {
            tracing::debug!(%error, "cannot hand a transaction to CometBFT");
            Reply::no_cometbft()
        }
    }
}
