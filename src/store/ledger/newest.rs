//! The newest squares, whole and in memory: every sampler asks for the same block at once.

use std::{collections::VecDeque, sync::Arc};

use parking_lot::RwLock;

use super::LedgerStore;
use crate::{chain::Block, da::Square};

const MAX_SQUARES: usize = 16;

#[derive(Default)]
pub(super) struct Newest(RwLock<Held>);

#[derive(Default)]
struct Held {
    most_bytes: usize,
    squares: VecDeque<(u64, Arc<Square>)>,
}

impl Newest {
    pub(super) fn of(&self, block: &Block) -> Option<Arc<Square>> {
        let square = self.at(block.height())?;
        (square.id() == block.square()).then_some(square)
    }

    fn at(&self, height: u64) -> Option<Arc<Square>> {
        self.0.read().squares.iter().find(|(held, _)| *held == height).map(|(_, square)| square.clone())
    }

    fn hold(&self, height: u64, square: Arc<Square>) -> Vec<Arc<Square>> {
        let mut held = self.0.write();
        if square.memory() > held.most_bytes {
            return vec![square];
        }
        held.squares.push_back((height, square));
        let mut dropped = Vec::new();
        while held.squares.len() > MAX_SQUARES
            || held.squares.iter().map(|(_, square)| square.memory()).sum::<usize>() > held.most_bytes
        {
            dropped.extend(held.squares.pop_front());
        }
        dropped.into_iter().map(|(_, square)| square).collect()
    }
}

impl LedgerStore {
    /// None are kept until this is called.
    pub(crate) fn keep_squares_in_memory(&self, most_bytes: usize) {
        self.newest.0.write().most_bytes = most_bytes;
    }

    /// Takes a valid block's square. Returns those that are no longer held, whose memory can be used again.
    pub(crate) fn hold_square(&self, height: u64, square: Arc<Square>) -> Vec<Arc<Square>> {
        self.newest.hold(height, square)
    }

    pub(crate) fn has_in_memory(&self, height: u64) -> bool {
        self.newest.at(height).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::da::{Width, testing::blob};

    fn square(bytes: usize) -> Arc<Square> {
        Square::from_blobs(&[blob(1, bytes), blob(2, bytes / 3), blob(3, 1)], Width::MAX).unwrap().0.into()
    }

    #[test]
    fn the_oldest_make_room_and_one_above_the_bound_is_not_held() {
        let newest = Newest::default();
        newest.0.write().most_bytes = 2 * square(5_000).memory();
        let dropped: Vec<_> = (1..=3).map(|height| newest.hold(height, square(5_000)).len()).collect();
        assert_eq!(dropped, [0, 0, 1]);
        assert_eq!(newest.hold(4, square(100_000)).len(), 1);
        assert_eq!([1, 2, 3, 4].map(|height| newest.at(height).is_some()), [false, true, true, false]);
    }

    #[test]
    fn a_held_row_gives_the_same_shares_and_proofs_as_a_stored_one() {
        let square = square(40_000);
        let size = square.id().width.extended();
        for (index, col) in (0..size).flat_map(|index| (0..size).map(move |col| (index, col))) {
            let (held, stored, run) = (square.whole_row(index), square.row(index), col..col + 1);
            assert_eq!(held.shares(run.clone()), stored.shares(run.clone()));
            assert_eq!(held.prove(run.clone()), stored.prove(run));
        }
    }
}
