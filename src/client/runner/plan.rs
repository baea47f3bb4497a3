//! The user's choices that an instance's state depends on.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{
    apps::{AppError, Descriptor, Upgrade, descriptor::are_alike, engine::Engine, root::Choices},
    da::Hash,
    store::{StoreError, app::AppStore},
};

#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Plan {
    pub(super) upgrades: Vec<Upgrade>,
    pub(super) skip: BTreeSet<u64>,
    /// Heights that have been skipped after they were run and held nothing for these instances. Whether they are
    /// skipped makes no difference.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    idle: BTreeSet<u64>,
}

impl Plan {
    pub(super) fn new(upgrades: Vec<Upgrade>, skip: BTreeSet<u64>) -> Self {
        Self { upgrades, skip, idle: BTreeSet::new() }
    }

    /// The same for two plans that give the same state.
    pub(super) fn name(&self) -> Hash {
        Hash::of(serde_json::json!([self.upgrades, &self.skip - &self.idle]).to_string().as_bytes())
    }

    /// What the state at `height` depends on.
    pub(super) fn choices(&self, engine: &Engine, height: u64) -> Choices {
        Choices {
            upgrades: self.upgrades.iter().filter(|upgrade| upgrade.from_height <= height).cloned().collect(),
            skipped: self.skip.range(..=height).copied().collect(),
            first_height: engine.first_height(),
            logic: engine.instances().last().map(|(_, descriptor)| descriptor.logic.clone()).unwrap_or_default(),
        }
    }

    /// Notes which of its skips make no difference to `store`, which was run under `old`.
    pub(super) fn note_idle(&mut self, old: &Self, store: &AppStore) -> Result<(), StoreError> {
        let progress = store.progress()?;
        self.idle = old.idle.clone();
        for &height in self.skip.difference(&old.skip) {
            let was_run = (progress.undo_from..=progress.height).contains(&height);
            if was_run && store.first_with_messages(height)? != Some(height) {
                self.idle.insert(height);
            }
        }
        Ok(())
    }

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
        Self { upgrades, skip: self.skip.split_off(&engine.first_height()), ..self }
    }

    /// Refuses an upgrade to another application.
    pub(super) fn check_logic(&self, id: Hash, descriptor: &Descriptor) -> Result<(), AppError> {
        match self
            .upgrades
            .iter()
            .find(|upgrade| upgrade.instance == id && !are_alike(&upgrade.logic, &descriptor.logic))
        {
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
    pub(super) fn rerun_from(&self, old: &Self, store: &AppStore, engine: &Engine) -> Result<Option<u64>, StoreError> {
        let progress = store.progress()?;
        // Other logic does not change a block that held nothing for these instances.
        let first_with_messages = |height: u64| match height < progress.undo_from {
            true => Ok(Some(height)),
            false => store.first_with_messages(height),
        };
        let mut heights = Vec::from_iter(&(&old.skip ^ &self.skip) - &self.idle);
        for (one, other) in [(self, old), (old, self)] {
            for upgrade in one.upgrades.iter().filter(|upgrade| !other.upgrades.contains(upgrade)) {
                heights.extend(first_with_messages(upgrade.from_height)?);
                // A migration does, and a change of one upgrade can add or take away that of a later one.
                heights.extend(engine.next_migration(upgrade.from_height.saturating_sub(1)));
            }
        }
        Ok(heights.into_iter().min().filter(|&height| height <= progress.height))
    }
}
