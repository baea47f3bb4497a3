//! What several commands use. Nothing here imports a command.

mod anchor;
pub(super) mod card;
pub(super) mod cometbft;
pub(super) mod connect;
mod context;
pub(super) mod fee;
pub(super) mod height;
pub(super) mod home;
pub(super) mod input;
pub(super) mod instances;
pub(super) mod journal;
mod keys;
pub(super) mod links;
pub(super) mod names;
pub(super) mod notice;
pub(super) mod output;
pub(super) mod parse;
pub(super) mod payee;
pub(super) mod peers;
pub(super) mod ports;
pub(super) mod poster;
pub(super) mod process;
pub(super) mod sampling;
pub(super) mod signals;
pub(super) mod signing;
pub(super) mod template;
pub(super) mod toml_file;

pub(super) use context::Context;
