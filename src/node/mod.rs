//! The node: an ABCI application for CometBFT, and the server that drives it.

mod app;
pub(crate) mod books;
mod choosing;
mod consensus;
pub(crate) mod fees;
mod genesis;
mod hashes;
mod holds;
mod mempool;
mod packing;
pub(crate) mod query;
mod server;
mod snapshots;
mod waitlist;

pub use app::Ledger;
pub(crate) use app::LedgerOptions;
pub(crate) use genesis::GenesisFile;
pub(crate) use mempool::most_pending;
pub use server::{AbciAddress, AbciServer, NodeError};
