//! A copy of an application's store, on which to go back in time without giving anything up.
//!
//! It is a folder inside the store's own, and shares that one's table files through hard links. So is a state
//! that has been set aside, which is named after the plan that it was run under.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use rocksdb::{IteratorMode, WriteBatch, checkpoint::Checkpoint};
use tempfile::TempDir;

use super::AppStore;
use crate::{
    da::Hash,
    store::db::{Result, StoreError, failed},
};

const PREFIX: &str = "draft-";
const ASIDE: &str = "aside-";
/// Beyond so many, the oldest go.
const MAX_ASIDE: usize = 8;

/// Call while holding the store's lock.
pub(super) fn remove_abandoned(store: &Path) {
    for entry in store.read_dir().into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(PREFIX) {
            // One that stays takes room, and does no other harm.
            _ = fs::remove_dir_all(entry.path());
        }
    }
}

fn remove_oldest_aside(store: &Path) -> io::Result<()> {
    let mut all = Vec::new();
    for entry in store.read_dir()? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with(ASIDE) {
            all.push((entry.metadata()?.modified()?, entry.path()));
        }
    }
    all.sort();
    all.iter().rev().skip(MAX_ASIDE).try_for_each(|(_, path)| fs::remove_dir_all(path))
}

impl AppStore {
    fn cannot_copy(&self, error: io::Error) -> StoreError {
        StoreError::Database(format!("{}: {error}", self.db.path.display()))
    }

    /// A copy of `source`, in a folder of this store's that goes with the first value.
    fn copy_of(&self, source: &Self) -> Result<(TempDir, PathBuf)> {
        let folder = tempfile::Builder::new().prefix(PREFIX).tempdir_in(&self.db.path);
        let folder = folder.map_err(|error| self.cannot_copy(error))?;
        let path = folder.path().join("store");
        Checkpoint::new(&source.db.rocks).and_then(|copy| copy.create_checkpoint(&path)).map_err(failed)?;
        Ok((folder, path))
    }

    fn draft_of(&self, source: &Self) -> Result<Self> {
        let (folder, path) = self.copy_of(source)?;
        Ok(Self { _folder: Some(folder), ..Self::open(&path)? })
    }

    pub(crate) fn draft(&self) -> Result<Self> {
        self.draft_of(self)
    }

    fn aside(&self, plan: &Hash) -> PathBuf {
        self.db.path.join(format!("{ASIDE}{plan}"))
    }

    /// Keeps the present state under this name, in place of any earlier one.
    pub(crate) fn set_aside(&self, plan: &Hash) -> Result<()> {
        let ((folder, copy), aside) = (self.copy_of(self)?, self.aside(plan));
        let replace = || {
            if aside.exists() {
                fs::rename(&aside, folder.path().join("earlier"))?;
            }
            fs::rename(copy, &aside)?;
            fs::File::open(&self.db.path)?.sync_all()?;
            remove_oldest_aside(&self.db.path)
        };
        replace().map_err(|error| self.cannot_copy(error))
    }

    pub(crate) fn draft_from_aside(&self, plan: &Hash) -> Result<Option<Self>> {
        let aside = self.aside(plan);
        Self::exists(&aside).then(|| self.draft_of(&Self::open(&aside)?)).transpose()
    }

    /// Becomes what `draft` is, wholly or not at all.
    pub(crate) fn adopt(&self, draft: &Self) -> Result<()> {
        let mut batch = WriteBatch::default();
        for entry in self.db.rocks.iterator(IteratorMode::Start) {
            let (key, _) = entry.map_err(failed)?;
            if draft.db.get(&key)?.is_none() {
                batch.delete(key);
            }
        }
        for entry in draft.db.rocks.iterator(IteratorMode::Start) {
            let (key, value) = entry.map_err(failed)?;
            if self.db.get(&key)?.as_deref() != Some(&value[..]) {
                batch.put(key, value);
            }
        }
        self.rewrite(batch)
    }
}
