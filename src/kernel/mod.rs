//! The arithmetic that a square's time goes on: SHA-256, and the GF(2^8) additive transform.

pub(crate) mod gf256;
pub(crate) mod sha256;
pub(crate) mod transform;
