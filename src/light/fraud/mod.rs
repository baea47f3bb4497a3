//! Fraud proofs: their format, the verdict on their evidence, and those that a home holds.

pub(super) mod charge;
pub(super) mod docket;
pub(super) mod wire;
