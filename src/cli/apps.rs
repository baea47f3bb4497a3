//! The commands of the applications.

pub(super) mod app;
pub(super) mod currency;
mod instance;
pub(super) mod kv;
pub(super) mod petition;
pub(super) mod registrar;
