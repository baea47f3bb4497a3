//! The user's choices that an instance's state depends on.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::apps::Upgrade;

#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Plan {
    pub(super) upgrades: Vec<Upgrade>,
    pub(super) skip: BTreeSet<u64>,
}

impl Plan {
    pub(super) fn first_difference(&self, other: &Self) -> Option<u64> {
        let only_in = |a: &Self, b: &Self| {
            a.upgrades.iter().filter(|upgrade| !b.upgrades.contains(upgrade)).map(|upgrade| upgrade.from_height).min()
        };
        [only_in(self, other), only_in(other, self), self.skip.symmetric_difference(&other.skip).next().copied()]
            .into_iter()
            .flatten()
            .min()
    }
}
