//! What a home knows of instances: their names and their upgrades.

use anyhow::{Result, ensure};
use serde::Deserialize;
use serde_json::json;

use super::{
    home::Home,
    names::{Name, Reference},
};
use crate::{
    apps::Upgrade,
    client::{RunnerOptions, files},
    da::Hash,
};

const FORMAT: u32 = 1;
const UPGRADES: &str = "apps/upgrades.json";
pub(in crate::cli) const NAMES: &str = "apps/names";

impl Home {
    pub(in crate::cli) fn instance(&self, reference: &Reference) -> Result<Hash> {
        #[derive(Deserialize)]
        struct File {
            id: Hash,
        }
        let name = match reference {
            Reference::Hash(id) => return Ok(*id),
            Reference::Name(name) => name,
        };
        let path = self.named_file(NAMES, name);
        ensure!(
            path.exists(),
            "this home knows no instance named {name}; give its id, or name it with `lazyledger app join {name} ID`"
        );
        Ok(files::read_versioned::<File>(&path, FORMAT)?.id)
    }

    pub(in crate::cli) fn check_name_is_free(&self, name: &Name) -> Result<()> {
        ensure!(!self.named_file(NAMES, name).exists(), "this home already has an instance named {name}");
        Ok(())
    }

    pub(in crate::cli) fn name_instance(&self, name: &Name, id: Hash) -> Result<()> {
        let written =
            files::create(&self.named_file(NAMES, name), &files::pretty(&json!({ "format": FORMAT, "id": id })))?;
        ensure!(written, "the name {name} has been taken meanwhile; the instance's id is {id}");
        Ok(())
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

    /// For an instance whose store is in `folder` of this home.
    pub(in crate::cli) fn runner_options(&self, folder: &str, id: Hash) -> Result<RunnerOptions> {
        Ok(RunnerOptions {
            upgrades: self.upgrades()?,
            keeps_logic: true,
            ..RunnerOptions::new(self.join(&format!("{folder}/{id}.db")))
        })
    }
}
