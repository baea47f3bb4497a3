//! `lazyledger key`, and the local names of keys and instances.

use std::{fmt, os::unix::fs::DirBuilderExt, path::PathBuf, str::FromStr};

use anyhow::{Context as _, Result, ensure};
use serde::Deserialize;
use serde_json::{Value, json};

use super::shared::{Context, home::Home};
use crate::{apps::Key, chain::Account, client::files, da::Hash};

const FORMAT: u32 = 1;

/// A local name. It is a file's name, so it is plain, and letter case does not count.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub(super) struct Name(String);

impl FromStr for Name {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let name = text.trim().to_ascii_lowercase();
        let plain = name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        ensure!(
            plain && name.len() <= 40,
            "a name is up to 40 letters, digits, '.', '_' or '-', and an address or an id is 64 hex digits"
        );
        Ok(Self(name))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A local name, or the address or id itself.
#[derive(Clone)]
pub(super) enum Reference {
    Name(Name),
    Hash(Hash),
}

impl FromStr for Reference {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        text.parse().map(Self::Hash).or_else(|_| text.parse().map(Self::Name))
    }
}

impl Home {
    pub(super) fn named_file(&self, folder: &str, name: &Name) -> PathBuf {
        self.join(&format!("{folder}/{name}.json"))
    }

    pub(super) fn names_in(&self, folder: &str) -> Vec<Name> {
        let files = self.join(folder).read_dir().into_iter().flatten().flatten();
        let mut names: Vec<_> =
            files.filter_map(|file| file.file_name().to_str()?.strip_suffix(".json")?.parse().ok()).collect();
        names.sort();
        names
    }

    pub(super) fn key(&self, reference: &Reference) -> Result<Key> {
        #[derive(Deserialize)]
        struct File {
            secret: Hash,
        }
        match reference {
            Reference::Name(name) => {
                let path = self.named_file("keys", name);
                ensure!(path.exists(), "this home has no key named {name}; make one with `lazyledger key new {name}`");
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

    pub(super) fn account(&self, reference: &Reference) -> Result<Account> {
        match reference {
            Reference::Name(_) => Ok(self.key(reference)?.account()),
            Reference::Hash(address) => Ok(Account(address.0)),
        }
    }
}

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a key, readable by you alone. An existing one is never replaced
    New {
        /// Its name in this home
        name: Name,
    },
    /// List this home's keys with their addresses
    List,
    /// Show a key's address
    Show {
        /// Its name or its address
        name: Reference,
    },
}

pub(super) fn run(command: &Command, Context { home, output }: &Context) -> Result<()> {
    let entry =
        |name: &Name| Ok(json!({ "name": name, "address": home.key(&Reference::Name(name.clone()))?.account() }));
    let line = |entry: &Value| {
        format!("{}  {}\n", entry["address"].as_str().unwrap_or_default(), entry["name"].as_str().unwrap_or_default())
    };
    match command {
        Command::New { name } => {
            std::fs::create_dir_all(home.path())?;
            std::fs::DirBuilder::new().recursive(true).mode(0o700).create(home.join("keys"))?;
            let file = files::pretty(&json!({ "format": FORMAT, "secret": Hash(rand::random()) }));
            ensure!(files::create(&home.named_file("keys", name), &file)?, "this home already has a key named {name}");
            let entry = entry(name)?;
            output.result(&entry, || line(&entry))
        }
        Command::List => {
            let keys = home.names_in("keys").iter().map(entry).collect::<Result<Vec<_>>>()?;
            output.result(&json!({ "keys": keys }), || {
                if keys.is_empty() { "This home has no keys.".into() } else { keys.iter().map(line).collect() }
            })
        }
        Command::Show { name } => {
            let address = home.key(name)?.account();
            output.result(&json!({ "address": address }), || address.to_string())
        }
    }
}
