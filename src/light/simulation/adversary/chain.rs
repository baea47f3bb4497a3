//! Signed headers with all that lies behind them. Servers prove from these, and the checks hold answers to them.

use std::{collections::BTreeMap, rc::Rc, time::Duration};

use bytes::Bytes;
use tendermint::Time;

use super::keys;
use crate::{
    chain::{Block, CommitmentProof, HeaderHashes, HistoryProof, Limits, State, history::History, tx_proof::data_tree},
    da::{Hash, merkle},
    light::{Checkpoint, Genesis, LightBlock, Testimony},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The validators' first chain.
    Main,
    /// The other side of a fork, or a chain made anew.
    Second,
    Retired,
}

/// A header that is still to be signed.
#[derive(Clone)]
pub(super) struct Draft {
    pub(super) origin: Origin,
    pub(super) height: u64,
    pub(super) time: Time,
    pub(super) parent: Hash,
    pub(super) key: usize,
    pub(super) next_key: usize,
    pub(super) leaves: Vec<Block>,
    pub(super) first_transaction: Bytes,
}

pub(crate) struct Entry {
    pub(crate) header: LightBlock,
    pub(crate) origin: Origin,
    pub(crate) key: usize,
    pub(crate) next_key: usize,
    pub(crate) block: Block,
    pub(super) leaves: Vec<Block>,
    pub(super) first: CommitmentProof,
    pub(super) draft: Draft,
}

impl Draft {
    pub(super) fn sign(self) -> Rc<Entry> {
        let (mut history, limits) = (History::default(), Limits::default());
        self.leaves.iter().for_each(|leaf| _ = history.append(leaf));
        let validators = keys::validators(self.key).digest();
        let state = State { limits, validators, history_size: history.size(), history_root: history.root() };
        let (height, tx) = (self.height, self.first_transaction.clone());
        let hashes = HeaderHashes { height, data_hash: data_tree(&[Hash::of(&tx)]).root(), app_hash: state.app_hash() };
        Rc::new(Entry {
            header: keys::sign(hashes, self.time, self.parent, self.key, self.next_key),
            origin: self.origin,
            key: self.key,
            next_key: self.next_key,
            block: Block::decided(height, Some(&tx), &limits),
            leaves: self.leaves.clone(),
            first: CommitmentProof { tx: Some(tx), aunts: Vec::new(), state: state.to_bytes(), brief: None },
            draft: self,
        })
    }

    /// Makes the history say that `block` is what its height held.
    pub(super) fn put(&mut self, block: Block) {
        self.leaves.retain(|leaf| leaf.height() != block.height());
        self.leaves.extend((!block.is_empty()).then_some(block));
        self.leaves.sort_by_key(Block::height);
    }
}

impl Entry {
    /// The blocks with messages that it names, its own too.
    pub(crate) fn blocks(&self) -> impl Iterator<Item = Block> {
        self.leaves.iter().copied().chain((!self.block.is_empty()).then_some(self.block))
    }

    pub(crate) fn says(&self, height: u64) -> Block {
        self.blocks().find(|block| block.height() == height).unwrap_or_else(|| Block::empty(height))
    }

    pub(crate) fn testimony(&self) -> Testimony {
        Testimony::of_block(self.header.clone(), self.first.clone()).unwrap()
    }

    pub(crate) fn checkpoint(&self) -> Checkpoint {
        Checkpoint::committed(self.header.height(), None, &keys::validators(self.next_key)).unwrap()
    }

    /// The leaves around these heights, and no more than `most` beyond the two that any answer may take.
    pub(super) fn prove_history(&self, from: u64, to: u64, most: usize) -> HistoryProof {
        let mut proof = HistoryProof { state: self.first.state.clone(), ..HistoryProof::default() };
        if !self.leaves.is_empty() {
            let start = self.leaves.partition_point(|leaf| leaf.height() <= from).saturating_sub(1);
            let end = self.leaves.partition_point(|leaf| leaf.height() < to) + 1;
            let run = start..end.min(self.leaves.len()).min(start + 2 + most);
            let tree = merkle::Tree::new(self.leaves.iter().map(|leaf| merkle::leaf(&leaf.to_bytes())).collect());
            proof.first = start as u64;
            proof.commitments = self.leaves[run.clone()].iter().map(|leaf| leaf.to_bytes()).collect();
            proof.path = Hash::join(&tree.prove(run));
        }
        proof
    }
}

#[derive(Clone)]
pub(crate) struct Chain {
    pub(crate) genesis: Genesis,
    pub(crate) entries: BTreeMap<u64, Rc<Entry>>,
    /// The next header, if all goes honestly.
    pub(super) next: Draft,
}

impl Chain {
    pub(super) fn new(origin: Origin, key: usize, time: Time) -> Self {
        let (parent, leaves, first_transaction) = (Hash::default(), Vec::new(), Bytes::new());
        let next = Draft { origin, height: 1, time, parent, key, next_key: key, leaves, first_transaction };
        Self { genesis: keys::genesis(key, time), entries: BTreeMap::new(), next }
    }

    pub(crate) fn tip(&self) -> &Rc<Entry> {
        self.entries.values().next_back().unwrap()
    }

    pub(super) fn extend(&mut self, first_transaction: Bytes, now: Time) {
        let entry = Draft { first_transaction, time: self.next.time.max(now), ..self.next.clone() }.sign();
        self.next.put(entry.block);
        self.next.height += 1;
        self.next.time = entry.header.time().checked_add(Duration::from_millis(1)).unwrap();
        (self.next.parent, self.next.key) = (entry.header.hash(), entry.next_key);
        self.entries.insert(entry.header.height(), entry);
    }
}
