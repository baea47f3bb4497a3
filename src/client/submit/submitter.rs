//! Making a transaction, and sending it until it has a receipt.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

use super::receipt::{Pending, Receipt};
use crate::{
    apps::{AppError, Descriptor, namespace_of},
    chain::{CheckCode, ONCE_WINDOW, Transaction, TransactionError},
    client::{
        error::{ClientError, Result},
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

pub(in crate::client) struct Submitter<'a> {
    pub(in crate::client) reader: &'a Reader,
}

impl Submitter<'_> {
    pub(in crate::client) async fn post(&self, blobs: Vec<Blob>) -> Result<Receipt> {
        self.submit(&self.transaction(blobs).await?).await
    }

    pub(in crate::client) async fn create_instance(&self, mut descriptor: Descriptor) -> Result<Hash> {
        (descriptor.first_height, descriptor.salt) = (self.reader.view.latest().await?.height() + 1, rand::random());
        let (id, bytes) = (descriptor.id(), descriptor.to_bytes());
        Descriptor::with_id(&bytes, &id).ok_or(AppError::TooLarge)?;
        self.post(vec![Blob::new(namespace_of(&id), bytes).map_err(TransactionError::from)?]).await?;
        Ok(id)
    }

    pub(in crate::client) async fn transaction(&self, blobs: Vec<Blob>) -> Result<Transaction> {
        let mut transaction = Transaction::new(blobs);
        transaction.salt = rand::random::<[u8; 8]>().to_vec().into();
        transaction.last_height = Some(self.reader.view.latest().await?.height() + LIFETIME);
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
        let (pending, mut cause) = (Pending::new(transaction), "no block has held it yet".to_string());
        let deadline = Instant::now() + self.reader.options.submit_timeout;
        let outcome = timeout_at(deadline, self.pursue(&pending, &mut cause)).await;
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
            let found =
                match self.reader.view.servers.ask(|rpc| async move { pending.receipt(self.reader, &rpc).await }).await
                {
                    Err(ClientError::NotFound(_)) if expired => pending.settle_expired(self.reader).await,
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
            sleep(poll.max(2 * self.reader.view.servers.least_gap())).await;
            poll = SLOWEST_POLL.min(poll + FIRST_POLL);
        }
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
        Err(error) => Err(error),
    }
}
