//! A store's folder: who holds it, and the files that RocksDB would let pile up in it.

use std::{
    fs::{File, TryLockError},
    io,
    path::{Path, PathBuf},
};

/// How many of RocksDB's text logs are kept, with the current one.
pub(super) const KEPT_REPORTS: usize = 2;

/// A lock on the folder itself. RocksDB takes its own only after it has moved the holder's text log aside.
pub(super) struct Hold(File);

impl Hold {
    /// `None` if it is held already, in this process or another.
    pub(super) fn take(path: &Path) -> io::Result<Option<Self>> {
        let folder = File::open(path)?;
        match folder.try_lock() {
            Err(TryLockError::WouldBlock) => Ok(None),
            // Where a folder cannot be locked, RocksDB's own lock still keeps a second writer out.
            Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(Self(folder))),
        }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        // Closing would not do while a child that is being started has a copy of the descriptor.
        _ = self.0.unlock();
    }
}

fn files(path: &Path, is_wanted: impl Fn(&str) -> bool) -> Vec<PathBuf> {
    let entries = path.read_dir().into_iter().flatten().flatten();
    entries.filter(|entry| is_wanted(&entry.file_name().to_string_lossy())).map(|entry| entry.path()).collect()
}

pub(super) fn count_write_ahead_logs(path: &Path) -> usize {
    files(path, |name| name.ends_with(".log")).len()
}

/// Each attempt to open a store starts a text log, and RocksDB drops old ones only when it succeeds.
pub(super) fn drop_old_reports(path: &Path) {
    let mut reports = files(path, |name| name.starts_with("LOG.old."));
    reports.sort();
    for report in reports.iter().rev().skip(KEPT_REPORTS - 1) {
        _ = std::fs::remove_file(report);
    }
}
