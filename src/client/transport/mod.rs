//! Getting bytes from servers. Nothing here decides whom to believe.

pub(crate) mod address;
pub(crate) mod answers;
pub(crate) mod broadcast;
mod line;
pub(crate) mod rpc;
pub(crate) mod servers;
pub(crate) mod standing;
mod throttle;
mod uplink;
