//! Running an instance: only its own namespace and its dependencies', from blocks found available.

mod attesting;
mod block;
mod checkpoint;
pub(crate) mod checkpoint_file;
mod drafts;
pub(crate) mod feed;
mod graft;
pub(crate) mod hosted;
mod modules;
mod open;
pub(super) mod outcomes;
mod plan;
mod roots;
pub(super) mod run;
pub(crate) mod send;
pub(crate) mod shapes;
