//! Posting a message to an instance, and finding what became of it.

use super::run::Runner;
use crate::{
    apps::{Ignored, Key, namespace_of},
    client::{
        error::{ClientError, Result},
        submit::submitter::LIFETIME,
    },
    da::{Blob, Hash},
};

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
        if !self.engine.instances().any(|(id, _)| id == instance) {
            return Err(ClientError::Input(format!("this runner does not run instance {instance}")));
        }
        let client = &self.client;
        let next = client.latest().await?.height() + 1;
        let message = key.sign(client.chain_id(), instance, rand::random(), next + LIFETIME, payload);
        let blob = Blob::new(namespace_of(&instance), message).map_err(crate::chain::TransactionError::from)?;
        let receipt = client.post(vec![blob.clone()]).await?;
        self.sync_to(receipt.height).await?;
        let ignored =
            receipt.blobs.first().map(|blob| self.store.ignored(receipt.height, blob.place.index)).transpose()?;
        // Anyone can copy a message that waits, and then it is the first copy that counts.
        let (client, mut from) = (&self.client, next);
        while matches!(ignored, Some(Some(_))) && from <= receipt.height {
            let page = client.range(blob.namespace(), from..=receipt.height).await?;
            for block in &page.blocks {
                if let Some(first) = block.blobs.iter().find(|found| found.data() == blob.data()) {
                    return Ok(Outcome {
                        height: block.height,
                        ignored: self.store.ignored(block.height, first.index())?,
                    });
                }
            }
            from = page.last_height + 1;
        }
        Ok(Outcome { height: receipt.height, ignored: ignored.flatten() })
    }
}
