//! The history's leaves and complete subtrees, from which a proof against any header follows.

use std::ops::Range;

use bytes::Bytes;
use rocksdb::{Direction, WriteBatch};

use super::{BlockRecord, LedgerStore};
use crate::{
    chain::{
        Block, HistoryProof,
        history::{History, Subtree, complete_subtrees, join},
    },
    da::{Hash, merkle},
    store::db::{Result, damaged, key, number},
};

pub(super) const LEAF: u8 = b'L';
const NODE: u8 = b'N';

fn node_key(subtree: Subtree) -> Vec<u8> {
    [&key(NODE, subtree.index)[..], &[subtree.level]].concat()
}

pub(super) fn append(batch: &mut WriteBatch, history: &mut History, block: &Block) {
    if !block.is_empty() {
        batch.put(key(LEAF, block.height()), [&history.size().to_be_bytes()[..], &block.to_bytes()].concat());
    }
    for (subtree, root) in history.append(block) {
        batch.put(node_key(subtree), root.0);
    }
}

/// The peaks are all the left siblings that later leaves will need.
pub(super) fn put_peaks(batch: &mut WriteBatch, history: &History) {
    complete_subtrees(0..history.size())
        .zip(history.peaks())
        .for_each(|(subtree, root)| batch.put(node_key(subtree), root.0));
}

struct Leaf {
    height: u64,
    position: u64,
    commitment: Bytes,
}

impl LedgerStore {
    fn leaves(&self, from: u64, direction: Direction) -> impl Iterator<Item = Result<Leaf>> {
        self.db.scan(LEAF, from, direction).map(|entry| {
            let (height, value) = entry?;
            let position = number(&value).ok_or_else(|| damaged(format!("the history at height {height}")))?;
            Ok(Leaf { height, position, commitment: Bytes::from(value).slice(8..) })
        })
    }

    /// The blocks that hold messages, from this height on.
    pub(crate) fn blocks_with_messages(&self, from: u64) -> impl Iterator<Item = Result<Block>> {
        self.leaves(from, Direction::Forward)
            .map(|leaf| Block::from_stored(&leaf?.commitment).ok_or_else(|| damaged("a history leaf")))
    }

    fn subtree_root(&self, leaves: Range<u64>) -> Result<Option<Hash>> {
        let peak = |subtree| Ok(self.db.get(node_key(subtree))?.and_then(|bytes| Hash::try_from(&*bytes).ok()));
        Ok(complete_subtrees(leaves).map(peak).collect::<Result<Option<Vec<_>>>>()?.map(|peaks| join(&peaks)))
    }

    /// The proof for the heights `from..=to` below `header`, or for as many as one proof holds.
    /// `None` if this node joined after the leaves that it takes.
    pub(crate) fn prove_history(&self, header: &BlockRecord, from: u64, to: u64) -> Result<Option<HistoryProof>> {
        let size = header.state.history_size;
        let mut proof = HistoryProof { state: header.state.to_bytes(), ..HistoryProof::default() };
        if size == 0 {
            return Ok(Some(proof));
        }
        let start = self.leaves(from, Direction::Reverse).next().transpose()?.map_or(from, |leaf| leaf.height);
        let mut end = 0;
        for leaf in self.leaves(start, Direction::Forward).take(HistoryProof::MAX_LEAVES) {
            let leaf = leaf?;
            if proof.commitments.is_empty() {
                proof.first = leaf.position;
            }
            proof.commitments.push(leaf.commitment);
            end = leaf.position + 1;
            if leaf.height >= to || end >= size {
                break;
            }
        }
        let reaches_back = proof.first == 0 || self.leaves(from, Direction::Reverse).next().is_some();
        if !reaches_back || end > size || end - proof.first != proof.commitments.len() as u64 || end == 0 {
            return Ok(None);
        }
        let subtrees = merkle::proof_subtrees(size, &(proof.first..end)).into_iter();
        let path = subtrees.map(|leaves| self.subtree_root(leaves)).collect::<Result<Option<Vec<_>>>>()?;
        Ok(path.map(|path| HistoryProof { path: Hash::join(&path), ..proof }))
    }
}
