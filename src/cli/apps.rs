//! The commands of the applications.

pub(super) mod app;
pub(super) mod currency;
mod joined;
pub(super) mod kv;
mod new;
pub(super) mod petition;
mod posting;
pub(super) mod registrar;
mod upgrade;
