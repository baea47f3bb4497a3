//! What differs between a native process and WebAssembly under JavaScript: tasks, time, HTTP and files.
//!
//! Both sides give the same names, so the rest of the client is written once.

#[cfg(not(feature = "full"))]
mod hosted;
#[cfg(feature = "full")]
mod native;
pub(super) mod request;

#[cfg(not(feature = "full"))]
pub(crate) use hosted::{disk, http, tasks};
#[cfg(feature = "full")]
pub(crate) use native::{disk, http, tasks};
