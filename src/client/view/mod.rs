//! The I/O around [`crate::light`]: it gets what the rules need, and writes down what they conclude.

mod blocks;
pub(super) mod driver;
mod explain;
mod folder;
mod fraud;
pub(super) mod polls;
mod pulse;
mod rhythm;
mod saving;
pub(super) mod sources;
mod start;
mod waiting;
