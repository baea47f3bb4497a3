//! Verified reads. Blocks come from the history, and all else is proved against a block's data root.

pub(crate) mod attested;
pub(super) mod blobs;
mod cells;
#[cfg(feature = "full")]
mod descriptors;
pub(crate) mod follower;
pub(super) mod keepsakes;
pub(crate) mod outline;
pub(crate) mod proofs;
pub(super) mod reader;
mod rows;
pub(super) mod sampling;

pub(crate) use cells::OnRefusal;
