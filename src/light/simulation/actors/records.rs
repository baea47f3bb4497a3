//! A sampler's or a node's store.

use std::{collections::BTreeMap, ops::Range};

use rangemap::RangeMap;

use crate::{
    chain::Block,
    da::Sample,
    light::{Testimony, simulation::adversary::squares::Specimen},
};

#[derive(Default)]
pub(crate) struct Records {
    /// A node's last block. 0 in any other store.
    pub(crate) committed: u64,
    testimonies: Vec<Testimony>,
    /// Which of them each height was taken from.
    taken_from: RangeMap<u64, usize>,
    cells: BTreeMap<u64, (Block, Vec<Sample>)>,
    squares: BTreeMap<u64, Block>,
}

impl Records {
    /// A height that it has stays with the testimony that it came from.
    pub(super) fn keep(&mut self, testimony: &Testimony, heights: &Range<u64>) {
        for gap in self.taken_from.gaps(heights).collect::<Vec<_>>() {
            self.taken_from.insert(gap, self.testimonies.len());
        }
        self.testimonies.push(testimony.clone());
    }

    pub(super) fn within(&self, heights: &Range<u64>) -> Vec<(Range<u64>, &Testimony)> {
        let clip = |kept: &Range<u64>| kept.start.max(heights.start)..kept.end.min(heights.end);
        self.taken_from.overlapping(heights).map(|(kept, at)| (clip(kept), &self.testimonies[*at])).collect()
    }

    /// The first testimony about this height or a later one.
    pub(super) fn testimony_from(&self, height: u64) -> Option<&Testimony> {
        self.taken_from.overlapping(height..u64::MAX).next().map(|(_, at)| &self.testimonies[*at])
    }

    pub(super) fn at(&self, height: u64) -> Option<&Testimony> {
        self.taken_from.get(&height).map(|at| &self.testimonies[*at])
    }

    pub(super) fn add_sample(&mut self, block: Block, sample: Sample) {
        self.cells.entry(block.height()).or_insert((block, Vec::new())).1.push(sample);
    }

    pub(super) fn add_square(&mut self, block: Block) {
        self.squares.insert(block.height(), block);
    }

    pub(crate) fn holds(&self, block: &Block) -> bool {
        self.squares.get(&block.height()) == Some(block)
    }

    pub(crate) fn samples(&self, block: &Block) -> &[Sample] {
        if self.holds(block) {
            return &Specimen::of(block).samples;
        }
        self.cells.get(&block.height()).filter(|(kept, _)| kept == block).map_or(&[], |(_, samples)| samples)
    }

    pub(super) fn forget(&mut self, heights: Range<u64>) {
        self.cells.retain(|height, _| !heights.contains(height));
        self.squares.retain(|height, _| !heights.contains(height));
        self.taken_from.remove(heights);
    }
}
