//! Posting a message to an instance, and finding what became of it.

use super::run::Runner;
use crate::{
    apps::{
        Descriptor, Ignored, Key,
        message::Signed,
        namespace_of,
        trial::{Act, Deed, NOBODY},
    },
    chain::{Account, Transaction, TransactionError},
    client::{
        error::{ClientError, Result},
        front::Client,
        submit::{receipt::Receipt, submitter::LIFETIME},
    },
    da::{Blob, Hash},
};

/// For this many blocks a store can say why a message had no effect.
const REASONS_KEPT: u64 = 100_000;

/// What became of a message.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The block that holds it.
    pub height: u64,
    /// Why it had no effect, if it had none.
    pub ignored: Option<Ignored>,
}

impl Runner {
    /// Signs and posts a message for the instance or a dependency, runs up to its block, and says what became of it.
    pub async fn send(&mut self, instance: Hash, key: &Key, payload: &[u8]) -> Result<Outcome> {
        let transaction = self.transaction(instance, key, payload).await?;
        let receipt = self.client.submit(&transaction).await?;
        self.outcome(&transaction.blobs[0], &receipt).await
    }

    pub(crate) fn client(&self) -> &Client {
        &self.client
    }

    fn descriptor_of(&self, instance: Hash) -> Result<&Descriptor> {
        let found = self.engine.instances().find(|(id, _)| *id == instance);
        let missing = || ClientError::Input(format!("this runner does not run instance {instance}"));
        Ok(found.ok_or_else(missing)?.1)
    }

    /// A new message in a transaction. They expire together, so no copy can count once that is known to have failed.
    pub(crate) async fn transaction(&self, instance: Hash, key: &Key, payload: &[u8]) -> Result<Transaction> {
        self.descriptor_of(instance)?;
        let last_height = self.client.latest().await?.height() + LIFETIME;
        let message = key.sign(self.client.chain_id(), instance, rand::random(), last_height, payload);
        let blob = Blob::new(namespace_of(&instance), message).map_err(TransactionError::from)?;
        self.client.submitter().transaction_until(vec![blob], last_height).await
    }

    /// Why the message would have no effect on the state as it is, after this client's fee.
    pub(crate) fn objection(&self, instance: Hash, signer: Account, payload: &[u8]) -> Result<Option<String>> {
        self.descriptor_of(instance)?;
        // A fee in a currency that is not run here has no bearing on the message.
        let payer = self.client.reader.options.payer.as_ref();
        let payer = payer.filter(|payer| payer.amount > 0 && self.descriptor_of(payer.currency).is_ok());
        let fee = payer.map(|payer| Act {
            instance: payer.currency,
            signer: payer.key.account(),
            deed: Deed::Fee(payer.amount),
        });
        let acts: Vec<_> = fee.into_iter().chain([Act { instance, signer, deed: Deed::Message(payload) }]).collect();
        let tried = self.store.read(|state| self.engine.try_out(state, self.height() + 1, NOBODY, &acts))??;
        let after = payer.map(|payer| format!("after its fee of {}, ", payer.amount)).unwrap_or_default();
        Ok(match &tried.outcomes[..] {
            [Err(reason), _] => Some(format!("the fee cannot be paid: {reason}")),
            [.., Err(reason)] => Some(format!("{after}the message would have no effect: {reason}")),
            _ => None,
        })
    }

    /// Runs up to the block of a message's receipt.
    pub(crate) async fn outcome(&mut self, message: &Blob, receipt: &Receipt) -> Result<Outcome> {
        self.sync_to(receipt.height).await?;
        let ignored = match receipt.blobs.first() {
            Some(blob) => self.store.ignored(receipt.height, blob.place.index)?,
            None => None,
        };
        // Anyone can copy a message that waits, and then it is the first copy that counts.
        if ignored.is_some()
            && let Some(first) = self.first_copy(message, receipt.height).await?
        {
            return Ok(first);
        }
        Ok(Outcome { height: receipt.height, ignored })
    }

    /// Runs up to `height`, and looks for a message of [`Self::transaction`] in the blocks up to there.
    pub(crate) async fn first_copy(&mut self, message: &Blob, height: u64) -> Result<Option<Outcome>> {
        self.sync_to(height).await?;
        let Some(signed) = Signed::parse(message.data()) else { return Ok(None) };
        let (mut from, last) = (signed.last_height.saturating_sub(LIFETIME) + 1, signed.last_height.min(height));
        while from <= last {
            let page = self.client.range(message.namespace(), from..=last).await?;
            for block in &page.blocks {
                if let Some(first) = block.blobs.iter().find(|found| found.data() == message.data()) {
                    let ignored = self.store.ignored(block.height, first.index())?;
                    return Ok(Some(Outcome { height: block.height, ignored }));
                }
            }
            from = page.last_height + 1;
        }
        Ok(None)
    }

    /// Whether an outcome is recent enough for its lack of a reason to mean that the message had its effect.
    pub(crate) fn vouches_for(&self, outcome: &Outcome) -> bool {
        self.height() < outcome.height + REASONS_KEPT
    }
}
