//! Rule 5: a storage node takes a peer's blocks across any gap. This is its account of which it has taken.

use std::ops::Range;

use rangemap::RangeSet;

use super::history::testimony::Testimony;

/// How a testimony that the chain's validators answer for stands to the history.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Heard {
    Linked,
    /// Nobody shows whether the two agree.
    Pending,
    FalseFrom(u64),
}

impl Heard {
    /// The heights that may be taken of what the testimony says first from `from` on.
    pub(crate) fn run(self, testimony: &Testimony, from: u64) -> Option<Range<u64>> {
        let mut heights = testimony.first_run_from(from)?;
        if let Self::FalseFrom(height) = self {
            heights.end = heights.end.min(height);
        }
        Some(heights).filter(|heights| !heights.is_empty())
    }
}

#[derive(Debug, Default)]
pub(crate) struct Intake {
    /// The heights that are committed, or whose blocks the node has heard of.
    taken: RangeSet<u64>,
}

impl Intake {
    /// Forgets what was heard. The blocks up to this height have come through consensus.
    pub(crate) fn after(committed: u64) -> Self {
        Self { taken: RangeSet::from_iter(std::iter::once(0..committed + 1)) }
    }

    /// The first height from `from` on to ask a peer about. One that no peer speaks of holds up none after it.
    pub(crate) fn wanted(&self, from: u64) -> u64 {
        self.taken.get(&from).map_or(from, |taken| taken.end)
    }

    /// Notes heights that a testimony has been heard about, whatever lies between them and the last.
    pub(crate) fn take(&mut self, heights: Range<u64>) {
        self.taken.insert(heights);
    }
}
