//! Whom a process can reach in one turn.

use std::sync::Arc;

use crate::{
    chain::Block,
    da::Sample,
    light::{Answer, Conviction, Need, Testimony, simulation::adversary::stage::Stage},
};

/// What a running process tells its peers.
pub(super) trait Peer {
    fn head(&self) -> Option<&Testimony>;
    fn head_height(&self) -> u64 {
        self.head().map_or(0, Testimony::height)
    }
    /// Its first testimony at or after this height.
    fn testimony_from(&self, height: u64) -> Option<Testimony>;
    /// From what it keeps, or else from its servers.
    fn answers(&self, stage: &Stage, need: &Need) -> Vec<Answer>;
    fn convictions(&self) -> Vec<Arc<Conviction>>;
    fn samples(&self, block: &Block) -> &[Sample];
}

pub(super) struct Net<'a> {
    pub(super) stage: &'a Stage,
    pub(super) reaches_servers: bool,
    pub(super) neighbours: Vec<&'a dyn Peer>,
    /// Calls for shares are passed on, and so reach these.
    pub(super) everyone: Vec<&'a dyn Peer>,
}

impl Net<'_> {
    pub(super) fn call(&self, block: &Block) -> impl Iterator<Item = &Sample> {
        self.everyone.iter().flat_map(move |peer| peer.samples(block))
    }
}
