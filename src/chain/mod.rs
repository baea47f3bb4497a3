//! The chain's rules: transactions, the block commitment, the history, `blockValid`, and queries.
//!
//! Nothing here does I/O. A proof is checked against the [`HeaderHashes`] of a header whose
//! signatures the caller has verified, and yields [`Block`]s, whose squares [`crate::da`] reads.

pub(crate) mod allowance;
pub(crate) mod answers;
mod body;
mod brief;
mod codes;
mod commitment;
mod error;
pub(crate) mod frame;
pub(crate) mod gift;
pub(crate) mod history;
mod limits;
pub(crate) mod manifest;
mod query;
mod reference;
pub(crate) mod rules;
pub(crate) mod seams;
pub(crate) mod signature;
mod state;
mod strict;
#[cfg(test)]
pub(crate) mod testing;
mod transaction;
pub(crate) mod tx_proof;
pub(crate) mod validators;

pub use answers::Params;
pub use body::{InvalidBlock, block_valid, build_block};
pub use codes::{CheckCode, QueryCode};
pub use commitment::{Account, Block, BlockCommitment, CommitmentProof, HeaderHashes};
pub use error::ChainProofError;
pub use history::{HistoryPage, HistoryProof};
pub use limits::{Limits, ONCE_WINDOW};
pub use query::{BlockRef, Query, QueryError};
pub use transaction::{Transaction, TransactionError};
pub use tx_proof::{BlobLocation, TxProof};

pub(crate) use body::{Body, LOCATOR_SIZE};
pub(crate) use limits::MAX_BLOBS;
pub(crate) use reference::Reference;
pub(crate) use state::{State, VERSION};
