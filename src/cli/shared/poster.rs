//! Posting for a command, so that running it again finishes it and pays once.
//!
//! | An earlier run's transaction | What this run does |
//! |---|---|
//! | has landed | reports it |
//! | is proved to have expired | makes a new one |
//! | may be waiting, with the fee that is typed now | sends it again |
//! | may be waiting, with another fee | sends nothing until it has landed or expired: nothing can call it back |
//! | was turned away | sends it with the fee that is typed now |

use std::sync::{
    OnceLock,
    atomic::{AtomicBool, Ordering},
};

use anyhow::{Error, Result};
use serde_json::Value;

use super::journal::{Journal, Standing};
use crate::{
    apps::fee::Fee,
    chain::{CheckCode, Transaction},
    client::{Client, ClientError, Receipt},
    da::{Blob, Hash},
};

/// Where a blob is proved to be.
pub(in crate::cli) enum Landed {
    Sent(Receipt),
    /// No server knows the transaction, and this block holds an equal blob.
    Equal {
        hash: Hash,
        height: u64,
    },
}

impl Landed {
    pub(in crate::cli) fn height(&self) -> u64 {
        match self {
            Self::Sent(receipt) => receipt.height,
            Self::Equal { height, .. } => *height,
        }
    }
}

/// What a run does after one that has said that its attempt lies among pruned blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::cli) enum IfPruned {
    PostAgain,
    /// For a payment, which a script that retries must not repeat.
    Stop,
}

pub(in crate::cli) struct Poster {
    client: Client,
    pub(in crate::cli) journal: Journal,
    if_pruned: IfPruned,
    resumed: AtomicBool,
    /// What an earlier attempt landed with, if that is not the fee typed now.
    earlier_fee: OnceLock<u64>,
}

fn fee_of(transaction: &Transaction) -> u64 {
    transaction.fee.as_ref().and_then(|fee| Fee::parse(fee.data())).map_or(0, |fee| fee.amount)
}

impl Poster {
    pub(in crate::cli) fn new(client: &Client, journal: Journal, if_pruned: IfPruned) -> Self {
        Self { client: client.clone(), journal, if_pruned, resumed: false.into(), earlier_fee: OnceLock::new() }
    }

    pub(in crate::cli) fn note_resumed(&self) {
        if !self.resumed.swap(true, Ordering::Relaxed) {
            tracing::info!("finishing an earlier attempt at this command; what it has posted is not posted again");
        }
    }

    /// Says that an earlier run's blob is in a block, and what it offered if that is not what is typed now.
    pub(in crate::cli) fn note_landed(&self, part: usize, blob: &Blob, height: u64) {
        self.note_resumed();
        let Some((earlier, _)) = self.journal.earlier(part, blob) else { return };
        let (fee, is_changed) =
            (fee_of(&earlier), self.client.with_own_fee(&earlier).is_ok_and(|typed| typed.fee != earlier.fee));
        if is_changed && self.earlier_fee.set(fee).is_ok() {
            tracing::warn!("the earlier attempt landed in block {height} with its own fee of {fee}");
        }
    }

    /// Adds to a result whether it is that of an earlier attempt.
    pub(in crate::cli) fn describe(&self, value: &mut Value) {
        value["resumed"] = self.resumed.load(Ordering::Relaxed).into();
        value["earlier_fee"] = self.earlier_fee.get().copied().into();
    }

    /// Call once the result is printed. The same command is then a new post.
    pub(in crate::cli) fn finish(&self) -> Result<()> {
        self.journal.finish()
    }

    /// Posts one part of a command's data.
    pub(in crate::cli) async fn post_part(&self, part: usize, blob: Blob) -> Result<Landed> {
        if let Some(landed) = self.resume(part, &blob, &mut None).await? {
            return Ok(landed);
        }
        self.send_new(part, &self.client.transaction(vec![blob]).await?).await
    }

    /// Posts a command's one transaction, which is an earlier run's or else that of `make`, and returns its blobs.
    /// An `objection` fails the command unless that transaction has landed already.
    pub(in crate::cli) async fn post(
        &self,
        make: impl AsyncFnOnce() -> Result<Transaction>,
        mut objection: Option<Error>,
    ) -> Result<(Vec<Blob>, Landed)> {
        if let Some(blobs) = self.journal.kept_blobs()
            && let Some(landed) = self.resume(0, &blobs[0], &mut objection).await?
        {
            return Ok((blobs, landed));
        }
        if let Some(objection) = objection {
            return Err(objection);
        }
        let new = make().await?;
        let landed = self.send_new(0, &new).await?;
        Ok((new.blobs, landed))
    }

    /// Whether a part that an earlier run sent has landed, for a run that would rather not send it.
    /// If it has a fee and may still land, this waits to know.
    pub(in crate::cli) async fn has_landed(&self, part: usize, blob: &Blob) -> Result<bool> {
        let Some((earlier, standing)) = self.journal.earlier(part, blob) else { return Ok(false) };
        let fate = if standing == Standing::Sent && earlier.fee.is_some() {
            self.await_fate(&earlier).await?.map(Some)
        } else {
            self.client.fate(&earlier).await
        };
        match fate {
            Ok(receipt) => Ok(receipt.is_some()),
            Err(ClientError::Unsettled { .. }) => Ok(true),
            Err(ClientError::Expired(_) | ClientError::Pruned(_)) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    /// The outer error is that it may still land.
    async fn await_fate(&self, earlier: &Transaction) -> Result<Result<Receipt, ClientError>> {
        match self.client.fate(earlier).await {
            Ok(Some(receipt)) => return Ok(Ok(receipt)),
            Err(error) if error.ends_a_submit() => return Ok(Err(error)),
            Ok(None) | Err(_) => {}
        }
        let (fee, last) = (fee_of(earlier), earlier.last_height.unwrap_or(0));
        let danger = format!("an earlier attempt, with a fee of {fee}, may still land up to height {last}");
        tracing::warn!("{danger}; nothing is sent until it has landed or expired");
        match self.client.await_fate(earlier).await {
            Err(error @ ClientError::Timeout { .. }) => Err(Error::new(error).context(format!(
                "{danger}, so nothing was sent; run this again after that height, or now with the earlier flags"
            ))),
            known => Ok(known),
        }
    }

    /// `None` if a new transaction is needed.
    async fn resume(&self, part: usize, blob: &Blob, objection: &mut Option<Error>) -> Result<Option<Landed>> {
        let Some((earlier, standing)) = self.journal.earlier(part, blob) else { return Ok(None) };
        let (typed, may_be_out) = (self.client.with_own_fee(&earlier)?, standing != Standing::TurnedAway);
        if may_be_out {
            self.note_resumed();
        }
        // One that was turned away is looked for too, since that is only a server's word.
        let fate = if may_be_out && typed.fee != earlier.fee {
            Some(self.await_fate(&earlier).await?)
        } else {
            self.client.fate(&earlier).await.transpose()
        };
        let outcome = match fate {
            Some(Ok(receipt)) => {
                self.note_landed(part, blob, receipt.height);
                Ok(receipt)
            }
            Some(Err(ClientError::Pruned(_))) if !may_be_out => return Ok(None),
            // Anyone may post the same data, but nobody else makes the same message.
            Some(Err(ClientError::Unsettled { .. })) if !may_be_out && !self.journal.keeps_blob() => return Ok(None),
            // An objection may be the earlier attempt's own effect, so it is not raised while that is unknown.
            Some(Err(error)) if error.ends_a_submit() || may_be_out && objection.is_some() => Err(error),
            Some(Err(_)) | None => match objection.take() {
                Some(objection) if may_be_out => {
                    return Err(objection.context("an earlier attempt has not landed, and is not sent again"));
                }
                Some(objection) => return Err(objection),
                None => self.send(part, &typed, may_be_out).await?,
            },
        };
        match outcome {
            Err(error @ ClientError::Expired(_)) => tracing::info!("{error}; making a new one"),
            Err(ClientError::Pruned(_)) if self.journal.has_told_of_pruning() => {
                tracing::warn!("the blocks of the earlier attempt are pruned; making a new transaction");
            }
            outcome => return self.conclude(part, &earlier, outcome).map(Some),
        }
        Ok(None)
    }

    async fn send_new(&self, part: usize, transaction: &Transaction) -> Result<Landed> {
        let outcome = self.send(part, transaction, false).await?;
        self.conclude(part, transaction, outcome)
    }

    /// The outer error is the journal's.
    async fn send(
        &self,
        part: usize,
        transaction: &Transaction,
        was_out: bool,
    ) -> Result<Result<Receipt, ClientError>> {
        self.journal.record(part, transaction, Standing::Sent)?;
        let attempt = self.client.attempt(transaction).await;
        if attempt.outcome.is_err() && attempt.was_turned_away && !was_out {
            self.journal.record(part, transaction, Standing::TurnedAway)?;
        }
        Ok(attempt.outcome)
    }

    fn conclude(
        &self,
        part: usize,
        transaction: &Transaction,
        outcome: Result<Receipt, ClientError>,
    ) -> Result<Landed> {
        const PRUNED: &str =
            "this may have landed, but no server keeps the blocks that would tell; give an --rpc that does";
        let error = match outcome {
            Ok(receipt) => return Ok(Landed::Sent(receipt)),
            Err(ClientError::Unsettled { hash, height }) => return Ok(Landed::Equal { hash, height }),
            Err(error) => error,
        };
        let advice = match error {
            ClientError::Timeout { .. } => "run the same command again to go on waiting".into(),
            ClientError::Refused { code, .. } if code == CheckCode::TooLarge as u32 && !self.journal.keeps_blob() => {
                "with a --chunk-size such as 700,000, this data goes as smaller blobs".into()
            }
            ClientError::Pruned(_) if self.if_pruned == IfPruned::Stop => {
                format!("{PRUNED}, or remove {} to send it anew", self.journal.path().display())
            }
            ClientError::Pruned(_) => {
                self.journal.record(part, transaction, Standing::Pruned)?;
                format!("{PRUNED}, or run the same command again to post it anew, for a new fee if it has one")
            }
            _ => return Err(error.into()),
        };
        Err(Error::new(error).context(advice))
    }
}
