//! A home's state, and the rules that change it. The numbers are those of "One history" in `docs/protocol.md`.
//!
//! A rule may stop for a need at any point, and is then applied again from its start. So whatever it changes on the
//! way must be true by itself.

mod following;
mod judging;
pub(super) mod light;
mod linking;
mod reading;
mod resuming;
