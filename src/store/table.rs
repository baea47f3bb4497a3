//! Large records, written once: as a table file that RocksDB adopts, where a batch would go through its log first.

use std::path::Path;

use rocksdb::{Cache, IngestExternalFileOptions, SstFileWriter};
use tempfile::TempPath;

use super::db::{Db, Load, Result, StoreError, failed, options};

const PREFIX: &str = "unadopted-";

/// A file that is on disk, and no part of the store yet. It goes when this is dropped.
pub(super) struct Table {
    family: &'static str,
    path: TempPath,
}

pub(super) type Put<'a> = dyn FnMut(&[u8], &[u8]) -> Result<()> + 'a;

/// Removes those that a crash has left.
pub(super) fn sweep(folder: &Path) {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    for entry in entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(PREFIX)) {
        _ = std::fs::remove_file(entry.path());
    }
}

impl Db {
    /// `fill` puts at least one record, in the order of the keys.
    pub(super) fn table(
        &self,
        (family, load): (&'static str, Load),
        fill: impl FnOnce(&mut Put) -> Result<()>,
    ) -> Result<Table> {
        let path = TempPath::try_from_path(self.path.join(format!("{PREFIX}{:016x}", rand::random::<u64>())))
            .map_err(|error| StoreError::Database(error.to_string()))?;
        let options = options(load, &Cache::new_lru_cache(0));
        let mut writer = SstFileWriter::create(&options);
        writer.open(&path).map_err(failed)?;
        fill(&mut |key, value| writer.put(key, value).map_err(failed))?;
        writer.finish().map_err(failed)?;
        Ok(Table { family, path })
    }

    /// Returns once the records are the store's, on disk too.
    pub(super) fn adopt(&self, table: Table) -> Result<()> {
        let mut moving = IngestExternalFileOptions::default();
        moving.set_move_files(true);
        self.rocks.ingest_external_file_cf_opts(self.family(table.family)?, &moving, vec![&table.path]).map_err(failed)
    }
}
