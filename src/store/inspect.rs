//! Looking into a stopped store without changing a byte of it.

use std::{fs::File, io::ErrorKind, path::Path};

use rocksdb::{Cache, ColumnFamilyDescriptor, DB, DBRecoveryMode, Options, ReadOptions};
use rustix::{
    fs::{FlockOperation, fcntl_lock},
    io::Errno,
};

use super::db::{Db, Load, Result, StoreError, cannot_open, hold, max_open_files, options};

const CACHE_BYTES: usize = 16 << 20;
const READAHEAD_BYTES: usize = 2 << 20;

/// What comes with a store that is open for reading alone. Keep it for as long as the store.
pub(crate) struct Inspection {
    /// Why the store does not open in the usual way, if it does not.
    pub(crate) refusal: Option<String>,
    _lock: Option<File>,
}

/// A reader does not take RocksDB's lock by itself, and that is the only one that earlier releases know.
fn keep_writers_out(path: &Path) -> Result<Option<File>> {
    let file = match File::open(path.join("LOCK")) {
        Ok(file) => file,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(cannot_open(path, &error.to_string())),
    };
    match fcntl_lock(&file, FlockOperation::NonBlockingLockShared) {
        Ok(()) => Ok(Some(file)),
        Err(Errno::AGAIN | Errno::ACCESS) => Err(StoreError::InUse(path.into())),
        Err(error) => Err(cannot_open(path, &error.to_string())),
    }
}

/// A failure to read says something about the store, unless this process is to blame.
fn classify(path: &Path, error: rocksdb::Error) -> StoreError {
    let report = error.into_string();
    if report.contains("Permission denied") || report.contains("Too many open files") {
        return cannot_open(path, &report);
    }
    StoreError::Damaged(report)
}

impl Db {
    /// Opens every family that the store has. `load` says how each is used.
    pub(super) fn inspect(path: &Path, load: impl Fn(&str) -> Load) -> Result<(Self, Inspection)> {
        let (hold, lock) = (hold(path)?, keep_writers_out(path)?);
        let names = DB::list_cf(&Options::default(), path).map_err(|error| classify(path, error))?;
        let cache = Cache::new_lru_cache(CACHE_BYTES);
        let open = |is_strict, logs| {
            let mut whole = Options::default();
            whole.set_wal_recovery_mode(logs);
            whole.set_max_open_files(max_open_files());
            whole.set_paranoid_checks(is_strict);
            let families = names.iter().map(|name| ColumnFamilyDescriptor::new(name, options(load(name), &cache)));
            DB::open_cf_descriptors_read_only(&whole, path, families, false).map_err(|error| classify(path, error))
        };
        // A crash may cut a log's last record short. The usual opening also passes over damage, and all that follows it.
        let (rocks, refusal) = match open(true, DBRecoveryMode::TolerateCorruptedTailRecords) {
            Ok(rocks) => (rocks, None),
            Err(StoreError::Damaged(report)) if open(true, DBRecoveryMode::PointInTime).is_ok() => {
                return Err(StoreError::Damaged(format!("the write-ahead log, which has the newest writes: {report}")));
            }
            // A table that is cut short or gone then fails only the reads that need it.
            Err(StoreError::Damaged(report)) => (open(false, DBRecoveryMode::PointInTime)?, Some(report)),
            Err(error) => return Err(error),
        };
        Ok((Self { rocks, path: path.into(), hold }, Inspection { refusal, _lock: lock }))
    }

    /// Reads a family's tables from end to end, as a compaction does, so that RocksDB verifies the checksums of
    /// deleted and replaced records too. No store has blob files.
    pub(super) fn read_through(&self, family: &str) -> Result<()> {
        let mut reading = ReadOptions::default();
        reading.fill_cache(false);
        reading.set_readahead_size(READAHEAD_BYTES);
        reading.set_ignore_range_deletions(true);
        let mut records = self.rocks.raw_iterator_cf_opt(self.family(family)?, reading);
        records.seek_to_first();
        while records.valid() {
            records.next();
        }
        records.status().map_err(|error| classify(&self.path, error))
    }
}

/// Verifies the checksums of a store of any kind, and nothing of what its records mean.
pub(crate) fn check_files(path: &Path) -> Result<()> {
    let (db, inspection) = Db::inspect(path, |_| Load::Hashed)?;
    if let Some(refusal) = inspection.refusal {
        return Err(StoreError::Damaged(refusal));
    }
    let families = DB::list_cf(&Options::default(), path).map_err(|error| classify(path, error))?;
    families.iter().try_for_each(|family| db.read_through(family))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::db::key;

    /// Whether the store opens, gives what was left in it, and takes a write after a compaction.
    fn works(path: &Path, load: Load) -> bool {
        let Ok(db) = Db::open_as(path, "test", 1, load, &[]) else { return false };
        let is_kept = |db: &Db| matches!(db.get(key(b'K', 39)), Ok(Some(value)) if *value == [39; 300]);
        let was_kept = is_kept(&db);
        db.rocks.compact_range(None::<&[u8]>, None::<&[u8]>);
        was_kept && is_kept(&db) && db.rocks.put(b"more", []).is_ok()
    }

    #[test]
    fn a_flipped_bit_in_a_log_is_found_and_a_last_record_cut_short_is_no_damage() {
        let folder = tempfile::tempdir().unwrap();
        let db = Db::open_as(folder.path(), "test", 1, Load::Hashed, &[]).unwrap();
        (0..40).for_each(|number| db.rocks.put(key(b'K', number), [number as u8; 300]).unwrap());
        drop(db);
        let mut files = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
        let log = files.find(|path| path.extension().is_some_and(|kind| kind == "log")).unwrap();
        let mut bytes = std::fs::read(&log).unwrap();
        std::fs::write(&log, &bytes[..bytes.len() - 100]).unwrap();
        check_files(folder.path()).unwrap();
        bytes[2_500] ^= 1;
        std::fs::write(&log, bytes).unwrap();
        assert!(check_files(folder.path()).unwrap_err().to_string().contains("write-ahead log"));
    }

    #[test]
    fn a_flipped_bit_anywhere_in_a_table_is_found_or_does_no_harm() {
        for load in [Load::Bulk, Load::Hashed] {
            let sound = tempfile::tempdir().unwrap();
            let db = Db::open_as(sound.path(), "test", 1, load, &[]).unwrap();
            (0..40).for_each(|number| db.rocks.put(key(b'K', number), [number as u8; 300]).unwrap());
            db.rocks.flush().unwrap();
            let table = db.rocks.live_files().unwrap().remove(0);
            (0..39).for_each(|number| db.rocks.delete(key(b'K', number)).unwrap());
            db.rocks.flush().unwrap();
            drop(db);
            check_files(sound.path()).unwrap();

            // The index, the filter, the properties and the footer are at the end.
            let (records, tail) = ((0..12_000).step_by(1500), (table.size - 1400..table.size).step_by(13));
            for offset in records.chain(tail) {
                let copy = tempfile::tempdir().unwrap();
                for entry in sound.path().read_dir().unwrap().flatten() {
                    let mut bytes = std::fs::read(entry.path()).unwrap();
                    if entry.path().ends_with(table.name.trim_start_matches('/')) {
                        bytes[offset] ^= 1;
                    }
                    std::fs::write(copy.path().join(entry.file_name()), bytes).unwrap();
                }
                let is_found = matches!(check_files(copy.path()), Err(StoreError::Damaged(_)));
                assert!(is_found || offset >= 12_000 && works(copy.path(), load), "byte {offset} of {}", table.size);
            }
        }
    }
}
