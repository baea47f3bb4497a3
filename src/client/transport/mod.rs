//! Getting bytes from servers. Nothing here decides whom to believe.

pub(crate) mod answers;
pub(crate) mod rpc;
pub(super) mod servers;
