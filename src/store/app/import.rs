//! Replacing a state with one from elsewhere, in bounded memory.
//!
//! Recovery: the new state is whole on disk before the old one goes. A crash between the two leaves an empty store.

use std::path::Path;

use prost::Message;
use rocksdb::WriteBatch;

use super::{AppStore, BINDING, META, MODULE, Meta, PROGRESS, Progress};
use crate::{
    apps::overlay::{Base, Pair},
    light::Binding,
    store::{
        db::{Load, Result, failed},
        table::{Put, Table},
    },
};

/// It sorts after every entry, and keeps a table of none from being empty.
const END: &[u8] = b"T";

/// Entries that are on disk, and no part of the store yet.
pub(crate) struct Import(Table);

impl AppStore {
    /// `next` gives the entries in the order of their keys, each in place of the last, and then false.
    pub(crate) fn import(&self, mut next: impl FnMut(&mut Pair) -> bool) -> Result<Import> {
        self.table(|put| {
            let mut entry = Pair::default();
            while next(&mut entry) {
                put(&entry.0, &entry.1)?;
            }
            Ok(())
        })
    }

    fn table(&self, fill: impl FnOnce(&mut Put) -> Result<()>) -> Result<Import> {
        self.db.table(("default", Load::Hashed), |put| fill(put).and_then(|()| put(END, &[]))).map(Import)
    }

    /// Makes them together the state at `height`, which cannot be undone.
    pub(crate) fn install(&self, imports: Vec<Import>, height: u64, meta: &Meta, binding: &Binding) -> Result<()> {
        let mut batch = WriteBatch::default();
        batch.delete_range([b'A'], [b'Z']);
        [META, PROGRESS].into_iter().for_each(|key| batch.delete(key));
        self.rewrite(batch)?;
        imports.into_iter().try_for_each(|Import(table)| self.db.adopt(table))?;
        let mut batch = WriteBatch::default();
        batch.delete(END);
        batch.put(BINDING, binding.to_bytes());
        batch.put(META, meta.encode_to_vec());
        batch.put(PROGRESS, Progress { height, undo_from: height + 1, origin: height }.encode_to_vec());
        self.rewrite(batch)
    }

    /// For a state that is kept in place of a checkpoint at `height`, so that a node or a sampler takes it over all the same.
    pub(crate) fn mark_joined(&self, height: u64) -> Result<()> {
        let (mut batch, progress) = (WriteBatch::default(), self.progress()?);
        batch.put(PROGRESS, Progress { origin: progress.origin.max(height), ..progress }.encode_to_vec());
        self.db.write(batch)
    }

    /// Removes a store that has been given no instance.
    pub(crate) fn remove_if_empty(path: &Path) {
        if Self::exists(path)
            && let Ok(store) = Self::open(path)
            && matches!(store.descriptor(), Ok(None))
        {
            _ = std::fs::remove_dir_all(path);
        }
    }

    /// The store at `path`, if it comes from a checkpoint. One that is in use is looked at the next time.
    pub(crate) fn seed(path: &Path) -> Result<Option<Self>> {
        let Some(Ok(store)) = Self::exists(path).then(|| Self::open(path)) else { return Ok(None) };
        Ok((store.progress()?.origin > 0).then_some(store))
    }

    /// Whether there is a [`Self::seed`] at `path` that is beyond `height`.
    pub(crate) fn seeds_beyond(path: &Path, height: u64) -> bool {
        matches!(Self::seed(path), Ok(Some(seed)) if seed.progress().is_ok_and(|progress| progress.height > height))
    }

    /// Takes the state of a [`Self::seed`], if that is further. Returns whether it did.
    pub(crate) fn take_over(&self, other: &Self, chain_id: &str) -> Result<bool> {
        let progress = other.progress()?;
        let is_further = progress.height > self.progress()?.height;
        let (true, Some(meta)) = (is_further, other.meta(chain_id)?) else { return Ok(false) };
        self.take_modules(other)?;
        let import = other.read_covered(|state| self.import_all(state))??;
        self.install(vec![import], progress.height, &meta, &other.binding()?.unwrap_or_default()).map(|()| true)
    }

    pub(crate) fn take_modules(&self, other: &Self) -> Result<()> {
        for entry in other.db.rocks.prefix_iterator(MODULE) {
            let (key, bytes) = entry.map_err(failed)?;
            if !key.starts_with(MODULE) {
                break;
            }
            self.keep_module(&bytes)?;
        }
        Ok(())
    }

    pub(crate) fn import_all(&self, state: &dyn Base) -> Result<Import> {
        self.table(|put| {
            let mut written = Ok(());
            state.walk(&[], &mut |key, value| {
                written = put(key, value);
                written.is_ok()
            });
            written
        })
    }
}
