//! The local names of keys and instances.

use std::{fmt, path::PathBuf, str::FromStr};

use anyhow::{Result, ensure};

use super::home::Home;
use crate::da::Hash;

/// A local name. It is a file's name, so it is plain, and letter case does not count.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub(in crate::cli) struct Name(String);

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
pub(in crate::cli) enum Reference {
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
    pub(in crate::cli) fn named_file(&self, folder: &str, name: &Name) -> PathBuf {
        self.join(&format!("{folder}/{name}.json"))
    }

    pub(in crate::cli) fn names_in(&self, folder: &str) -> Vec<Name> {
        let files = self.join(folder).read_dir().into_iter().flatten().flatten();
        let mut names: Vec<_> =
            files.filter_map(|file| file.file_name().to_str()?.strip_suffix(".json")?.parse().ok()).collect();
        names.sort();
        names
    }
}
