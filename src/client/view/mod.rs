//! The I/O around [`crate::light`]: it gets what the rules need, and writes down what they conclude.

mod blocks;
pub(super) mod driver;
mod explain;
mod folder;
mod fraud;
pub(super) mod polls;
#[cfg(feature = "full")]
mod pulse;
pub(super) mod records;
mod rhythm;
mod saving;
pub(super) mod sources;
mod start;
#[cfg(feature = "full")]
mod stores;
mod waiting;
