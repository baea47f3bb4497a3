//! Order is fair, and fees are collected.

mod books;
mod fraud;
mod order;
mod pruning;
pub mod rig;
