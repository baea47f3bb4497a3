//! Whose signatures count: from a genesis or a trusted hash to the headers of that chain.

mod brief;
pub(super) mod checkpoint;
pub(super) mod genesis;
pub(super) mod header;
pub(super) mod headers;
mod paths;
#[cfg(any(test, fuzzing))]
pub(super) mod signing;
