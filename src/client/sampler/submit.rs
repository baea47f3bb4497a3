//! Submits that can be retried across restarts, since the store remembers what made each transaction.
//!
//! With another fee it would be another transaction, and both could land. So one that a node may have keeps
//! its fee, and only one that was turned away takes the fee that the sampler pays now.

use bytes::Bytes;

use super::handle::Sampler;
use crate::{
    chain::Transaction,
    client::{
        error::{ClientError, Result},
        submit::receipt::Receipt,
    },
    da::{Blob, Hash, Namespace},
    store::sampler::Envelope,
};

fn envelope_of(transaction: &Transaction) -> Envelope {
    let fee = transaction.fee.as_ref().map(|fee| [&fee.namespace().as_bytes()[..], &fee.data()[..]].concat());
    Envelope {
        salt: transaction.salt.clone(),
        last_height: transaction.last_height,
        sent_fee: Some(fee.unwrap_or_default().into()),
    }
}

fn parse_fee(bytes: &[u8]) -> Option<Blob> {
    let (namespace, data) = bytes.split_at_checked(Namespace::PARITY.as_bytes().len())?;
    Blob::new(Namespace::from_bytes(namespace).ok()?, data.to_vec()).ok()
}

impl Sampler {
    /// Posts blobs. Calls with the same `key` and blobs send one transaction, also across restarts.
    pub async fn submit(&self, blobs: Vec<Blob>, key: &[u8]) -> Result<Receipt> {
        let name = Hash::of_parts(&[&Blob::fingerprint(&blobs).0, key]);
        let mut expired = None;
        loop {
            let mut transaction = self.0.client.transaction(blobs.clone()).await?;
            let was_out = self.envelop(&name, &mut transaction, expired.as_ref()).await?;
            let attempt = self.0.client.attempt(&transaction).await;
            if attempt.outcome.is_err() && attempt.was_turned_away && !was_out {
                self.note_turned_away(&name, &transaction).await?;
            }
            match attempt.outcome {
                Err(ClientError::Expired(_)) if expired.is_none() => expired = Some(transaction.salt),
                outcome => return outcome.inspect(|_| self.0.poke.notify_one()),
            }
        }
    }

    /// Makes a new transaction into the earlier one of this name, if there is one whose salt is not `expired`.
    /// Returns whether a node may have it already.
    async fn envelop(&self, name: &Hash, transaction: &mut Transaction, expired: Option<&Bytes>) -> Result<bool> {
        let _only_one = self.0.enveloping.lock().await;
        if let Some(kept) = self.0.store.envelope(name)?.filter(|kept| Some(&kept.salt) != expired) {
            (transaction.salt, transaction.last_height) = (kept.salt, kept.last_height);
            if let Some(fee) = kept.sent_fee {
                transaction.fee = parse_fee(&fee);
                return Ok(true);
            }
            self.0.client.submitter().pay_for(transaction)?;
        }
        self.0.store.keep_envelope(name, &envelope_of(transaction))?;
        Ok(false)
    }

    async fn note_turned_away(&self, name: &Hash, transaction: &Transaction) -> Result<()> {
        let _only_one = self.0.enveloping.lock().await;
        // Another call may have made a new transaction meanwhile.
        if let Some(kept) = self.0.store.envelope(name)?.filter(|kept| kept.salt == transaction.salt) {
            self.0.store.keep_envelope(name, &Envelope { sent_fee: None, ..kept })?;
        }
        Ok(())
    }
}
