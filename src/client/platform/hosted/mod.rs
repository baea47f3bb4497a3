//! JavaScript's timers, and the `fetch` and the store that the npm package supplies.

pub(crate) mod disk;
pub(crate) mod http;
mod promise;
pub(crate) mod tasks;
