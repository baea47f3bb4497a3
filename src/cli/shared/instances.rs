//! What a home knows of instances: their names and their upgrades.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::Deserialize;
use serde_json::json;

use super::{
    home::Home,
    names::{Name, Reference},
};
use crate::{
    apps::{Descriptor, Upgrade},
    client::{ClientError, RunnerOptions, files},
    da::Hash,
    store::app::AppStore,
};

const FORMAT: u32 = 1;
const UPGRADES: &str = "apps/upgrades.json";
pub(in crate::cli) const NAMES: &str = "apps/names";
/// The stores of the currencies that a node accepts.
pub(in crate::cli) const BOOKS: &str = "data/lazyledger.fees";
/// Those that a sampler runs. They are apart from the commands', since it never lets go of them.
pub(in crate::cli) const HOSTED: &str = "sampler/apps";

/// The file that gives an instance a name.
#[derive(Deserialize)]
struct Named {
    id: Hash,
    /// Known if this home created it.
    logic: Option<String>,
}

impl Home {
    pub(in crate::cli) fn instance(&self, reference: &Reference) -> Result<Hash> {
        let name = match reference {
            Reference::Hash(id) => return Ok(*id),
            Reference::Name(name) => name,
        };
        let path = self.named_file(NAMES, name);
        ensure!(
            path.exists(),
            "this home knows no instance named {name}; give its id, or name it with `lazyledger app join {name} ID`"
        );
        Ok(files::read_versioned::<Named>(&path, FORMAT)?.id)
    }

    /// The first of this home's names for it.
    pub(in crate::cli) fn name_of(&self, id: Hash) -> Option<Name> {
        let has_id = |name: &Name| self.instance(&Reference::Name(name.clone())).is_ok_and(|known| known == id);
        self.names_in(NAMES).into_iter().find(has_id)
    }

    pub(in crate::cli) fn check_name_is_free(&self, name: &Name) -> Result<()> {
        ensure!(!self.named_file(NAMES, name).exists(), "this home already has an instance named {name}");
        Ok(())
    }

    pub(in crate::cli) fn name_instance(&self, name: &Name, id: Hash, logic: Option<&str>) -> Result<()> {
        let written = files::create(
            &self.named_file(NAMES, name),
            &files::pretty(&json!({ "format": FORMAT, "id": id, "logic": logic })),
        )?;
        ensure!(written, "the name {name} has been taken meanwhile; the instance's id is {id}");
        Ok(())
    }

    /// Leaves word of the logic of a currency whose books the node keeps.
    pub(in crate::cli) fn note_booked(&self, id: Hash, logic: &str) -> Result<(), ClientError> {
        let note = files::pretty(&json!({ "format": FORMAT, "id": id, "logic": logic }));
        files::create(&self.store_of(BOOKS, id).with_extension("json"), &note).map(drop)
    }

    pub(in crate::cli) fn upgrades(&self) -> Result<Vec<Upgrade>> {
        #[derive(Deserialize)]
        struct File {
            upgrades: Vec<Upgrade>,
        }
        let path = self.join(UPGRADES);
        Ok(if path.exists() { files::read_versioned::<File>(&path, FORMAT)?.upgrades } else { Vec::new() })
    }

    pub(in crate::cli) fn set_upgrades(&self, upgrades: &[Upgrade]) -> Result<()> {
        Ok(files::replace(&self.join(UPGRADES), &files::pretty(&json!({ "format": FORMAT, "upgrades": upgrades })))?)
    }

    /// The instance's application, if this home's files tell it without a server.
    pub(in crate::cli) fn logic_of(&self, id: Hash) -> Option<String> {
        let (own, books) = (self.store_of("apps", id), self.store_of(BOOKS, id));
        let stored = |path: &PathBuf| {
            let bytes = AppStore::exists(path).then(|| AppStore::open(path).ok())??.descriptor().ok()??;
            Some(Descriptor::with_id(&bytes, &id)?.logic)
        };
        let named = |name| files::read_versioned::<Named>(&self.named_file(NAMES, &name), FORMAT).ok();
        let created =
            || self.names_in(NAMES).into_iter().filter_map(named).filter(|one| one.id == id).find_map(|one| one.logic);
        // A running node holds its books, so it leaves a note beside them.
        let booked = || files::read_versioned::<Named>(&books.with_extension("json"), FORMAT).ok()?.logic;
        stored(&own).or_else(created).or_else(booked).or_else(|| stored(&books))
    }

    pub(in crate::cli) fn store_of(&self, folder: &str, id: Hash) -> PathBuf {
        self.join(&format!("{folder}/{id}.db"))
    }

    /// For an instance whose store is in `folder` of this home.
    pub(in crate::cli) fn runner_options(&self, folder: &str, id: Hash) -> Result<RunnerOptions> {
        Ok(RunnerOptions {
            upgrades: self.upgrades()?,
            keeps_logic: true,
            ..RunnerOptions::new(self.store_of(folder, id))
        })
    }
}
