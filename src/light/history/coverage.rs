//! The stretches of a history that have been read, each with how many leaves lie below its two ends.
//!
//! A proof shows only that its own leaves are in order. Validators could list one height twice, far apart, and
//! prove either. But within a stretch that was read without a break, a later proof must use the very same leaves.

use std::{collections::BTreeMap, ops::Range};

use super::testimony::Testimony;

/// A height, and the number of leaves below it.
type Mark = (u64, u64);

/// Each stretch's end, by its start.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Coverage(BTreeMap<Mark, Mark>);

fn in_order((height, size): Mark, (other_height, other_size): Mark) -> bool {
    size == other_size || height.cmp(&other_height) == size.cmp(&other_size)
}

impl Coverage {
    fn marks(&self) -> impl Iterator<Item = Mark> {
        self.0.iter().flat_map(|(start, end)| [*start, *end])
    }

    /// The height of a mark that these heights of the testimony contradict, if there is one.
    pub(crate) fn contradiction(&self, testimony: &Testimony, heights: &Range<u64>) -> Option<u64> {
        let mark = |height| Some((height, testimony.cut(height)?.size));
        let ends = [mark(heights.start)?, mark(heights.end)?];
        let fits = |known: Mark| match heights.contains(&known.0) {
            true => mark(known.0) == Some(known),
            false => ends.iter().all(|&end| in_order(end, known)),
        };
        self.marks().find(|&known| !fits(known)).map(|(height, _)| height)
    }

    /// Adds heights that the testimony gives, and that have no [`Self::contradiction`].
    pub(crate) fn add(&mut self, testimony: &Testimony, heights: &Range<u64>) {
        if let Some((start, end)) = testimony.cut(heights.start).zip(testimony.cut(heights.end)) {
            self.insert((heights.start, start.size), (heights.end, end.size));
        }
    }

    fn insert(&mut self, mut start: Mark, mut end: Mark) {
        let touching = self.0.iter().filter(|(first, last)| first.0 <= end.0 && start.0 <= last.0);
        for (first, last) in touching.map(|(first, last)| (*first, *last)).collect::<Vec<_>>() {
            self.0.remove(&first);
            (start, end) = (start.min(first), end.max(last));
        }
        self.0.insert(start, end);
    }

    /// Takes those of another store's stretches that contradict none of these.
    pub(in crate::light) fn merge(&mut self, other: &Self) {
        for (&start, &end) in &other.0 {
            if self.marks().all(|known| in_order(known, start) && in_order(known, end)) {
                self.insert(start, end);
            }
        }
    }

    /// Drops the shortest stretches.
    pub(in crate::light) fn limit(&mut self, most: usize) {
        while self.0.len() > most {
            let shortest = self.0.iter().min_by_key(|(start, end)| end.0 - start.0).map(|(start, _)| *start);
            shortest.map(|start| self.0.remove(&start));
        }
    }

    /// Drops every stretch that reaches this height.
    pub(crate) fn drop_from(&mut self, height: u64) {
        self.0.retain(|_, end| end.0 <= height);
    }

    /// Whether these heights lie in one stretch.
    pub(in crate::light) fn spans(&self, heights: &Range<u64>) -> bool {
        self.0.iter().any(|(start, end)| start.0 <= heights.start && heights.end <= end.0)
    }

    pub(crate) fn to_numbers(&self) -> Vec<u64> {
        self.marks().flat_map(<[u64; 2]>::from).collect()
    }

    pub(crate) fn from_numbers(numbers: &[u64]) -> Self {
        let stretches = numbers.as_chunks().0.iter().filter(|[start, _, end, _]| start < end);
        Self(stretches.map(|&[start, below, end, up_to]| ((start, below), (end, up_to))).collect())
    }
}
