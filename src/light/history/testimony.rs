//! What one signed header says about the chain, with the proofs that it says so.
//!
//! It speaks of its own block through transaction 0, and of lower heights through its history. Whether the header
//! is the chain's is not decided here.

use std::{
    ops::{Range, RangeInclusive},
    sync::Arc,
};

use prost::Message;

use super::page::Page;
use crate::{
    chain::{Block, ChainProofError, CommitmentProof, HistoryProof, Limits, State, history::History},
    da::{Hash, merkle},
    light::trust::header::LightBlock,
};

/// One to show where two histories are the same, and one to show where they are not.
const MAX_PAGES: usize = 2;

/// The history of all heights below some height.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cut {
    pub(crate) size: u64,
    /// `None` just above a header's own block, when the peaks to append it to are not known.
    pub(crate) root: Option<Hash>,
    pub(super) limits: Limits,
}

#[derive(Debug, Clone)]
pub(crate) struct Testimony {
    pub(crate) header: LightBlock,
    pub(crate) state: State,
    own: Option<(Block, CommitmentProof)>,
    /// The history in `state`.
    peaks: Option<History>,
    pages: Vec<Arc<Page>>,
}

/// With only the first two fields, this is the first release's signed block.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct TestimonyWire {
    #[prost(bytes = "vec", tag = "1")]
    pub(crate) light_block: Vec<u8>,
    #[prost(message, optional, tag = "2")]
    pub(crate) commitment: Option<CommitmentProof>,
    /// Given when there is no commitment.
    #[prost(bytes = "vec", tag = "3")]
    pub(crate) state: Vec<u8>,
    #[prost(bytes = "vec", repeated, tag = "4")]
    pub(crate) history: Vec<Vec<u8>>,
    #[prost(bytes = "vec", tag = "5")]
    pub(crate) peaks: Vec<u8>,
}

impl TestimonyWire {
    /// Whether the first release reads all that it says.
    pub(crate) fn is_first_form(&self) -> bool {
        self.commitment.as_ref().is_some_and(|proof| proof.brief.is_none()) && self.history.is_empty()
    }
}

impl Testimony {
    fn bare(header: LightBlock, state: State) -> Self {
        let mut testimony = Self { header, state, own: None, peaks: None, pages: Vec::new() };
        // An empty history needs no proof beyond the state.
        if state.history_size == 0 && state.history_root == merkle::empty_root() {
            let empty = HistoryProof { state: state.to_bytes(), ..HistoryProof::default() };
            testimony.peaks = Some(History::default());
            testimony.pages.extend(Page::new(&testimony.header.hashes(), &empty).map(Arc::new));
        }
        testimony
    }

    pub(crate) fn of_block(header: LightBlock, proof: CommitmentProof) -> Result<Self, ChainProofError> {
        let (block, state) = (proof.verify(&header.hashes())?, State::verify(&proof.state, &header.hashes())?);
        Ok(Self { own: Some((block, proof.in_brief())), ..Self::bare(header, state) })
    }

    /// `page` was verified against `header`.
    pub(in crate::light) fn of_page(header: LightBlock, page: Arc<Page>) -> Self {
        Self::bare(header, page.state).with_page(page)
    }

    /// `page` was verified against this header. It takes the place of the oldest, if there is no room.
    pub(in crate::light) fn with_page(mut self, page: Arc<Page>) -> Self {
        self.peaks = self.peaks.or_else(|| page.history_below(self.header.height()));
        self.pages.retain(|kept| kept.heights() != page.heights());
        self.pages.push(page);
        self.pages.drain(..self.pages.len().saturating_sub(MAX_PAGES));
        self
    }

    pub(in crate::light) fn with_peaks(mut self, peaks: Option<History>) -> Self {
        self.peaks = self.peaks.or(peaks.filter(|peaks| peaks.is_under(&self.state)));
        self
    }

    pub(crate) fn without_pages(&self) -> Self {
        Self { own: self.own.clone(), peaks: self.peaks.clone(), ..Self::bare(self.header.clone(), self.state) }
    }

    pub(crate) fn height(&self) -> u64 {
        self.header.height()
    }

    /// The header's own block, with transaction 0.
    pub(crate) fn own(&self) -> Option<&(Block, CommitmentProof)> {
        self.own.as_ref()
    }

    pub(crate) fn page_with(&self, height: u64) -> Option<&Page> {
        self.pages.iter().find(|page| page.heights().contains(&height)).map(Arc::as_ref)
    }

    pub(crate) fn block(&self, height: u64) -> Option<Block> {
        let own = self.own.as_ref().map(|(block, _)| *block).filter(|block| block.height() == height);
        own.or_else(|| self.page_with(height)?.block(height))
    }

    /// The runs of heights whose blocks it gives, lowest first.
    pub(crate) fn runs(&self) -> Vec<RangeInclusive<u64>> {
        let own = self.own.as_ref().map(|_| self.height()..=self.height());
        let mut runs: Vec<_> = self.pages.iter().map(|page| page.heights()).chain(own).collect();
        runs.retain(|run| !run.is_empty());
        runs.sort_by_key(|run| *run.start());
        runs
    }

    /// The blocks with messages from `from` on, and the last height up to `to` that it gives without a break.
    pub(crate) fn blocks(&self, from: u64, to: u64) -> Option<(Vec<Block>, u64)> {
        let (mut blocks, mut last) = (Vec::new(), from.checked_sub(1)?);
        if let Some(page) = self.page_with(from) {
            last = to.min(*page.heights().end());
            blocks.extend(page.blocks(&(from..=last)));
        }
        if let Some((own, _)) = self.own.as_ref().filter(|(own, _)| own.height() == last + 1 && last < to) {
            last += 1;
            blocks.extend((!own.is_empty()).then_some(*own));
        }
        (last >= from).then_some((blocks, last))
    }

    /// The heights that it gives without a break, from the first of these and within them.
    pub(crate) fn reach(&self, heights: &Range<u64>) -> Option<Range<u64>> {
        self.blocks(heights.start, heights.end.checked_sub(1)?).map(|(_, last)| heights.start..last + 1)
    }

    /// The first heights from `from` on that it gives without a break.
    pub(crate) fn first_run_from(&self, from: u64) -> Option<Range<u64>> {
        let run = self.runs().into_iter().find(|run| *run.end() >= from)?;
        self.reach(&(from.max(*run.start())..u64::MAX))
    }

    pub(crate) fn history_below(&self, height: u64) -> Option<History> {
        match &self.own {
            Some((own, _)) if height == self.height() + 1 => {
                let mut history = self.peaks.clone()?;
                history.append(own);
                Some(history)
            }
            _ if height == self.height() => self.peaks.clone(),
            _ => self.pages.iter().find_map(|page| page.history_below(height)),
        }
    }

    pub(crate) fn cut(&self, height: u64) -> Option<Cut> {
        let State { history_size: size, history_root: root, limits, .. } = self.state;
        let own = self.own.as_ref().filter(|_| height == self.height() + 1);
        if height == self.height() || own.is_some_and(|(own, _)| own.is_empty()) {
            return Some(Cut { size, root: Some(root), limits });
        }
        match self.history_below(height) {
            Some(history) => Some(Cut { size: history.size(), root: Some(history.root()), limits }),
            None => own.map(|_| Cut { size: size.saturating_add(1), root: None, limits }),
        }
    }

    /// The least that still gives the block at this height.
    pub(crate) fn about(&self, height: u64) -> Option<Self> {
        let bare = Self::bare(self.header.clone(), self.state);
        if height == self.height() {
            return Some(Self { own: Some(self.own.clone()?), ..bare });
        }
        Some(Self { pages: vec![self.page_with(height)?.narrowed_to(height)?.into()], ..bare })
    }

    pub(crate) fn to_wire(&self) -> TestimonyWire {
        let pages = self.pages.iter().filter(|_| self.state.history_size > 0);
        TestimonyWire {
            light_block: self.header.to_bytes(),
            commitment: self.own.as_ref().map(|(_, proof)| proof.clone()),
            state: if self.own.is_some() { Vec::new() } else { self.state.to_bytes() },
            history: pages.map(|page| page.proof.to_bytes()).collect(),
            peaks: self.peaks.as_ref().map(|history| Hash::join(history.peaks())).unwrap_or_default(),
        }
    }

    /// Checks the signatures and every proof.
    pub(crate) fn from_wire(wire: &TestimonyWire) -> Result<Self, String> {
        let header = LightBlock::from_bytes(&wire.light_block)?;
        Self::under(header, wire).map_err(|error| error.to_string())
    }

    fn under(header: LightBlock, wire: &TestimonyWire) -> Result<Self, ChainProofError> {
        let hashes = header.hashes();
        let mut testimony = match &wire.commitment {
            Some(proof) => Self::of_block(header, proof.clone())?,
            None => Self::bare(header, State::verify(&wire.state, &hashes)?),
        };
        if !wire.peaks.is_empty() {
            let peaks = History::under(&testimony.state, Hash::split(&wire.peaks)?);
            testimony.peaks = Some(peaks.ok_or(ChainProofError::Malformed("the peaks are not the history's"))?);
        }
        if wire.history.len() > MAX_PAGES {
            return Err(ChainProofError::Malformed("too many history proofs"));
        }
        for bytes in &wire.history {
            testimony = testimony.with_page(Page::new(&hashes, &HistoryProof::from_bytes(bytes)?)?.into());
        }
        Ok(testimony)
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        self.to_wire().encode_to_vec()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        Self::from_wire(&TestimonyWire::decode(bytes).map_err(|_| "not a signed block")?)
    }
}
