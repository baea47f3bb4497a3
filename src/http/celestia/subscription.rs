//! `blob.Subscribe`: a namespace's blobs at every height, in order, from the first that is not yet accepted.
//!
//! A height is read only once the one before it has been handed on, so a slow subscriber misses nothing and
//! fills no queue.

use std::time::Duration;

use futures::{StreamExt, stream::BoxStream};
use serde_json::{Value, json};

use super::{Result, shapes};
use crate::{
    client::{BlockBlobs, ClientError, Sampler, StreamEvent},
    da::Namespace,
};

const RETRY: Duration = Duration::from_secs(1);

/// The first height that a fraud has voided. The protocol has no way to take a height back, so the subscription ends.
pub(super) struct Voided(pub(super) u64);

pub(super) struct Subscription {
    sampler: Sampler,
    events: BoxStream<'static, StreamEvent>,
    next: u64,
}

impl Subscription {
    pub(super) fn open(sampler: Sampler, namespace: Namespace) -> Result<Self> {
        let next = sampler.status().accepted_height + 1;
        sampler.client().view().check_not_void(next)?;
        Ok(Self { events: sampler.stream(namespace, next)?.boxed(), sampler, next })
    }

    /// Waits at a height that is not available, for as long as that takes.
    pub(super) async fn next(&mut self) -> std::result::Result<Value, Voided> {
        let read = async {
            match self.events.next().await {
                Some(StreamEvent::Block(block)) => Ok(shaped(&self.sampler, block).await),
                Some(StreamEvent::Undo { height, .. }) => Err(Voided(height)),
                None => Err(Voided(self.next)),
            }
        };
        let value = tokio::select! {
            biased;
            voided = until_void(&self.sampler, self.next) => return Err(voided),
            read = read => read?,
        };
        self.next += 1;
        Ok(value)
    }
}

/// The stream says nothing of a fraud at a height that it has not given out.
async fn until_void(sampler: &Sampler, next: u64) -> Voided {
    loop {
        let changed = sampler.next_change();
        if let Err(ClientError::Invalid { height, .. }) = sampler.client().view().check_not_void(next) {
            return Voided(height);
        }
        changed.await;
    }
}

/// The capitals are celestia-node's, and the Rust client insists on them.
async fn shaped(sampler: &Sampler, BlockBlobs { height, blobs }: BlockBlobs) -> Value {
    if blobs.is_empty() {
        return json!({ "Blobs": null, "Height": height });
    }
    // A blob's index depends on the square's width.
    let block = loop {
        match sampler.available(height).await {
            Ok(block) => break block,
            Err(error) => tracing::warn!(height, %error, "a subscription is waiting for its block"),
        }
        tokio::time::sleep(RETRY).await;
    };
    json!({ "Blobs": blobs.iter().map(|blob| shapes::blob(&block, blob)).collect::<Value>(), "Height": height })
}
