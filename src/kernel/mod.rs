//! The arithmetic that a square's time goes on: SHA-256, and the additive transform.
//!
//! This is the only unsafe code. Each vector kernel has a plain twin that the tests hold it to,
//! and runs only behind a value from [`select`], which has found its instructions on this CPU.

#![allow(unsafe_code)]

pub(crate) mod buffer;
pub(crate) mod gf256;
pub(crate) mod select;
pub(crate) mod sha256;
pub(crate) mod transform;
