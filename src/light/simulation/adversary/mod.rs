//! Everything that the homes do not control: what is signed, and what servers show of it.

pub(super) mod chain;
mod keys;
mod retired;
pub(super) mod server;
pub(super) mod squares;
pub(super) mod stage;
pub(super) mod validators;
