//! The user's choices that an instance's state depends on.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{
    apps::{AppError, Descriptor, Upgrade, engine::Engine},
    da::Hash,
    store::{StoreError, app::AppStore},
};

#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Plan {
    pub(super) upgrades: Vec<Upgrade>,
    pub(super) skip: BTreeSet<u64>,
}

impl Plan {
    /// Only what bears on these instances: no upgrade of another, none to the logic that runs anyway, and no early skip.
    pub(super) fn narrowed(mut self, engine: &Engine) -> Self {
        self.upgrades.sort_by_key(|upgrade| upgrade.from_height);
        let mut upgrades = Vec::new();
        for (id, descriptor) in engine.instances() {
            let mut running = (&descriptor.logic, descriptor.version);
            for upgrade in self.upgrades.iter().filter(|upgrade| upgrade.instance == id) {
                if running != (&upgrade.logic, upgrade.version) {
                    running = (&upgrade.logic, upgrade.version);
                    upgrades.push(upgrade.clone());
                }
            }
        }
        Self { upgrades, skip: self.skip.split_off(&engine.first_height()) }
    }

    /// Refuses an upgrade to another application.
    pub(super) fn check_logic(&self, id: Hash, descriptor: &Descriptor) -> Result<(), AppError> {
        match self.upgrades.iter().find(|upgrade| upgrade.instance == id && upgrade.logic != descriptor.logic) {
            None => Ok(()),
            Some(upgrade) => Err(AppError::OtherLogic {
                instance: id,
                logic: descriptor.logic.clone(),
                wanted: upgrade.logic.clone(),
                from_height: upgrade.from_height,
            }),
        }
    }

    /// The first height that `store`, which was run under `old`, has to run again under this plan.
    pub(super) fn rerun_from(&self, old: &Self, store: &AppStore) -> Result<Option<u64>, StoreError> {
        let progress = store.progress()?;
        // Neither other logic nor a skip changes a block that held nothing for these instances.
        let first_with_messages = |height: u64| match height < progress.undo_from {
            true => Ok(Some(height)),
            false => store.first_with_messages(height),
        };
        let mut heights: Vec<u64> = old.skip.difference(&self.skip).copied().collect();
        for &height in self.skip.difference(&old.skip) {
            heights.extend(first_with_messages(height)?.filter(|&first| first == height));
        }
        for (one, other) in [(self, old), (old, self)] {
            for upgrade in one.upgrades.iter().filter(|upgrade| !other.upgrades.contains(upgrade)) {
                heights.extend(first_with_messages(upgrade.from_height)?);
            }
        }
        Ok(heights.into_iter().min().filter(|&height| height <= progress.height))
    }
}
