//! tokio, reqwest and the file system.

pub(crate) mod disk;
pub(crate) mod http;
pub(crate) mod tasks;
