//! The history: an RFC 6962 tree over the commitments of all blocks that hold messages.
//!
//! Header N commits to the history of the heights below N. So one verified header proves any older
//! block, and two neighbouring leaves prove that the heights between them are empty.

use std::ops::{Range, RangeInclusive};

use bytes::Bytes;
use prost::Message;

use super::{Block, BlockCommitment, ChainProofError, HeaderHashes, State};
use crate::da::{Hash, merkle};

/// A complete subtree of the history: `2^level` leaves from leaf `index << level`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Subtree {
    pub(crate) level: u8,
    pub(crate) index: u64,
}

/// The complete subtrees that make up a subtree of the history, largest first.
pub(crate) fn complete_subtrees(mut leaves: Range<u64>) -> impl Iterator<Item = Subtree> {
    std::iter::from_fn(move || {
        let level = (leaves.end - leaves.start).checked_ilog2()?;
        let index = leaves.start >> level;
        leaves.start += 1 << level;
        Some(Subtree { level: level as u8, index })
    })
}

/// The root over the roots of [`complete_subtrees`].
pub(crate) fn join(peaks: &[Hash]) -> Hash {
    peaks.iter().rev().copied().reduce(|right, left| merkle::inner(&left, &right)).unwrap_or_else(merkle::empty_root)
}

/// All that it takes to go on appending.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct History {
    size: u64,
    peaks: Vec<Hash>,
}

impl History {
    pub(crate) fn from_peaks(size: u64, peaks: Vec<Hash>) -> Option<Self> {
        (peaks.len() == size.count_ones() as usize && size <= i64::MAX as u64).then_some(Self { size, peaks })
    }

    /// The history with these peaks, if it is the one in `state`.
    pub(crate) fn under(state: &State, peaks: Vec<Hash>) -> Option<Self> {
        Self::from_peaks(state.history_size, peaks).filter(|history| history.is_under(state))
    }

    pub(crate) fn is_under(&self, state: &State) -> bool {
        (self.size, self.root()) == (state.history_size, state.history_root)
    }

    pub(crate) fn size(&self) -> u64 {
        self.size
    }

    pub(crate) fn peaks(&self) -> &[Hash] {
        &self.peaks
    }

    pub(crate) fn root(&self) -> Hash {
        join(&self.peaks)
    }

    /// Appends the block if it holds messages, and returns the subtrees that this completes.
    pub(crate) fn append(&mut self, block: &Block) -> Vec<(Subtree, Hash)> {
        if block.is_empty() {
            return Vec::new();
        }
        let mut node = merkle::leaf(&block.to_bytes());
        let mut completed = vec![(Subtree { level: 0, index: self.size }, node)];
        let merged = self.peaks.split_off(self.peaks.len() - self.size.trailing_ones() as usize);
        for (level, left) in (1..).zip(merged.iter().rev()) {
            node = merkle::inner(left, &node);
            completed.push((Subtree { level, index: self.size >> level }, node));
        }
        self.peaks.push(node);
        self.size += 1;
        completed
    }
}

/// Consecutive leaves of the history with their proof: the value of `/history`.
#[derive(Clone, PartialEq, Message)]
pub struct HistoryProof {
    /// The preimage of the header's `app_hash`.
    #[prost(bytes = "vec", tag = "1")]
    pub(crate) state: Vec<u8>,
    /// The position of the first leaf given.
    #[prost(uint64, tag = "2")]
    pub(crate) first: u64,
    #[prost(bytes = "bytes", repeated, tag = "3")]
    pub(crate) commitments: Vec<Bytes>,
    /// From left to right.
    #[prost(bytes = "vec", tag = "4")]
    pub(crate) path: Vec<u8>,
}

/// What a verified history proof settles: every height of a range.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HistoryPage {
    heights: RangeInclusive<u64>,
    blocks: Vec<Block>,
}

impl HistoryPage {
    /// The heights settled. They start where asked, and may end sooner.
    pub fn heights(&self) -> RangeInclusive<u64> {
        self.heights.clone()
    }

    /// The blocks among them that hold messages, by rising height. All others are empty.
    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    /// The block at a settled height.
    pub fn block(&self, height: u64) -> Option<Block> {
        let found = self.blocks.binary_search_by_key(&height, Block::height);
        self.heights.contains(&height).then(|| found.map_or_else(|_| Block::empty(height), |at| self.blocks[at]))
    }
}

impl HistoryProof {
    /// The most leaves in one proof.
    pub const MAX_LEAVES: usize = 1024;
    /// The size of the largest valid proof, rounded up.
    const MAX_BYTES: usize = 96 * 1024;

    /// Reads the compact form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ChainProofError> {
        if bytes.len() > Self::MAX_BYTES {
            return Err(ChainProofError::Malformed("the history proof is too long"));
        }
        Ok(Self::decode(bytes)?)
    }

    /// The compact form.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.encode_to_vec()
    }

    /// Settles the first of `heights`, and as many after it as the proof reaches, under a trusted later header.
    pub fn verify(&self, header: &HeaderHashes, heights: RangeInclusive<u64>) -> Result<HistoryPage, ChainProofError> {
        let (state, blocks) = self.leaves(header)?;
        let (from, to) = heights.into_inner();
        let reaches_back = self.first == 0 || blocks.first().is_some_and(|block| block.height() <= from);
        let end = match blocks.last() {
            Some(last) if self.first + (blocks.len() as u64) < state.history_size => last.height(),
            _ => header.height.saturating_sub(1),
        };
        let heights = from..=end.min(to);
        if !reaches_back || heights.is_empty() {
            return Err(ChainProofError::Incomplete(from));
        }
        Ok(HistoryPage {
            blocks: blocks.into_iter().filter(|block| heights.contains(&block.height())).collect(),
            heights,
        })
    }

    /// The leaves given, if the header commits to them and they can be an honest history's.
    pub(crate) fn leaves(&self, header: &HeaderHashes) -> Result<(State, Vec<Block>), ChainProofError> {
        let state = State::verify(&self.state, header)?;
        let leaves: Vec<_> = self.commitments.iter().map(|bytes| merkle::leaf(bytes)).collect();
        let root = match state.history_size {
            0 if leaves.is_empty() && self.path.is_empty() && self.first == 0 => Some(merkle::empty_root()),
            size => merkle::root_from_run(size, self.first, &leaves, &Hash::split(&self.path)?),
        };
        if root != Some(state.history_root) {
            return Err(ChainProofError::WrongAppHash(header.height));
        }
        let block = |bytes| {
            BlockCommitment::parse(bytes)
                .filter(|c| c.holds_messages(&state.limits) && c.height < header.height)
                .map(Block)
        };
        let blocks: Option<Vec<_>> = self.commitments.iter().map(block).collect();
        let rising = |blocks: &Vec<Block>| blocks.is_sorted_by(|a, b| a.height() < b.height());
        Ok((state, blocks.filter(rising).ok_or(ChainProofError::BadHistory(header.height))?))
    }
}

#[cfg(test)]
mod tests;
