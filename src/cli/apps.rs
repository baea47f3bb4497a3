//! The commands of the applications.

pub(super) mod app;
mod attest;
mod checkpoint;
mod creating;
pub(super) mod currency;
mod deploy;
mod get;
mod joined;
pub(super) mod kv;
mod light;
mod new;
pub(super) mod petition;
mod posting;
pub(super) mod registrar;
mod send;
mod signer;
mod upgrade;
