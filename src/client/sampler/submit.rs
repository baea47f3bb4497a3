//! Submits that can be retried across restarts, since the store remembers what made each transaction.

use super::handle::Sampler;
use crate::{
    client::{
        error::{ClientError, Result},
        submit::receipt::Receipt,
    },
    da::{Blob, Hash},
    store::sampler::Envelope,
};

impl Sampler {
    /// Posts blobs. Calls with the same `key` and blobs send one transaction, also across restarts.
    pub async fn submit(&self, blobs: Vec<Blob>, key: &[u8]) -> Result<Receipt> {
        let name = Hash::of_parts(&[&Blob::fingerprint(&blobs).0, key]);
        let mut expired = None;
        loop {
            let mut transaction = self.0.client.transaction(blobs.clone()).await?;
            let only_one = self.0.enveloping.lock().await;
            match self.0.store.envelope(&name)?.filter(|kept| Some(&kept.salt) != expired.as_ref()) {
                Some(kept) => (transaction.salt, transaction.last_height) = (kept.salt, kept.last_height),
                None => self.0.store.keep_envelope(
                    &name,
                    &Envelope { salt: transaction.salt.clone(), last_height: transaction.last_height },
                )?,
            }
            drop(only_one);
            self.0.client.submitter().pay_for(&mut transaction)?;
            match self.0.client.submit(&transaction).await {
                Err(ClientError::Expired(_)) if expired.is_none() => expired = Some(transaction.salt),
                outcome => return outcome.inspect(|_| self.0.poke.notify_one()),
            }
        }
    }
}
