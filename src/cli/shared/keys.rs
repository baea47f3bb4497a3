//! The keys that a home holds for the applications and for fees.

use std::os::unix::fs::DirBuilderExt;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::json;

use super::{
    home::Home,
    names::{Name, Reference},
};
use crate::{apps::Key, chain::Account, client::files, da::Hash};

const FORMAT: u32 = 1;

impl Home {
    /// Makes a key that its owner alone can read. An existing one is never replaced.
    pub(in crate::cli) fn create_key(&self, name: &Name) -> Result<()> {
        std::fs::create_dir_all(self.path())?;
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(self.join("keys"))?;
        let file = files::pretty(&json!({ "format": FORMAT, "secret": Hash(rand::random()) }));
        ensure!(files::create(&self.named_file("keys", name), &file)?, "this home already has a key named {name}");
        Ok(())
    }

    pub(in crate::cli) fn key(&self, reference: &Reference) -> Result<Key> {
        #[derive(Deserialize)]
        struct File {
            secret: Hash,
        }
        match reference {
            Reference::Name(name) => {
                let path = self.named_file("keys", name);
                let exists = path.try_exists().with_context(|| format!("cannot look for {}", path.display()))?;
                ensure!(exists, "this home has no key named {name}; make one with `lazyledger key new {name}`");
                Ok(Key::from_secret(files::read_versioned::<File>(&path, FORMAT)?.secret.0))
            }
            Reference::Hash(address) => {
                let mut keys =
                    self.names_in("keys").into_iter().filter_map(|name| self.key(&Reference::Name(name)).ok());
                keys.find(|key| key.account().0 == address.0)
                    .with_context(|| format!("this home has no key for address {address}"))
            }
        }
    }

    pub(in crate::cli) fn account(&self, reference: &Reference) -> Result<Account> {
        match reference {
            Reference::Name(_) => Ok(self.key(reference)?.account()),
            Reference::Hash(address) => Ok(Account(address.0)),
        }
    }
}
