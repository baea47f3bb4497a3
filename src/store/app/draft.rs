//! A copy of an application's store, on which to go back in time without giving anything up.
//!
//! It is a folder inside the store's own, and shares that one's table files through hard links.

use std::path::Path;

use rocksdb::{IteratorMode, WriteBatch, checkpoint::Checkpoint};

use super::AppStore;
use crate::store::db::{Result, StoreError, failed};

const PREFIX: &str = "draft-";

/// Call while holding the store's lock.
pub(super) fn remove_abandoned(store: &Path) {
    for entry in store.read_dir().into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(PREFIX) {
            // One that stays takes room, and does no other harm.
            _ = std::fs::remove_dir_all(entry.path());
        }
    }
}

impl AppStore {
    pub(crate) fn draft(&self) -> Result<Self> {
        let folder = tempfile::Builder::new().prefix(PREFIX).tempdir_in(&self.db.path);
        let folder = folder.map_err(|error| StoreError::Database(format!("{}: {error}", self.db.path.display())))?;
        let path = folder.path().join("store");
        Checkpoint::new(&self.db.rocks).and_then(|copy| copy.create_checkpoint(&path)).map_err(failed)?;
        Ok(Self { db: Self::open(&path)?.db, _folder: Some(folder) })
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
        self.db.write(batch)
    }
}
