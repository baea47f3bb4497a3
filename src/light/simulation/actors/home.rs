//! What the processes of one home share, and what outlives them.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
};

use crate::light::{
    Genesis,
    simulation::{adversary::server::Server, checks::audit::Audit},
};

#[derive(Default)]
pub(super) struct Folder {
    /// The newest header and the binding.
    pub(super) trust: Option<(Vec<u8>, Vec<u8>)>,
    pub(super) proofs: BTreeMap<u64, Vec<u8>>,
    pub(super) has_fork: bool,
}

pub(crate) struct Home {
    /// A node has none but its own CometBFT.
    pub(super) servers: Vec<Server>,
    pub(super) genesis: RefCell<Genesis>,
    pub(super) skip: RefCell<BTreeSet<u64>>,
    pub(super) folder: RefCell<Folder>,
    pub(crate) audit: RefCell<Audit>,
}

impl Home {
    pub(super) fn new(name: String, servers: Vec<Server>, genesis: &Genesis) -> Self {
        let (genesis, audit) = (genesis.clone().into(), Audit::new(name).into());
        Self { servers, genesis, skip: RefCell::default(), folder: RefCell::default(), audit }
    }

    pub(crate) fn has_an_honest_server(&self) -> bool {
        self.servers.contains(&Server::Honest)
    }
}
