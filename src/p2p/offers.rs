//! Which neighbours say that they can get which rows of one block.
//!
//! An offer is only a word, so a neighbour that fails to keep one comes after all who have not.

use std::collections::{BTreeMap, VecDeque};

use libp2p::PeerId;
use rand::seq::SliceRandom;

/// How many neighbours are remembered for each row, and how many failures in all.
const WAYS: usize = 4;
const FAILURES: usize = 64;

#[derive(Clone, Copy)]
struct Way {
    peer: PeerId,
    failures: usize,
    hops: u32,
}

impl Way {
    fn rank(&self) -> (usize, u32) {
        (self.failures, self.hops)
    }
}

#[derive(Default)]
pub(super) struct Offers {
    /// The best first, and of equals the newest.
    ways: BTreeMap<u16, Vec<Way>>,
    failed: VecDeque<PeerId>,
    /// The rows offered onward since the last call, each with its fewest hops.
    passed_on: BTreeMap<u16, u32>,
}

impl Offers {
    pub(super) fn note(&mut self, peer: PeerId, rows: &[u16], hops: u32) {
        let failures = self.failed.iter().filter(|&&failed| failed == peer).count();
        for &row in rows {
            let ways = self.ways.entry(row).or_default();
            let known = ways.iter().position(|way| way.peer == peer).map(|at| ways.remove(at));
            ways.insert(0, Way { peer, failures, hops: known.map_or(hops, |known| known.hops.min(hops)) });
            ways.sort_by_key(Way::rank);
            ways.truncate(WAYS);
        }
    }

    pub(super) fn note_failure(&mut self, peer: PeerId, row: u16) {
        self.failed.push_front(peer);
        self.failed.truncate(FAILURES);
        for (&offered, ways) in &mut self.ways {
            ways.retain(|way| (offered, way.peer) != (row, peer));
            ways.iter_mut().filter(|way| way.peer == peer).for_each(|way| way.failures += 1);
            ways.sort_by_key(Way::rank);
        }
    }

    /// Whom to ask for a row on behalf of `asker`.
    pub(super) fn way_to(&self, row: u16, asker: PeerId) -> Option<PeerId> {
        self.ways.get(&row)?.iter().map(|way| way.peer).find(|&peer| peer != asker)
    }

    /// Up to `most` of the rows that are wanted, the surest first, each with whom to ask.
    pub(super) fn choose(&self, is_wanted: impl Fn(u16) -> bool, most: usize) -> Vec<(u16, PeerId)> {
        let wanted = self.ways.iter().filter(|(row, _)| is_wanted(**row));
        let mut best: Vec<_> = wanted.filter_map(|(row, ways)| Some((*row, *ways.first()?))).collect();
        best.shuffle(&mut rand::thread_rng());
        best.sort_by_key(|(_, way)| way.rank());
        best.into_iter().take(most).map(|(row, way)| (row, way.peer)).collect()
    }

    /// Those of `rows` that have not been offered onward from so near since the last call. They count as offered now.
    pub(super) fn news(&mut self, mut rows: Vec<u16>, hops: u32) -> Vec<u16> {
        rows.retain(|row| self.passed_on.get(row).is_none_or(|&before| hops < before));
        self.passed_on.extend(rows.iter().map(|&row| (row, hops)));
        rows
    }

    pub(super) fn note_call(&mut self) {
        self.passed_on.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_false_offer_hides_no_true_one_for_long() {
        let (mut offers, [liar, honest, asker]) = (Offers::default(), [(); 3].map(|()| PeerId::random()));
        offers.note(honest, &[1, 2], 3);
        offers.note(liar, &[0, 1, 2, 3], 0);
        assert_eq!([offers.way_to(1, asker), offers.way_to(1, liar)], [Some(liar), Some(honest)]);
        offers.note_failure(liar, 0);
        offers.note(liar, &[0, 1, 2, 3], 0);
        let mut chosen = offers.choose(|_| true, 2);
        chosen.sort();
        assert_eq!(chosen, [(1, honest), (2, honest)]);
        assert_eq!(offers.choose(|row| row == 3, 2), [(3, liar)]);
    }

    #[test]
    fn a_row_is_offered_onward_once_for_each_call_unless_it_comes_nearer() {
        let mut offers = Offers::default();
        assert_eq!(offers.news(vec![1, 2], 2), [1, 2]);
        assert_eq!(offers.news(vec![2, 3], 2), [3]);
        assert_eq!(offers.news(vec![2], 1), [2]);
        offers.note_call();
        assert_eq!(offers.news(vec![1], 5), [1]);
    }
}
