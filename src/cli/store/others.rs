//! Checking a home's other stores. They hold what was worked out from the chain, so only their checksums are verified.

use std::{
    io::ErrorKind,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

use crate::{
    cli::shared::{
        home::Home,
        instances::{BOOKS, HOSTED},
    },
    store::{StoreError, inspect::check_files},
};

pub(super) enum Finding {
    Sound,
    Damaged(String),
    /// With the reason, such as that it is in use.
    Unchecked(String),
}

fn stores_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let entries = match folder.read_dir() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut stores = Vec::new();
    for entry in entries {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "db") {
            stores.push(path);
        }
    }
    stores.sort();
    Ok(stores)
}

/// The sampler's store, the applications' and the node's fee books.
pub(super) fn check(home: &Home, node: &Home) -> Result<Vec<(PathBuf, Finding)>> {
    let mut findings = Vec::new();
    for folder in [home.join("sampler"), home.join(HOSTED), home.join("apps"), node.join(BOOKS)] {
        for path in stores_in(&folder).with_context(|| format!("cannot look into {}", folder.display()))? {
            let finding = match check_files(&path) {
                Ok(()) => Finding::Sound,
                Err(StoreError::Damaged(report)) => Finding::Damaged(report),
                Err(StoreError::InUse(_)) => Finding::Unchecked("it is in use".into()),
                Err(error) => Finding::Unchecked(error.to_string()),
            };
            findings.push((path, finding));
        }
    }
    Ok(findings)
}
