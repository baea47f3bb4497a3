//! The node: an ABCI application for CometBFT, and the server that drives it.

mod app;
pub(crate) mod books;
mod built;
mod choosing;
mod consensus;
pub(crate) mod depot;
pub(crate) mod fees;
mod genesis;
mod governance;
mod hashes;
mod holds;
mod mempool;
mod packing;
pub(crate) mod query;
mod server;
mod snapshots;
mod waitlist;

pub use app::Ledger;
pub(crate) use app::{LedgerOptions, Route};
pub(crate) use built::finish;
pub(crate) use genesis::GenesisFile;
pub(crate) use governance::unknown_rules_ahead;
pub(crate) use mempool::most_pending;
pub use server::{AbciAddress, AbciServer, NodeError};
