//! Submits from clients that send no key of their own.
//!
//! Such a client retries by sending the same blobs. If the last attempt at those ended without an
//! answer, this one is taken for its retry, and sends the same transaction.

use std::num::NonZeroUsize;

use lru::LruCache;
use parking_lot::Mutex;

use super::Api;
use crate::{
    client::{ClientError, Receipt},
    da::{Blob, Hash},
};

/// The key of each unanswered submit, by its blobs.
pub(super) struct Unanswered(Mutex<LruCache<Hash, [u8; 16]>>);

impl Default for Unanswered {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(const { NonZeroUsize::new(4096).unwrap() })))
    }
}

/// Notes the key when dropped, which also happens when the caller hangs up.
struct Attempt<'a>(&'a Unanswered, Option<(Hash, [u8; 16])>);

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        self.1.map(|(name, key)| self.0.0.lock().put(name, key));
    }
}

impl Api {
    pub(super) async fn submit_retryable(&self, blobs: Vec<Blob>) -> Result<Receipt, ClientError> {
        let name = Blob::fingerprint(&blobs);
        let key = self.unanswered.0.lock().pop(&name).unwrap_or_else(rand::random);
        let mut attempt = Attempt(&self.unanswered, Some((name, key)));
        let receipt = self.sampler.submit(blobs, &key).await?;
        attempt.1 = None;
        Ok(receipt)
    }
}
