//! The frauds that a home has seen proved. Each voids its height and all later ones, unless the user skips that height.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
    sync::Arc,
};

use super::charge::Conviction;
use crate::light::stop::{Result, Stop};

#[derive(Debug, Clone, Default)]
pub(crate) struct Docket {
    convictions: BTreeMap<u64, Arc<Conviction>>,
    skip: Arc<BTreeSet<u64>>,
}

impl Docket {
    /// The lowest this many are kept. Only the first counts until a user skips it.
    pub(crate) const MAX_KEPT: usize = 64;

    pub(crate) fn new(skip: BTreeSet<u64>) -> Self {
        Self { convictions: BTreeMap::new(), skip: skip.into() }
    }

    pub(crate) fn skipped(&self) -> &BTreeSet<u64> {
        &self.skip
    }

    pub(crate) fn skips(&self, height: u64) -> bool {
        self.skip.contains(&height)
    }

    /// By rising height.
    pub(crate) fn convictions(&self) -> impl Iterator<Item = &Arc<Conviction>> {
        self.convictions.values()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.convictions.is_empty()
    }

    pub(crate) fn at(&self, height: u64) -> Option<&Arc<Conviction>> {
        self.convictions.get(&height)
    }

    fn first(&self) -> Option<&Arc<Conviction>> {
        self.convictions().find(|conviction| !self.skips(conviction.height))
    }

    pub(crate) fn void_from(&self) -> Option<u64> {
        self.first().map(|conviction| conviction.height)
    }

    pub(crate) fn check_not_void(&self, height: u64) -> Result<()> {
        match self.first().filter(|conviction| conviction.height <= height) {
            Some(conviction) => Err(Stop::Invalid { height: conviction.height, reason: conviction.reason.clone() }),
            None => Ok(()),
        }
    }

    /// The first heights from `from` on in which a fraud proof would lower the first void height.
    pub(crate) fn unconvicted(&self, mut from: u64) -> Option<RangeInclusive<u64>> {
        while self.convictions.contains_key(&from) && self.skips(from) {
            from += 1;
        }
        let last = self.convictions.range(from..).next().map_or(u64::MAX, |(height, _)| height - 1);
        (from <= last && self.void_from().is_none_or(|void| from < void)).then_some(from..=last)
    }

    /// Returns whether its height is news.
    pub(in crate::light) fn add(&mut self, conviction: &Arc<Conviction>) -> bool {
        if self.convictions.contains_key(&conviction.height) {
            return false;
        }
        self.convictions.insert(conviction.height, conviction.clone());
        // Skipped heights take no room, or a user could never get past the limit.
        let counted = self.convictions.keys().filter(|height| !self.skip.contains(height));
        let beyond = counted.copied().nth(Self::MAX_KEPT);
        if let Some(height) = beyond {
            self.convictions.remove(&height);
        }
        beyond != Some(conviction.height)
    }

    pub(in crate::light) fn remove(&mut self, height: u64) {
        self.convictions.remove(&height);
    }
}
