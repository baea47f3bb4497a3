//! The sampler: the paper's probabilistic validity rule, applied to every block of a chain.
//!
//! [`Sampler`] is the handle, and [`Sampler::run`] the worker. It has two halves: one learns which
//! block each height holds and draws its cells, and the other asks for those cells until they come.
//! One of a few samplers does the same with whole rows.

mod books;
pub(super) mod handle;
mod health;
mod holdings;
pub(super) mod options;
mod reads;
pub(super) mod reports;
mod scan;
mod setbacks;
pub(super) mod stream;
mod submit;
mod trials;
