//! All of a history's chance, from its seed.

use std::{cell::RefCell, ops::RangeInclusive};

use rand::{Rng, rngs::StdRng};

use crate::da::testing::rng;

pub(super) struct Dice(RefCell<StdRng>);

impl Dice {
    pub(super) fn new(seed: u64) -> Self {
        Self(rng(seed).into())
    }

    pub(super) fn within(&self, range: RangeInclusive<u64>) -> u64 {
        self.0.borrow_mut().gen_range(range)
    }

    pub(super) fn percent(&self, chance: u64) -> bool {
        self.within(1..=100) <= chance
    }

    pub(super) fn pick<T>(&self, items: impl IntoIterator<Item = T>) -> Option<T> {
        let mut items = Vec::from_iter(items);
        let last = items.len().checked_sub(1)?;
        Some(items.swap_remove(self.within(0..=last as u64) as usize))
    }
}
