//! What several commands use. Nothing here imports a command.

pub(super) mod cometbft;
pub(super) mod connect;
mod context;
pub(super) mod home;
pub(super) mod output;
pub(super) mod peers;
pub(super) mod process;
pub(super) mod signals;
pub(super) mod template;

pub(super) use context::Context;
