//! The one history that a home holds, and how what other headers say is held to it.

pub(super) mod coverage;
pub(super) mod held;
pub(super) mod link;
pub(super) mod page;
pub(super) mod parting;
pub(super) mod testimony;
