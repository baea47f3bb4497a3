//! LazyLedger: a chain that only orders messages and keeps them available.
//!
//! The layers import downward only. [`da`], [`chain`], `light` and [`apps`] are pure, and build without
//! default features, so that a rollup can embed the verifiers.
//!
//! What these pages show stays compatible in every later release. The modules that they hide are
//! public only so that the binary and the tests can reach them.

// What only the node and the clients use is still compiled without them.
#![cfg_attr(not(feature = "full"), allow(dead_code, unused_imports))]

mod kernel;

pub mod apps;
pub mod chain;
#[cfg(feature = "full")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "full")]
pub mod client;
#[cfg(all(feature = "web", not(feature = "full"), target_arch = "wasm32"))]
mod client;
pub mod da;
#[cfg(all(feature = "full", any(test, fuzzing)))]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "full")]
mod http;
mod light;
#[cfg(feature = "full")]
#[doc(hidden)]
pub mod node;
#[cfg(feature = "full")]
mod p2p;
#[cfg(feature = "full")]
mod port;
#[cfg(feature = "full")]
pub mod store;
#[cfg(all(feature = "web", not(feature = "full"), target_arch = "wasm32"))]
mod web;
