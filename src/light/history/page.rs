//! A verified run of a history's leaves, with all that follows from it.

use std::ops::{Range, RangeInclusive};

use crate::{
    chain::{
        Block, ChainProofError, HeaderHashes, HistoryProof, State,
        history::{History, complete_subtrees, join},
    },
    da::{Hash, merkle},
};

#[derive(Debug, Clone)]
pub(crate) struct Page {
    pub(crate) proof: HistoryProof,
    pub(super) state: State,
    header_height: u64,
    blocks: Vec<Block>,
    /// The history before the first leaf. Its peaks are the left part of the path.
    before: History,
}

impl Page {
    pub(crate) fn new(header: &HeaderHashes, proof: &HistoryProof) -> Result<Self, ChainProofError> {
        let (state, blocks) = proof.leaves(header)?;
        let left = Hash::split(&proof.path)?.into_iter().take(proof.first.count_ones() as usize).collect();
        let before = History::from_peaks(proof.first, left).ok_or(ChainProofError::BadHistory(header.height))?;
        Ok(Self { proof: proof.clone(), state, header_height: header.height, blocks, before })
    }

    /// The heights that it settles.
    pub(crate) fn heights(&self) -> RangeInclusive<u64> {
        let first = self.blocks.first().filter(|_| self.proof.first > 0).map_or(1, Block::height);
        let reaches_the_end = self.proof.first + self.blocks.len() as u64 == self.state.history_size;
        let last = self.blocks.last().filter(|_| !reaches_the_end);
        first..=last.map_or(self.header_height.saturating_sub(1), Block::height)
    }

    fn leaves_below(&self, height: u64) -> usize {
        self.blocks.partition_point(|block| block.height() < height)
    }

    /// The blocks with messages among these heights.
    pub(super) fn blocks(&self, heights: &RangeInclusive<u64>) -> &[Block] {
        let (first, end) = (self.leaves_below(*heights.start()), self.leaves_below(heights.end().saturating_add(1)));
        &self.blocks[first..end.max(first)]
    }

    pub(super) fn block(&self, height: u64) -> Option<Block> {
        let found = self.blocks(&(height..=height)).first().copied();
        self.heights().contains(&height).then(|| found.unwrap_or_else(|| Block::empty(height)))
    }

    /// The history of the heights below this one.
    pub(super) fn history_below(&self, height: u64) -> Option<History> {
        let (first, last) = self.heights().into_inner();
        if !(first..=last + 1).contains(&height) {
            return None;
        }
        let mut history = self.before.clone();
        self.blocks[..self.leaves_below(height)].iter().for_each(|block| _ = history.append(block));
        Some(history)
    }

    /// The smallest page that still settles this height.
    pub(super) fn narrowed_to(&self, height: u64) -> Option<Self> {
        let start = self.leaves_below(height + 1).saturating_sub(1);
        let end = self.blocks.len().min(self.leaves_below(height) + 1);
        let run = self.proof.first + start as u64..self.proof.first + end as u64;
        if run.is_empty() {
            return Some(self.clone());
        }
        let whole = self.proof.first..self.proof.first + self.blocks.len() as u64;
        let subtrees = merkle::proof_subtrees(self.state.history_size, &whole).into_iter();
        let given: Vec<_> = subtrees.zip(Hash::split(&self.proof.path).ok()?).collect();
        let path = merkle::proof_subtrees(self.state.history_size, &run).into_iter();
        let path: Vec<_> = path.map(|leaves| self.root_over(leaves, &given)).collect::<Option<_>>()?;
        let proof = HistoryProof {
            state: self.proof.state.clone(),
            first: run.start,
            commitments: self.proof.commitments[start..end].to_vec(),
            path: Hash::join(&path),
        };
        let (height, app_hash) = (self.header_height, self.state.app_hash());
        Self::new(&HeaderHashes { height, data_hash: Hash::default(), app_hash }, &proof).ok()
    }

    /// The root of one subtree, from the page's leaves and the `given` hashes of its path.
    fn root_over(&self, leaves: Range<u64>, given: &[(Range<u64>, Hash)]) -> Option<Hash> {
        if let Some((_, root)) = given.iter().find(|(subtree, _)| *subtree == leaves) {
            return Some(*root);
        }
        if leaves.end - leaves.start == 1 {
            let at = usize::try_from(leaves.start.checked_sub(self.proof.first)?).ok()?;
            return Some(merkle::leaf(self.proof.commitments.get(at)?));
        }
        let middle = leaves.start + (1 << complete_subtrees(leaves.start..leaves.end - 1).next()?.level);
        Some(join(&[self.root_over(leaves.start..middle, given)?, self.root_over(middle..leaves.end, given)?]))
    }
}
