//! A runner's state roots, and entries with their proofs.

use super::run::Runner;
use crate::{
    apps::{
        Entries, Lookup, StateProof,
        overlay::Base,
        root::{Choices, state_root},
        tree::Tree,
    },
    client::error::{ClientError, Result, unproved},
    da::Hash,
};

impl Runner {
    /// The instance's id.
    pub fn id(&self) -> Hash {
        self.id
    }

    pub(super) fn at<T>(&self, height: u64, read: impl FnOnce(&dyn Base, &Tree) -> T) -> Result<T> {
        if height > self.height() {
            let cause = format!("height {height} has not been run yet; the state is at {}", self.height());
            return Err(ClientError::NotYetCommitted(cause));
        }
        let too_old = || ClientError::Pruned(format!("the state at height {height} is too far back to be had"));
        self.store.at(height, read)?.ok_or_else(too_old)
    }

    pub(super) fn choices(&self, height: u64) -> Choices {
        self.plan.choices(&self.engine, height)
    }

    pub(super) fn root_over(&self, height: u64, tree: &Hash) -> Hash {
        state_root(self.client.chain_id(), &self.id, height, &self.choices(height), tree)
    }

    /// The Merkle root of the state at [`Self::height`]. It covers the chain's id, the height, the upgrades and
    /// skips, the dependencies' entries, and the messages that must not count again.
    pub fn state_root(&self) -> Result<Hash> {
        self.state_root_at(self.height())
    }

    pub(crate) fn state_root_at(&self, height: u64) -> Result<Hash> {
        self.at(height, |_, tree| self.root_over(height, &tree.root()))
    }

    /// Proves up to `limit` of the instance's entries, as they were at a height that is not far back.
    pub fn prove(&self, height: u64, lookup: &Lookup, limit: usize) -> Result<StateProof> {
        let choices = self.choices(height);
        self.at(height, |state, tree| StateProof::new((state, tree), (&self.id, height, &choices), lookup, limit))
    }

    /// Up to `limit` of the instance's entries at [`Self::height`], with the state's root.
    pub fn entries(&self, lookup: &Lookup, limit: usize) -> Result<Entries> {
        self.prove(self.height(), lookup, limit)?.read(self.client.chain_id(), self.id, lookup).map_err(unproved)
    }
}
