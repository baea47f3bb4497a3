//! Putting a repaired copy in the place of a store, so that a crash leaves one whole store or the other.

use std::{
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use rustix::fs::{CWD, RenameFlags, renameat_with};

/// A store, and the place of its copy. Both are where any link leads, so the link and the disk stay the same.
pub(super) struct Swap {
    store: PathBuf,
    pub(super) spare: PathBuf,
}

impl Swap {
    pub(super) fn beside(path: &Path) -> Result<Self> {
        let store = path.canonicalize().with_context(|| format!("cannot follow {}", path.display()))?;
        let mut spare = store.clone().into_os_string();
        spare.push(".lazyledger-repair");
        Ok(Self { store, spare: spare.into() })
    }

    /// Makes the copy's folder.
    pub(super) fn prepare(&self) -> Result<()> {
        let (folder, parent) = (self.store.metadata()?, self.store.join("..").metadata()?);
        ensure!(
            folder.dev() == parent.dev(),
            "{} is the top of a disk, and a repair needs a place beside it on that disk; \
             move its files into a folder there, and link data/lazyledger.db to that",
            self.store.display()
        );
        fs::create_dir(&self.spare).with_context(|| format!("cannot make {} for the copy", self.spare.display()))?;
        Ok(fs::set_permissions(&self.spare, folder.permissions())?)
    }

    pub(super) fn exchange(&self) -> Result<()> {
        renameat_with(CWD, &self.store, CWD, &self.spare, RenameFlags::EXCHANGE).with_context(|| {
            format!("the repaired store is {}; put it in place of {}", self.spare.display(), self.store.display())
        })?;
        // The old store must not go before its name has.
        Ok(File::open(self.store.join(".."))?.sync_all()?)
    }

    /// Removes the spare: half a copy, or the old store. Files that are not RocksDB's go back to the store's folder.
    pub(super) fn clear(&self) -> Result<()> {
        let clear = || {
            if !self.spare.try_exists()? {
                return Ok(());
            }
            rocksdb::DB::destroy(&rocksdb::Options::default(), &self.spare)?;
            if !self.spare.try_exists()? {
                return Ok(());
            }
            for entry in self.spare.read_dir()? {
                let entry = entry?;
                renameat_with(CWD, entry.path(), CWD, self.store.join(entry.file_name()), RenameFlags::NOREPLACE)?;
            }
            anyhow::Ok(fs::remove_dir(&self.spare)?)
        };
        clear().with_context(|| format!("cannot remove {}, which a repair has left", self.spare.display()))
    }
}
