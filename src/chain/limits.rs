//! The limits that every node of a chain shares.

use crate::da::{SHARE_SIZE, Width, share};

/// W: a node remembers this many blocks of transactions, and takes one only this far before its last height.
pub const ONCE_WINDOW: u64 = 1024;

/// The most blobs in a transaction.
pub(crate) const MAX_BLOBS: usize = 1024;
pub(crate) const MAX_SALT_BYTES: usize = 32;
/// The most blobs in a transaction that carries a fee.
pub(crate) const MAX_FEE_CHILDREN: usize = 16;
/// The largest fee message, before its locators.
pub(crate) const MAX_FEE_BYTES: usize = 2048;
/// Room in a transaction for its framing, salt and fee.
const TRANSACTION_OVERHEAD: usize = 8192;

/// A chain's limits. In JSON they are the genesis file's `app_state`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// The largest k.
    pub max_square_width: Width,
}

impl Default for Limits {
    fn default() -> Self {
        Self::new(Width::DEFAULT_MAX)
    }
}

impl Limits {
    /// The limits of a chain with this largest k.
    pub fn new(max_square_width: Width) -> Self {
        Self { max_square_width }
    }

    /// Wider squares hold more transactions, not larger ones, so one set of RPC and gossip settings fits every chain.
    fn transaction_shares(&self) -> usize {
        self.max_square_width.min(Width::DEFAULT_MAX).shares()
    }

    /// The largest blob.
    pub fn max_blob_bytes(&self) -> usize {
        share::capacity(self.transaction_shares())
    }

    /// The largest transaction.
    pub fn max_transaction_bytes(&self) -> usize {
        self.transaction_shares() * SHARE_SIZE + TRANSACTION_OVERHEAD
    }
}
