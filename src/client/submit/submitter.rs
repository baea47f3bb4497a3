//! Making a transaction, and sending it until it has a receipt.

use std::{sync::atomic::Ordering, time::Duration};

use rand::{Rng, rngs::OsRng};

use super::receipt::{Pending, Receipt};
use crate::{
    apps::{AppError, Descriptor, namespace_of},
    chain::{CheckCode, ONCE_WINDOW, Transaction, TransactionError},
    client::{
        error::{ClientError, Result},
        platform::tasks::{Instant, sleep, timeout_at},
        reads::reader::Reader,
        transport::rpc::Rpc,
    },
    da::{Blob, Hash},
};

/// How many blocks a transaction may wait. The rest of the window allows for a node that is behind.
pub(in crate::client) const LIFETIME: u64 = ONCE_WINDOW / 2;
const FIRST_POLL: Duration = Duration::from_millis(20);
const SLOWEST_POLL: Duration = Duration::from_millis(200);
/// A node may accept a transaction and then lose it, so it is sent again after this long, to the next server.
const RESEND: Duration = Duration::from_secs(5);
const RESEND_REFUSED: Duration = Duration::from_millis(250);
const NOT_YET: &str = "no block has held it yet";

/// What came of sending a transaction.
pub(crate) struct Attempt {
    pub(crate) outcome: Result<Receipt>,
    /// Whether every node that was given it answered that it did not take it.
    pub(crate) was_turned_away: bool,
}

pub(in crate::client) struct Submitter<'a> {
    pub(in crate::client) reader: &'a Reader,
}

impl Submitter<'_> {
    pub(in crate::client) async fn post(&self, blobs: Vec<Blob>) -> Result<Receipt> {
        self.submit(&self.transaction(blobs).await?).await
    }

    pub(in crate::client) async fn create_instance(&self, descriptor: Descriptor) -> Result<Hash> {
        let (id, transaction) = self.creation(descriptor).await?;
        self.submit(&transaction).await?;
        Ok(id)
    }

    pub(in crate::client) async fn creation(&self, mut descriptor: Descriptor) -> Result<(Hash, Transaction)> {
        (descriptor.first_height, descriptor.salt) = (self.reader.view.latest().await?.height() + 1, OsRng.r#gen());
        let (id, bytes) = (descriptor.id(), descriptor.to_bytes());
        Descriptor::with_id(&bytes, &id).ok_or(AppError::TooLarge)?;
        let blob = Blob::new(namespace_of(&id), bytes).map_err(TransactionError::from)?;
        Ok((id, self.transaction(vec![blob]).await?))
    }

    pub(in crate::client) async fn transaction(&self, blobs: Vec<Blob>) -> Result<Transaction> {
        self.transaction_until(blobs, self.reader.view.latest().await?.height() + LIFETIME).await
    }

    pub(in crate::client) async fn transaction_until(&self, blobs: Vec<Blob>, last_height: u64) -> Result<Transaction> {
        let mut transaction = Transaction::new(blobs);
        transaction.salt = OsRng.r#gen::<[u8; 8]>().to_vec().into();
        transaction.last_height = Some(last_height);
        self.pay_for(&mut transaction)?;
        Transaction::parse(&transaction.to_bytes(), &self.reader.limits().await?)?;
        Ok(transaction)
    }

    /// The same transaction always gets the same fee.
    pub(in crate::client) fn pay_for(&self, transaction: &mut Transaction) -> Result<()> {
        let Some(payer) = &self.reader.options.payer else { return Ok(()) };
        let paid = payer.key.pay_for(transaction, self.reader.view.chain_id(), payer.currency, payer.amount);
        Ok(paid.map_err(TransactionError::from)?)
    }

    pub(in crate::client) async fn submit(&self, transaction: &Transaction) -> Result<Receipt> {
        self.attempt(transaction).await.outcome
    }

    pub(in crate::client) async fn attempt(&self, transaction: &Transaction) -> Attempt {
        let (pending, mut cause) = (Pending::new(transaction), NOT_YET.to_string());
        let deadline = Instant::now() + self.reader.options.submit_timeout;
        let outcome = timeout_at(deadline, self.pursue(&pending, &mut cause)).await;
        Attempt {
            outcome: outcome.unwrap_or(Err(ClientError::Timeout { hash: pending.hash, cause })),
            was_turned_away: pending.unrefused.into_inner() == 0,
        }
    }

    async fn receipt(&self, pending: &Pending) -> Result<Receipt> {
        self.reader.view.servers.ask(|rpc| async move { pending.receipt(self.reader, &rpc).await }).await
    }

    async fn look_for(&self, pending: &Pending) -> Result<Option<Receipt>> {
        let latest = self.reader.view.latest().await?.height();
        match self.receipt(pending).await {
            Err(ClientError::NotFound(_)) if pending.last_height.is_some_and(|last| last <= latest) => {
                pending.settle_expired(self.reader, LIFETIME).await.map(Some)
            }
            Err(ClientError::NotFound(_)) => Ok(None),
            found => found.map(Some),
        }
    }

    pub(in crate::client) async fn fate(&self, transaction: &Transaction) -> Result<Option<Receipt>> {
        let (pending, patience) = (Pending::new(transaction), self.reader.options.submit_timeout);
        let fate = timeout_at(Instant::now() + patience, self.look_for(&pending)).await;
        fate.unwrap_or(Ok(None))
    }

    pub(in crate::client) async fn await_fate(&self, transaction: &Transaction) -> Result<Receipt> {
        let (pending, mut cause) = (Pending::new(transaction), NOT_YET.to_string());
        let watch = async {
            loop {
                match self.look_for(&pending).await {
                    Ok(Some(receipt)) => return Ok(receipt),
                    Ok(None) => {}
                    Err(error) if error.ends_a_submit() => return Err(error),
                    Err(error) => cause = error.to_string(),
                }
                sleep(SLOWEST_POLL.max(4 * self.reader.view.servers.least_gap())).await;
            }
        };
        let outcome = timeout_at(Instant::now() + self.reader.options.submit_timeout, watch).await;
        outcome.unwrap_or(Err(ClientError::Timeout { hash: pending.hash, cause }))
    }

    /// Sends to a server that has not taken it yet, or else to the one that took it longest ago.
    async fn hand_over(&self, pending: &Pending, takers: &mut Vec<Rpc>) -> Result<()> {
        let servers = &self.reader.view.servers;
        let taker = servers.hand_over(takers, |rpc| async move { send(&rpc, pending).await.map(|()| rpc) }).await?;
        takers.retain(|earlier| earlier.name() != taker.name());
        // It may swallow what it takes, so the next submit starts elsewhere.
        if let Some(earlier) = takers.last() {
            servers.note_slow(earlier);
        }
        takers.push(taker);
        Ok(())
    }

    async fn pursue(&self, pending: &Pending, cause: &mut String) -> Result<Receipt> {
        let (mut send_at, mut poll, mut refused, mut expired) = (Instant::now(), FIRST_POLL, None, false);
        let (mut warn_at, mut takers) = (Some(send_at + RESEND), Vec::new());
        loop {
            if Instant::now() >= send_at {
                let (started, sent) = (Instant::now(), self.hand_over(pending, &mut takers).await);
                // A slow link must have time for other things too.
                send_at =
                    Instant::now() + if sent.is_ok() { RESEND.max(3 * started.elapsed()) } else { RESEND_REFUSED };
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
            let found = match self.receipt(pending).await {
                Err(ClientError::NotFound(_)) if expired => pending.settle_expired(self.reader, ONCE_WINDOW).await,
                found => found,
            };
            match (found, refused.take()) {
                (Ok(receipt), _) => return Ok(receipt),
                (Err(error), _) if error.ends_a_submit() => return Err(error),
                (Err(_), Some(refusal)) => return Err(refusal),
                (Err(ClientError::NotFound(_)), None) => {}
                (Err(error), None) => *cause = error.to_string(),
            }
            sleep(poll.max(2 * self.reader.view.servers.least_gap())).await;
            poll = SLOWEST_POLL.min(poll + FIRST_POLL);
        }
    }
}

/// Succeeds if the node has the transaction now, or has committed it. `Refused` means that waiting will not help.
async fn send(rpc: &Rpc, pending: &Pending) -> Result<()> {
    const PASSING: [CheckCode; 3] = [CheckCode::MempoolFull, CheckCode::NotReady, CheckCode::OutsideWindow];
    pending.unrefused.fetch_add(1, Ordering::Relaxed);
    let answer = rpc.broadcast(&pending.bytes).await;
    let is_refused = match &answer {
        Ok(checked) => checked.code != 0 && checked.code != CheckCode::AlreadyCommitted as u32,
        Err(ClientError::Unreachable { cause, .. }) => cause.contains("mempool is full"),
        Err(error) => matches!(error, ClientError::Refused { .. }),
    };
    if is_refused {
        pending.unrefused.fetch_sub(1, Ordering::Relaxed);
    }
    match answer {
        Ok(checked) if checked.code == 0 || checked.code == CheckCode::AlreadyCommitted as u32 => Ok(()),
        Ok(checked) if PASSING.iter().any(|&code| code as u32 == checked.code) => Err(rpc.unreachable(checked.log)),
        Ok(checked) => Err(ClientError::Refused { code: checked.code, message: checked.log }),
        Err(ClientError::Unreachable { cause, .. }) if cause.contains("already exists in cache") => Ok(()),
        Err(error) => Err(error),
    }
}
