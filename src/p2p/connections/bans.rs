//! Whom a swarm refuses, and for how long. libp2p's block list has neither a time nor a bound of its own.

use std::{
    num::NonZeroUsize,
    time::{Duration, Instant},
};

use libp2p::{
    PeerId,
    allow_block_list::{Behaviour, BlockedPeers},
};
use lru::LruCache;

const BAN: Duration = Duration::from_secs(600);
/// Beyond so many, the oldest ban is lifted.
const MOST: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

pub(in crate::p2p) struct Bans(LruCache<PeerId, Instant>);

impl Bans {
    pub(in crate::p2p) fn new() -> Self {
        Self(LruCache::new(MOST))
    }

    pub(in crate::p2p) fn ban(&mut self, peer: PeerId, list: &mut Behaviour<BlockedPeers>) {
        if let Some((oldest, _)) = self.0.push(peer, Instant::now()) {
            list.unblock_peer(oldest);
        }
        list.block_peer(peer);
    }

    pub(in crate::p2p) fn lift_expired(&mut self, list: &mut Behaviour<BlockedPeers>) {
        while let Some((&peer, since)) = self.0.peek_lru()
            && since.elapsed() > BAN
        {
            self.0.pop_lru();
            list.unblock_peer(peer);
        }
    }
}
