//! Opening a RocksDB store, and what all stores share.
//!
//! The key `format` holds the store's kind, a space, and its format version in decimal.

mod error;
mod tuning;

use std::path::{Path, PathBuf};

use rocksdb::{
    BottommostLevelCompaction, Cache, ColumnFamily, ColumnFamilyDescriptor, CompactOptions, DB, DBPinnableSlice,
    Direction, Env, IteratorMode, LogLevel, Options, ReadOptions, WriteBatch, WriteOptions,
};

use super::folder::{self, Hold};

pub(crate) use error::Result;
pub use error::StoreError;
pub(super) use error::{cannot_open, damaged, failed};
pub(super) use tuning::{Load, max_open_files, options};

const FORMAT_KEY: &[u8] = b"format";
const MIB: usize = 1 << 20;
/// Each opening starts a write-ahead log, and RocksDB drops empty ones only when it next flushes something.
const MAX_WRITE_AHEAD_LOGS: usize = 8;
/// Each run that writes leaves a table, and RocksDB never joins tables whose keys only rise.
const MAX_SMALL_TABLES: usize = 16;
const SMALL_TABLE_BYTES: usize = MIB;

/// A key of one letter and a big-endian number, so that keys sort by that number.
pub(super) fn key(letter: u8, number: u64) -> [u8; 9] {
    let mut key = [letter; 9];
    key[1..].copy_from_slice(&number.to_be_bytes());
    key
}

pub(super) fn number(bytes: &[u8]) -> Option<u64> {
    bytes.first_chunk().copied().map(u64::from_be_bytes)
}

fn under(letter: u8) -> ReadOptions {
    let mut bounds = ReadOptions::default();
    bounds.set_iterate_range([letter]..[letter + 1]);
    bounds
}

fn numbered(entries: rocksdb::DBIterator) -> impl Iterator<Item = Result<(u64, Box<[u8]>)>> {
    entries.map(|entry| {
        let (key, value) = entry.map_err(failed)?;
        Ok((key.get(1..).and_then(number).ok_or_else(|| damaged("a key"))?, value))
    })
}

pub(super) fn hold(path: &Path) -> Result<Hold> {
    let taken = Hold::take(path).map_err(|error| cannot_open(path, &error.to_string()))?;
    taken.ok_or_else(|| StoreError::InUse(path.into()))
}

pub(super) struct Db {
    pub(super) rocks: DB,
    pub(super) path: PathBuf,
    /// Last, so that it outlasts the database.
    pub(super) hold: Hold,
}

impl Db {
    /// Opens or makes the store of this kind and version. It has the default family and `families`.
    pub(super) fn open(path: &Path, kind: &'static str, version: u32, families: &[(&str, Load)]) -> Result<Self> {
        Self::open_as(path, kind, version, Load::Small, families)
    }

    /// The same, with the default family used as `default`.
    pub(super) fn open_as(
        path: &Path,
        kind: &'static str,
        version: u32,
        default: Load,
        families: &[(&str, Load)],
    ) -> Result<Self> {
        std::fs::create_dir_all(path).map_err(|error| cannot_open(path, &error.to_string()))?;
        let mut hold = hold(path)?;
        // Read before anything is written: a newer store must be left as it is, whatever families it has.
        let mut reading = Options::default();
        reading.set_max_open_files(max_open_files());
        if let Ok(rocks) = DB::open_for_read_only(&reading, path, false) {
            let existing = Self { rocks, path: path.into(), hold };
            existing.check_format(kind, version)?;
            hold = existing.hold;
        }

        let cache = Cache::new_lru_cache(16 * MIB);
        let mut whole = options(Load::Small, &cache);
        whole.create_if_missing(true);
        whole.create_missing_column_families(true);
        whole.set_max_total_wal_size(256 * MIB as u64);
        whole.set_max_open_files(max_open_files());
        whole.set_log_level(LogLevel::Warn);
        whole.set_keep_log_file_num(folder::KEPT_REPORTS);
        let families = [("default", default)].into_iter().chain(families.iter().copied());
        let described = families.clone().map(|(name, load)| ColumnFamilyDescriptor::new(name, options(load, &cache)));
        let opened = DB::open_cf_descriptors(&whole, path, described);
        folder::drop_old_reports(path);
        let rocks = opened.map_err(|error| cannot_open(path, error.as_ref()))?;
        let db = Self { rocks, path: path.into(), hold };
        let is_littered = folder::count_write_ahead_logs(path) > MAX_WRITE_AHEAD_LOGS;
        // An older format is read as it is, and what is written from now on is the newest.
        if db.check_format(kind, version)? != Some(version) || is_littered {
            let mut batch = WriteBatch::default();
            batch.put(FORMAT_KEY, format!("{kind} {version}"));
            db.write(batch)?;
        }
        if is_littered {
            db.rocks.flush().map_err(failed)?;
        }
        for (family, _) in families {
            db.join_small_tables(family)?;
        }
        Ok(db)
    }

    /// A new store whose files are in memory, and go with it. Its folder is only held.
    pub(super) fn in_memory(path: &Path, families: &[&str]) -> Result<Self> {
        std::fs::create_dir_all(path).map_err(|error| cannot_open(path, &error.to_string()))?;
        let (hold, small) = (hold(path)?, options(Load::Small, &Cache::new_lru_cache(MIB)));
        let mut whole = small.clone();
        whole.create_if_missing(true);
        whole.create_missing_column_families(true);
        whole.set_log_level(LogLevel::Warn);
        whole.set_env(&Env::mem_env().map_err(failed)?);
        let described =
            ["default"].iter().chain(families).map(|&name| ColumnFamilyDescriptor::new(name, small.clone()));
        Ok(Self { rocks: DB::open_cf_descriptors(&whole, path, described).map_err(failed)?, path: path.into(), hold })
    }

    /// Takes only those that lie above every large table, so that an opening never rewrites much.
    fn join_small_tables(&self, family: &str) -> Result<()> {
        let mut tables = self.rocks.live_files().map_err(failed)?;
        tables.retain(|table| table.column_family_name == family);
        let (small, large): (Vec<_>, Vec<_>) = tables.into_iter().partition(|table| table.size < SMALL_TABLE_BYTES);
        let floor = large.into_iter().filter_map(|table| table.end_key).max().unwrap_or_default();
        let starts: Vec<_> = small.into_iter().filter_map(|table| table.start_key).filter(|key| *key > floor).collect();
        if starts.len() > MAX_SMALL_TABLES {
            let mut rewriting = CompactOptions::default();
            rewriting.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
            self.rocks.compact_range_cf_opt(self.family(family)?, starts.iter().min(), None::<&[u8]>, &rewriting);
        }
        Ok(())
    }

    /// The version that the store is marked with. One with no mark must be empty.
    pub(super) fn check_format(&self, kind: &'static str, known: u32) -> Result<Option<u32>> {
        let wrong_kind = || StoreError::WrongKind { path: self.path.clone(), kind };
        let Some(mark) = self.get(FORMAT_KEY)? else {
            return self.rocks.iterator(IteratorMode::Start).next().map_or(Ok(None), |_| Err(wrong_kind()));
        };
        let mark = String::from_utf8_lossy(&mark);
        let found = mark.strip_prefix(kind).and_then(|version| version.trim().parse().ok()).ok_or_else(wrong_kind)?;
        if found > known {
            Err(StoreError::NewerFormat { path: self.path.clone(), found, known })
        } else {
            Ok(Some(found))
        }
    }

    pub(super) fn family(&self, name: &str) -> Result<&ColumnFamily> {
        self.rocks.cf_handle(name).ok_or_else(|| damaged(name))
    }

    pub(super) fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<DBPinnableSlice<'_>>> {
        self.rocks.get_pinned(key).map_err(failed)
    }

    pub(super) fn get_in(&self, family: &str, key: impl AsRef<[u8]>) -> Result<Option<DBPinnableSlice<'_>>> {
        self.rocks.get_pinned_cf(self.family(family)?, key).map_err(failed)
    }

    pub(super) fn message<M: prost::Message + Default>(&self, key: impl AsRef<[u8]>) -> Result<Option<M>> {
        let decode =
            |bytes: DBPinnableSlice| M::decode(&*bytes).map_err(|_| damaged(format!("record {}", hex::encode(&key))));
        self.get(&key)?.map(decode).transpose()
    }

    /// The numbers and values under `letter`, from number `from` on in the given direction.
    pub(super) fn scan(
        &self,
        letter: u8,
        from: u64,
        direction: Direction,
    ) -> impl Iterator<Item = Result<(u64, Box<[u8]>)>> {
        numbered(self.rocks.iterator_opt(IteratorMode::From(&key(letter, from), direction), under(letter)))
    }

    /// The same in another family.
    pub(super) fn scan_in(
        &self,
        family: &str,
        letter: u8,
        from: u64,
        direction: Direction,
    ) -> Result<impl Iterator<Item = Result<(u64, Box<[u8]>)>>> {
        let start = key(letter, from);
        Ok(numbered(self.rocks.iterator_cf_opt(
            self.family(family)?,
            under(letter),
            IteratorMode::From(&start, direction),
        )))
    }

    /// Writes all of the batch or none, and returns once it is on disk.
    pub(super) fn write(&self, batch: WriteBatch) -> Result<()> {
        let mut synced = WriteOptions::default();
        synced.set_sync(true);
        self.rocks.write_opt(batch, &synced).map_err(failed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_user_a_newer_format_and_another_kind_are_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let open = |kind, version| Db::open(folder.path(), kind, version, &[]);
        let first = Db::open(folder.path(), "node", 2, &[("added", Load::Small)]).unwrap();
        assert!(matches!(open("node", 2), Err(StoreError::InUse(_))));
        drop(first);
        assert!(matches!(open("node", 1), Err(StoreError::NewerFormat { found: 2, known: 1, .. })));
        assert!(matches!(open("sampler", 2), Err(StoreError::WrongKind { .. })));
    }

    #[test]
    fn opening_again_and_again_piles_up_no_files_and_no_descriptors() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().canonicalize().unwrap();
        let open = || Db::open(&path, "node", 2, &[("added", Load::Bulk)]);
        let assert_tidy = |after: &str| {
            let files: Vec<_> = path.read_dir().unwrap().map(|entry| entry.unwrap().file_name()).collect();
            assert!(files.len() <= MAX_WRITE_AHEAD_LOGS + MAX_SMALL_TABLES + 10, "{after}: {files:?}");
            let targets = std::fs::read_dir("/proc/self/fd").unwrap().flatten().flat_map(|fd| fd.path().read_link());
            assert_eq!(targets.filter(|target| target.starts_with(&path)).count(), 0, "{after}");
        };
        (0..100).for_each(|_| drop(open().unwrap()));
        assert_tidy("idle openings");
        for round in 0..100 {
            open().unwrap().rocks.put(key(b'K', round), []).unwrap();
        }
        assert_tidy("openings that write");
        let holder = open().unwrap();
        assert!((0..100).all(|_| matches!(open(), Err(StoreError::InUse(_)))));
        assert_eq!(holder.scan(b'K', 0, Direction::Forward).count(), 100);
        drop(holder);
        assert_tidy("openings of a store in use");
        assert!((0..100).all(|_| Db::open(&path, "node", 2, &[]).is_err()));
        assert_tidy("openings that fail");
    }
}
