//! Posting messages to an instance, and trying them out first.

use super::{outcomes::Outcome, run::Runner};
use crate::{
    apps::{
        Descriptor, Ignored, Key, Reply, Unsigned,
        message::{Kind, Scope, Signed},
        namespace_of,
        trial::{Act, Deed, NOBODY},
    },
    chain::{Account, Transaction, TransactionError, signature::Verifier},
    client::{
        error::{ClientError, Result},
        front::Client,
        submit::submitter::LIFETIME,
    },
    da::{Blob, Hash},
};

/// What one message would come to.
type Forecast = std::result::Result<Reply, Ignored>;

/// A signed message of this instance as a blob, with its last height.
pub(crate) fn blob_of(chain_id: &str, instance: Hash, message: Vec<u8>) -> Result<(Blob, u64)> {
    let refused = |reason: Ignored| ClientError::Input(format!("a message is refused: {reason}"));
    let signed = Signed::parse(&message).filter(|signed| signed.kind == Kind::Plain);
    let signed = signed.ok_or_else(|| refused("it is not a signed message".into()))?;
    signed.verify(Scope { chain_id, instance }, &Verifier::new(&signed.signer.0)).map_err(refused)?;
    let last_height = signed.last_height;
    Ok((Blob::new(namespace_of(&instance), message).map_err(TransactionError::from)?, last_height))
}

impl Runner {
    /// Signs and posts a message for the instance or a dependency, runs up to its block, and says what became of it.
    pub async fn send(&mut self, instance: Hash, key: &Key, payload: &[u8]) -> Result<Outcome> {
        Ok(self.send_all(instance, key, &[payload]).await?.remove(0))
    }

    /// The same for up to 1,024 messages, or 16 with a fee. They go in one transaction, and run in this order.
    pub async fn send_all(&mut self, instance: Hash, key: &Key, payloads: &[&[u8]]) -> Result<Vec<Outcome>> {
        let unsigned = self.prepare(instance, key.account(), payloads).await?;
        self.send_signed(instance, unsigned.into_iter().map(|one| key.complete(one)).collect()).await
    }

    /// Messages to be signed elsewhere, and then given to [`Self::send_signed`] within 512 blocks.
    pub async fn prepare(&self, instance: Hash, signer: Account, payloads: &[&[u8]]) -> Result<Vec<Unsigned>> {
        self.descriptor_of(instance)?;
        let (chain_id, last_height) = (self.client.chain_id(), self.client.latest().await?.height() + LIFETIME);
        let prepare = |payload: &&[u8]| Unsigned::new(chain_id, instance, signer, rand::random(), last_height, payload);
        Ok(payloads.iter().map(prepare).collect())
    }

    /// [`Self::send_all`], for messages that are signed already.
    pub async fn send_signed(&mut self, instance: Hash, messages: Vec<Vec<u8>>) -> Result<Vec<Outcome>> {
        let transaction = self.transaction(instance, messages).await?;
        let receipt = self.client.submit(&transaction).await?;
        self.outcomes(&transaction.blobs, &receipt).await
    }

    pub(crate) fn client(&self) -> &Client {
        &self.client
    }

    pub(crate) fn descriptor_of(&self, instance: Hash) -> Result<&Descriptor> {
        let found = self.engine.instances().find(|(id, _)| *id == instance);
        let missing = || ClientError::Input(format!("this runner does not run instance {instance}"));
        Ok(found.ok_or_else(missing)?.1)
    }

    /// It expires with its messages, so no copy can count once it is known to have failed.
    pub(crate) async fn transaction(&self, instance: Hash, messages: Vec<Vec<u8>>) -> Result<Transaction> {
        self.descriptor_of(instance)?;
        let (mut blobs, mut last_height) = (Vec::new(), self.client.latest().await?.height() + LIFETIME);
        for message in messages {
            let (blob, expiry) = blob_of(self.client.chain_id(), instance, message)?;
            blobs.push(blob);
            last_height = last_height.min(expiry);
        }
        self.client.submitter().transaction_until(blobs, last_height).await
    }

    fn try_out(&self, acts: &[Act]) -> Result<Vec<Forecast>> {
        Ok(self.store.read(|state| self.engine.try_out(state, self.height() + 1, NOBODY, acts))??.outcomes)
    }

    /// Why the currency, as it is, would not let this fee be paid.
    pub(crate) fn fee_objection(&self, currency: Hash, payer: Account, amount: u64) -> Result<Option<Ignored>> {
        Ok(self.try_out(&[Act { instance: currency, signer: payer, deed: Deed::Fee(amount) }])?.remove(0).err())
    }

    /// This client's fee, if it is in a currency that is run here. Any other has no bearing on a message.
    pub(crate) fn own_fee(&self) -> Option<(Hash, Account, u64)> {
        let payer = self.client.reader.options.payer.as_ref()?;
        let is_run = payer.amount > 0 && self.descriptor_of(payer.currency).is_ok();
        is_run.then(|| (payer.currency, payer.key.account(), payer.amount))
    }

    /// What these messages would come to if they were alone in the next block, after this client's fee.
    /// Nothing is signed, posted or kept.
    pub fn dry_run(
        &self,
        instance: Hash,
        signer: Account,
        payloads: &[&[u8]],
    ) -> Result<Vec<std::result::Result<Reply, Ignored>>> {
        self.descriptor_of(instance)?;
        let fee = self.own_fee().map(|(instance, signer, amount)| Act { instance, signer, deed: Deed::Fee(amount) });
        let messages = payloads.iter().map(|payload| Act { instance, signer, deed: Deed::Message(payload) });
        let mut forecasts = self.try_out(&fee.into_iter().chain(messages).collect::<Vec<_>>())?;
        Ok(forecasts.split_off(forecasts.len() - payloads.len()))
    }
}
