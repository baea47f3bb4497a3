//! The invariants: those that hold at every answer, and those that hold in the end.

pub(super) mod audit;
pub(super) mod ending;
