//! Connections: how they are opened, who is refused, and how many a peer keeps.

mod bans;
mod opening;

use libp2p::connection_limits::ConnectionLimits;

use crate::store::open_files::Shares;

pub(super) use bans::Bans;
pub(super) use opening::{dial, listen_on, new_swarm};

const INBOUND: u32 = 256;
const OUTBOUND: u32 = 128;
const HANDSHAKES: u32 = 32;

/// Under a small limit on open files, a peer's connections get about an eighth of it.
/// There is always room for the `seeds`, which are the peers that the user named.
pub(super) fn limits(seeds: usize) -> ConnectionLimits {
    let usual = u64::from(INBOUND + OUTBOUND + HANDSHAKES);
    let room = usual.min(Shares::now().peers);
    let fitted = |most: u32| (u64::from(most) * room / usual).max(4) as u32;
    let outbound = fitted(OUTBOUND).max(seeds as u32 + 2);
    ConnectionLimits::default()
        .with_max_established_incoming(Some(fitted(INBOUND)))
        .with_max_pending_incoming(Some(fitted(HANDSHAKES)))
        .with_max_established_outgoing(Some(outbound))
        .with_max_pending_outgoing(Some(outbound))
        .with_max_established_per_peer(Some(2))
}
