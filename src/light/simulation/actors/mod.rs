//! The honest parties. They decide nothing themselves: they apply the rules in the order that the product does.

pub(super) mod cast;
mod following;
mod home;
mod net;
pub(super) mod node;
mod reader;
mod records;
pub(super) mod sampler;
mod trial;
pub(super) mod view;
