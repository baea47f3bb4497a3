//! Getting bytes from servers. Nothing here decides whom to believe.

pub(crate) mod address;
pub(crate) mod answers;
pub(crate) mod broadcast;
mod cometbft;
pub(crate) mod courier;
mod direct;
pub(in crate::client) mod feed;
mod line;
mod roster;
pub(crate) mod rpc;
pub(crate) mod servers;
pub(crate) mod standing;
pub(crate) mod state_server;
mod throttle;
mod uplink;
