//! Getting bytes from servers. Nothing here decides whom to believe.

pub(crate) mod address;
#[cfg(feature = "full")]
pub(crate) mod answers;
pub(crate) mod broadcast;
#[cfg(feature = "full")]
mod broadcast_by_rpc;
#[cfg(feature = "full")]
mod cometbft;
pub(crate) mod courier;
mod direct;
pub(in crate::client) mod feed;
mod line;
mod roster;
pub(crate) mod rpc;
pub(crate) mod servers;
#[cfg(feature = "full")]
pub(crate) mod standing;
pub(crate) mod state_server;
mod throttle;
mod uplink;
