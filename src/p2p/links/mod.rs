//! The links between nodes, which carry detached transactions beside CometBFT.
//!
//! A node offers each link the references that its mempool admits, and a link that lacks the bytes takes them. So they
//! reach every node once, over any connected graph, and nobody is sent what it has no room for. What a proposal or a
//! committed block names is asked for without an offer. This swarm is apart from the samplers', so they cannot crowd it.

mod fetching;
mod finishing;
mod hub;
mod offers;
mod run;
mod serving;
mod swarm;
mod wire;

pub(crate) use run::Links;
pub(crate) use swarm::{LinkOptions, MAX_LINKS, link_id};
