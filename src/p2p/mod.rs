//! The paper's peer-to-peer network of samplers and storage nodes, on libp2p.
//!
//! Calls for a block's shares and fraud proofs spread by gossip. Shares travel back along the path that the call came
//! by, so a sampler that can only dial out takes full part. Heads pass from neighbour to neighbour. Signed blocks,
//! roots and single cells are asked for directly. Nothing is stored or passed on before it is verified.
//!
//! A storage node also answers the queries of its data port, so a sampler needs no server but its peers.

mod addresses;
mod answers;
mod asking;
mod behaviour;
mod calls;
mod connections;
pub(crate) mod endpoint;
mod exchange;
mod frauds;
mod gather;
mod gifts;
mod heads;
mod hosts;
pub(crate) mod links;
pub(crate) mod messages;
mod network;
mod offers;
pub(crate) mod orders;
mod pieces;
mod query_stream;
mod role;
mod rows;
mod run;
mod serving;
mod swarm;
mod transport;
mod watch;

pub(crate) use addresses::{Reach, address, dialable_address, multiaddr};
pub(crate) use hosts::Hosts;
pub(crate) use network::Network;
pub(crate) use orders::PeerOptions;
pub(crate) use role::Role;
pub(crate) use run::take_part;
