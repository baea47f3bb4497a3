//! Servers that are unreliable without being liars, links that are slow, and health that is true.

mod addresses;
mod gateways;
mod health;
mod mempool;
mod rollups;
mod setup;
mod state_sync;
mod submits;
mod warnings;
