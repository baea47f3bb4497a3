//! The state of an instance and its dependencies, at one height.
//!
//! Format 2. Format 1 has no `binding`, no modules and no attestations, and keeps its progress in `meta`.
//!
//! | Key | Value |
//! |---|---|
//! | `meta` | [`Meta`] |
//! | `progress` | [`Progress`] |
//! | `binding` | the [`Binding`] to the history that was run |
//! | `S` instance, key | an application's value |
//! | `N` last height, id | nothing: that message has counted |
//! | `U` height | the values that the block replaced, why it ignored what it did, and its messages' replies |
//! | `A` attester | that one's newest attestations |
//! | `F` height, attester | a false attestation in that block |
//! | `module` hash | a WebAssembly module |
//!
//! Recovery: a block's changes and the new height are one batch. A crash may lose the newest
//! batches, and those blocks are then run again.

pub(crate) mod attestations;
mod draft;
mod import;
mod past;
mod undo;

use std::{path::Path, sync::OnceLock};

use prost::Message;
use rocksdb::{ReadOptions, WriteBatch};

use super::db::{Db, Load, Result, StoreError, damaged, failed};
use crate::{
    apps::overlay::{Base, Changes, STATE, state_key},
    da::Hash,
    light::Binding,
};

pub(crate) use import::Import;
pub(crate) use undo::Outcomes;

const FORMAT: u32 = 2;
const BINDING: &[u8] = b"binding";
const MODULE: &[u8] = b"module";
const META: &[u8] = b"meta";
const PROGRESS: &[u8] = b"progress";

/// What seldom changes.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Meta {
    #[prost(string, tag = "1")]
    pub(crate) chain_id: String,
    /// Each one's dependencies come before it.
    #[prost(bytes = "vec", repeated, tag = "2")]
    pub(crate) descriptors: Vec<Vec<u8>>,
    /// The secret from which its samples follow.
    #[prost(bytes = "vec", tag = "5")]
    pub(crate) secret: Vec<u8>,
    /// The upgrades and the skipped heights under which it was run, as JSON.
    #[prost(string, tag = "6")]
    pub(crate) plan: String,
}

/// What changes with each height. Its tags are those that [`Meta`] leaves free, so that format 1's record reads as both.
#[derive(Clone, Copy, PartialEq, Message)]
pub(crate) struct Progress {
    /// The last height that has been run.
    #[prost(uint64, tag = "3")]
    pub(crate) height: u64,
    /// The lowest height that can still be undone.
    #[prost(uint64, tag = "4")]
    pub(crate) undo_from: u64,
    /// The height of the checkpoint that the state comes from, or 0.
    #[prost(uint64, tag = "7")]
    pub(crate) origin: u64,
}

fn put(batch: &mut WriteBatch, key: &[u8], value: Option<&Vec<u8>>) {
    match value {
        Some(value) => batch.put(key, value),
        None => batch.delete(key),
    }
}

pub(crate) struct AppStore {
    db: Db,
    trees: parking_lot::Mutex<past::Trees>,
    /// A draft's folder, which goes once the store is closed.
    _folder: Option<tempfile::TempDir>,
}

/// The store as an application reads it. A read that fails gives nothing, and spoils the whole result.
pub(crate) struct Reader<'a>(&'a Db, OnceLock<StoreError>);

impl Base for Reader<'_> {
    fn read(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.0.get(key).map_err(|error| self.1.set(error)).ok().flatten().map(|value| value.to_vec())
    }

    fn walk(&self, from: &[u8], visit: &mut dyn FnMut(&[u8], &[u8]) -> bool) {
        // Bounded, so that it never comes to the large records beyond.
        let mut bounds = ReadOptions::default();
        bounds.set_iterate_upper_bound([STATE + 1]);
        let mut entries = self.0.rocks.raw_iterator_opt(bounds);
        entries.seek(from);
        while entries.item().is_some_and(|(key, value)| visit(key, value)) {
            entries.next();
        }
        _ = entries.status().map_err(|error| self.1.set(failed(error)));
    }
}

impl AppStore {
    pub(crate) fn exists(path: &Path) -> bool {
        path.join("CURRENT").exists()
    }

    pub(crate) fn open(path: &Path) -> Result<Self> {
        let db = Db::open_as(path, "application", FORMAT, Load::Hashed, &[])?;
        draft::remove_abandoned(path);
        super::table::sweep(path);
        Ok(Self { db, trees: Default::default(), _folder: None })
    }

    /// The descriptor of the instance that it runs. `None` if the store is new.
    pub(crate) fn descriptor(&self) -> Result<Option<Vec<u8>>> {
        Ok(self.db.message::<Meta>(META)?.and_then(|mut meta| meta.descriptors.pop()))
    }

    /// `None` if the store is new.
    pub(crate) fn meta(&self, chain_id: &str) -> Result<Option<Meta>> {
        match self.db.message::<Meta>(META)? {
            Some(meta) if meta.chain_id != chain_id => Err(StoreError::OtherChain {
                path: self.db.path.clone(),
                stored: meta.chain_id,
                wanted: chain_id.into(),
            }),
            meta => Ok(meta),
        }
    }

    pub(crate) fn progress(&self) -> Result<Progress> {
        match self.db.message(PROGRESS)? {
            Some(progress) => Ok(progress),
            None => Ok(self.db.message(META)?.unwrap_or_default()),
        }
    }

    /// Call before any block is run under it.
    pub(crate) fn set_meta(&self, meta: &Meta) -> Result<()> {
        let mut batch = WriteBatch::default();
        batch.put(PROGRESS, self.progress()?.encode_to_vec());
        batch.put(META, meta.encode_to_vec());
        self.db.write(batch)
    }

    /// After this, no crash loses a block that has been run so far.
    pub(crate) fn make_durable(&self) -> Result<()> {
        self.db.rocks.flush_wal(true).map_err(failed)
    }

    pub(crate) fn binding(&self) -> Result<Option<Binding>> {
        self.db.get(BINDING)?.map(|bytes| Binding::from_bytes(&bytes).map_err(StoreError::Damaged)).transpose()
    }

    /// Call before the blocks that it covers are run.
    pub(crate) fn bind(&self, binding: &Binding) -> Result<()> {
        self.db.rocks.put(BINDING, binding.to_bytes()).map_err(failed)
    }

    pub(crate) fn read<T>(&self, read: impl FnOnce(&Reader) -> T) -> Result<T> {
        let reader = Reader(&self.db, OnceLock::new());
        let value = read(&reader);
        reader.1.into_inner().map_or(Ok(value), Err)
    }

    /// Replaces everything with the state before the block `first`.
    pub(crate) fn reset(&self, meta: &Meta, first: u64, state: &Changes) -> Result<Progress> {
        let (mut batch, progress) =
            (WriteBatch::default(), Progress { height: first - 1, undo_from: first, origin: 0 });
        batch.delete_range([b'A'], [b'Z']);
        state.iter().for_each(|(key, value)| put(&mut batch, key, value.as_ref()));
        batch.put(META, meta.encode_to_vec());
        batch.put(PROGRESS, progress.encode_to_vec());
        self.rewrite(batch)?;
        Ok(progress)
    }

    /// For a change that the undo records do not tell of, after which no tree that is kept can be brought up to date.
    fn rewrite(&self, batch: WriteBatch) -> Result<()> {
        let mut trees = self.trees.lock();
        *trees = past::Trees::default();
        self.db.write(batch)
    }

    pub(crate) fn module(&self, hash: &Hash) -> Result<Option<Vec<u8>>> {
        match self.db.get([MODULE, &hash.0].concat())? {
            Some(bytes) if Hash::of(&bytes) != *hash => Err(damaged(format!("module {hash}"))),
            bytes => Ok(bytes.map(|bytes| bytes.to_vec())),
        }
    }

    pub(crate) fn keep_module(&self, bytes: &[u8]) -> Result<()> {
        let mut batch = WriteBatch::default();
        batch.put([MODULE, &Hash::of(bytes).0].concat(), bytes);
        self.db.write(batch)
    }

    /// Each pair is hashed onto the hash so far, in key order, starting from the instance's id.
    pub(crate) fn state_hash(&self, instance: &Hash) -> Result<Hash> {
        let (prefix, mut hash) = (state_key(instance, &[]), *instance);
        self.read(|state| {
            state.walk(&prefix, &mut |key, value| {
                let Some(key) = key.strip_prefix(&prefix[..]) else { return false };
                hash = Hash::of_parts(&[&hash.0, &(key.len() as u64).to_be_bytes(), key, value]);
                true
            });
        })?;
        Ok(hash)
    }
}
