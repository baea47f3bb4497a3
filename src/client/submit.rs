//! Posting blobs so that they land once, or provably not at all.
//!
//! A transaction has a random salt and a last height. Sending the same bytes again is always safe:
//! nodes refuse what a recent block holds, and after the last height nobody takes it.

use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, sleep, timeout_at};

use super::{Client, ClientError, Result, read::chain_error, rpc::Rpc};
use crate::{
    chain::{BlobLocation, CheckCode, ONCE_WINDOW, Query, Transaction, TxProof},
    da::{Blob, Hash},
};

/// How many blocks a transaction may wait. The rest of the window allows for a node that is behind.
pub(super) const LIFETIME: u64 = ONCE_WINDOW / 2;
const FIRST_POLL: Duration = Duration::from_millis(20);
const SLOWEST_POLL: Duration = Duration::from_millis(200);
/// A node may accept a transaction and then lose it, so it is sent again after this long.
const RESEND: Duration = Duration::from_secs(5);
const RESEND_REFUSED: Duration = Duration::from_millis(250);

/// Where a transaction's blobs are proved to lie.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct Receipt {
    /// The block's height.
    pub height: u64,
    /// The transaction's hash.
    pub hash: Hash,
    /// In the transaction's order.
    pub blobs: Vec<BlobLocation>,
}

/// A transaction on its way.
struct Pending {
    bytes: Bytes,
    hash: Hash,
    last_height: Option<u64>,
    blobs: Vec<(Blob, Hash)>,
}

impl Client {
    /// Posts `blobs` in one new transaction, and waits until they are proved to be in a block.
    pub async fn post(&self, blobs: Vec<Blob>) -> Result<Receipt> {
        self.submit(&self.transaction(blobs).await?).await
    }

    /// A new transaction of `blobs`, with a random salt and a last height. Keep it to retry with.
    pub async fn transaction(&self, blobs: Vec<Blob>) -> Result<Transaction> {
        let mut transaction = Transaction::new(blobs);
        transaction.salt = rand::random::<[u8; 8]>().to_vec().into();
        transaction.last_height = Some(self.latest().await?.height() + LIFETIME);
        self.pay_for(&mut transaction)?;
        Transaction::parse(&transaction.to_bytes(), &self.limits().await?)?;
        Ok(transaction)
    }

    /// The same transaction always gets the same fee.
    pub(super) fn pay_for(&self, transaction: &mut Transaction) -> Result<()> {
        let pay = |payer: &super::Payer| payer.key.pay_for(transaction, self.chain_id(), payer.currency, payer.amount);
        Ok(self.options.payer.as_ref().map_or(Ok(()), pay).map_err(crate::chain::TransactionError::from)?)
    }

    /// Sends a transaction until it is proved to be in a block, or the submit timeout passes.
    /// Calling this again with the same transaction never posts twice, and reports the one height.
    pub async fn submit(&self, transaction: &Transaction) -> Result<Receipt> {
        let bytes = transaction.to_bytes();
        let blobs = transaction.blobs.iter().map(|blob| (blob.clone(), blob.commitment())).collect();
        let pending = Pending { hash: Hash::of(&bytes), bytes, last_height: transaction.last_height, blobs };
        let mut cause = "no block has held it yet".to_string();
        let deadline = Instant::now() + self.options.submit_timeout;
        let outcome = timeout_at(deadline, self.pursue(&pending, &mut cause)).await;
        outcome.unwrap_or(Err(ClientError::Timeout { hash: pending.hash, cause }))
    }

    async fn pursue(&self, pending: &Pending, cause: &mut String) -> Result<Receipt> {
        let (mut send_at, mut poll, mut refused, mut expired) = (Instant::now(), FIRST_POLL, None, false);
        let mut warn_at = Some(send_at + RESEND);
        loop {
            if Instant::now() >= send_at {
                let sent = self.servers.ask(|rpc| async move { send(&rpc, pending).await }).await;
                send_at = Instant::now() + if sent.is_ok() { RESEND } else { RESEND_REFUSED };
                match sent {
                    Ok(()) => {}
                    Err(ClientError::Refused { code, .. }) if code == CheckCode::Expired as u32 => expired = true,
                    Err(error @ ClientError::Refused { .. }) => refused = Some(error),
                    Err(error) => {
                        *cause = error.to_string();
                        if warn_at.take_if(|at| Instant::now() >= *at).is_some() {
                            tracing::warn!(%error, "no node has taken the transaction yet");
                        }
                    }
                }
            }
            // Looked for even after a refusal: an earlier attempt may have landed.
            let found = match self.servers.ask(|rpc| async move { self.receipt(&rpc, pending).await }).await {
                Err(ClientError::NotFound(_)) if expired => self.settle_expired(pending).await,
                found => found,
            };
            match (found, refused.take()) {
                (Ok(receipt), _) => return Ok(receipt),
                (
                    Err(
                        error @ (ClientError::Expired(_)
                        | ClientError::Unsettled { .. }
                        | ClientError::Unverified { .. }),
                    ),
                    _,
                ) => return Err(error),
                (Err(error), _) if error.is_final() => return Err(error),
                (Err(_), Some(refusal)) => return Err(refusal),
                (Err(ClientError::NotFound(_)), None) => {}
                (Err(error), None) => *cause = error.to_string(),
            }
            sleep(poll).await;
            poll = SLOWEST_POLL.min(poll + FIRST_POLL);
        }
    }

    /// Verifies that a block holds the transaction, and that its square holds each blob.
    async fn receipt(&self, rpc: &Rpc, pending: &Pending) -> Result<Receipt> {
        let proof =
            TxProof::from_bytes(&self.query(rpc, Query::Tx(pending.hash)).await?).map_err(|error| rpc.lie(error))?;
        let header = self.headers.through(rpc, proof.height()).await?;
        proof.verify(&header.hashes(), &pending.hash).map_err(|error| chain_error(rpc, error))?;
        self.ask_for_fraud().await?;
        self.check_not_void(header.height())?;
        let (block, _) = self.block_under(&header).await?;
        let claims = proof.claimed_blobs().map_err(|error| rpc.lie(error))?;
        if claims.len() < pending.blobs.len() {
            return Err(ClientError::Unavailable(format!(
                "block {} holds the transaction, but its square is missing",
                block.height()
            )));
        }
        let check = |i: usize| {
            let ((blob, commitment), place) = (&pending.blobs[i], claims[i].place);
            async move {
                if place.is_possible(block.square().width) && self.commitment_at(&block, place).await? == *commitment {
                    Ok(BlobLocation { namespace: blob.namespace(), commitment: *commitment, place })
                } else {
                    Err(rpc.lie("a blob is not where it says"))
                }
            }
        };
        let blobs = stream::iter(0..pending.blobs.len()).map(check).buffered(8).try_collect().await?;
        Ok(Receipt { height: block.height(), hash: pending.hash, blobs })
    }

    /// That a transaction is unknown is only a server's word. Reading every block that could hold it is proof.
    async fn settle_expired(&self, pending: &Pending) -> Result<Receipt> {
        let (Some(last), Some((blob, commitment))) = (pending.last_height, pending.blobs.first()) else {
            return Err(ClientError::NotFound("the transaction has no last height".into()));
        };
        let mut from = last.saturating_sub(ONCE_WINDOW) + 1;
        while from <= last {
            let page = self.range(blob.namespace(), from..=last).await?;
            if let Some(block) =
                page.blocks.iter().find(|block| block.blobs.iter().any(|found| found.commitment() == *commitment))
            {
                return Err(ClientError::Unsettled { hash: pending.hash, height: block.height });
            }
            from = page.last_height + 1;
        }
        Err(ClientError::Expired(pending.hash))
    }
}

/// Succeeds if the node has the transaction now, or has committed it. `Refused` means that waiting will not help.
async fn send(rpc: &Rpc, pending: &Pending) -> Result<()> {
    const PASSING: [CheckCode; 3] = [CheckCode::MempoolFull, CheckCode::NotReady, CheckCode::OutsideWindow];
    match rpc.broadcast(&pending.bytes).await {
        Ok(checked) if checked.code == 0 || checked.code == CheckCode::AlreadyCommitted as u32 => Ok(()),
        Ok(checked) if PASSING.iter().any(|&code| code as u32 == checked.code) => Err(rpc.unreachable(checked.log)),
        Ok(checked) => Err(ClientError::Refused { code: checked.code, message: checked.log }),
        Err(ClientError::Unreachable { cause, .. }) if cause.contains("already exists in cache") => Ok(()),
        Err(ClientError::Unreachable { cause, .. }) if cause.to_lowercase().contains("too large") => {
            let message = format!("{cause}; CometBFT's mempool.max_tx_bytes or rpc.max_body_bytes is too low there");
            Err(ClientError::Refused { code: CheckCode::TooLarge as u32, message })
        }
        Err(error) => Err(error),
    }
}
