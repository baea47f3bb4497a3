//! Running an instance: only its own namespace and its dependencies', from blocks found available.

mod block;
mod drafts;
mod feed;
mod plan;
pub(super) mod run;
pub(super) mod send;
