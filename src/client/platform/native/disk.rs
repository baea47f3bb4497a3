//! Files that are whole or absent, in a folder that several processes may share.

use std::{
    fs::{File, Permissions, TryLockError},
    io::{self, Read, Write},
    os::unix::fs::{MetadataExt, PermissionsExt, fchown},
    path::{Path, PathBuf},
};

use crate::client::error::{Result, problem};

pub(crate) fn exists(path: &Path) -> bool {
    path.exists()
}

/// No more than the first `most` bytes.
pub(crate) fn read(path: &Path, most: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(most).read_to_end(&mut bytes)).map_err(|error| problem(path, error))?;
    Ok(bytes)
}

pub(crate) fn list(folder: &Path) -> Vec<PathBuf> {
    folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect()
}

pub(crate) fn rename(from: &Path, to: &Path) -> Result<()> {
    std::fs::rename(from, to).map_err(|error| problem(from, error))
}

/// Held until it is dropped.
pub(crate) struct Lock {
    _folder: File,
}

/// `None` if another process holds it.
pub(crate) async fn try_lock(path: &Path) -> Result<Option<Lock>> {
    let folder = std::fs::create_dir_all(path).and_then(|()| File::open(path)).map_err(|error| problem(path, error))?;
    match folder.try_lock() {
        Ok(()) => Ok(Some(Lock { _folder: folder })),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(problem(path, error)),
    }
}

/// Who may read a new file.
#[derive(Clone, Copy)]
pub(crate) enum Readers {
    Owner,
    /// As far as the umask allows.
    Anyone,
}

/// An empty file beside `path`, which goes unless it is given that name.
pub(crate) fn beside(path: &Path, readers: Readers) -> io::Result<tempfile::NamedTempFile> {
    let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    let mode = match readers {
        Readers::Owner => 0o600,
        Readers::Anyone => 0o644,
    };
    tempfile::Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder)
}

/// A file beside `path` that is on disk and not yet under its name.
fn staged(path: &Path, bytes: &[u8], readers: Readers) -> io::Result<tempfile::NamedTempFile> {
    let mut file = beside(path, readers)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// Replaces the file in one step. It keeps its permissions, and a new one is for its owner alone.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    replace_for(Readers::Owner, path, bytes)
}

pub(crate) fn replace_for(readers: Readers, path: &Path, bytes: &[u8]) -> Result<()> {
    let replace = || -> io::Result<()> {
        let file = staged(path, bytes, readers)?;
        if let Ok(old) = path.metadata() {
            // A command run by root must not take a service's file from it. Others may not give a file away, and
            // some file systems have no modes.
            _ = fchown(file.as_file(), Some(old.uid()), Some(old.gid()));
            _ = file.as_file().set_permissions(old.permissions());
        }
        file.persist(path)?;
        Ok(())
    };
    replace().map_err(|error| problem(path, error))
}

/// Writes the file, for its owner alone, unless it exists. Returns whether it wrote.
pub(crate) fn create(path: &Path, bytes: &[u8]) -> Result<bool> {
    create_for(Readers::Owner, path, bytes)
}

pub(crate) fn create_for(readers: Readers, path: &Path, bytes: &[u8]) -> Result<bool> {
    // Its folder may be read-only.
    if path.exists() {
        return Ok(false);
    }
    match staged(path, bytes, readers).and_then(|file| Ok(file.persist_noclobber(path)?)) {
        Ok(_) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        Err(error) => Err(problem(path, error)),
    }
}
