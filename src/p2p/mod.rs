//! The paper's peer-to-peer network of samplers and storage nodes, on libp2p.
//!
//! Calls for a block's shares and fraud proofs spread by gossip. Shares travel back along the path
//! that the call came by, so a sampler that can only dial out takes full part. Signed blocks, roots
//! and single cells are asked for directly. Nothing is stored or passed on before it is verified.

mod exchange;
mod gather;
pub(crate) mod messages;
pub(crate) mod network;
mod role;
mod swarm;
mod watch;

pub(crate) use exchange::Exchange;
pub(crate) use network::{Network, PeerOptions, address};
pub(crate) use role::Role;
