//! Where `blob get --out` leads. A regular file appears whole, or not at all.
//!
//! Until then it is `FILE.<start of the commitment>.partial`, which holds the first bytes of the data and
//! nothing else. A later run believes none of them before it has checked them against the manifest.

use std::{
    ffi::OsStr,
    fs::{File, TryLockError},
    io::{self, Write},
    os::unix::{
        ffi::OsStrExt,
        fs::{FileExt, MetadataExt, OpenOptionsExt},
    },
    path::{Path, PathBuf},
};

use crate::da::Hash;

/// With its suffix, a partial file's name stays within the 255 bytes that file systems allow.
const MOST_NAME_BYTES: usize = 230;

/// A place that has been found writable, before anything is fetched.
pub(super) enum Target {
    File(PathBuf),
    Stream(Box<dyn Write>),
}

pub(super) enum Sink {
    Partial { file: File, path: PathBuf, whole: PathBuf },
    Stream(Box<dyn Write>),
}

impl Target {
    pub(super) fn new(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::Stream(Box::new(io::stdout())));
        }
        if path.metadata().is_ok_and(|existing| !existing.is_file()) {
            return Ok(Self::Stream(Box::new(File::create(path)?)));
        }
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        tempfile::tempfile_in(path.parent().unwrap_or(&path))?;
        Ok(Self::File(path))
    }

    pub(super) fn open(self, commitment: Hash) -> io::Result<Sink> {
        let whole = match self {
            Self::Stream(stream) => return Ok(Sink::Stream(stream)),
            Self::File(whole) => whole,
        };
        let name = whole.file_name().unwrap_or_default().as_bytes();
        let mut name = OsStr::from_bytes(&name[..name.len().min(MOST_NAME_BYTES)]).to_owned();
        name.push(format!(".{}.partial", hex::encode(&commitment.0[..4])));
        let (path, mode) = (whole.with_file_name(name), whole.metadata().map_or(0o666, |old| old.mode() | 0o600));
        // The name can be foreseen, so a link under it must not lead the data elsewhere.
        let file = File::options()
            .create(true)
            .read(true)
            .append(true)
            .mode(mode)
            .custom_flags(libc::O_NOFOLLOW)
            .open(&path)?;
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) || file.metadata()?.nlink() != 1 {
            return Err(io::Error::other(format!("{path:?} is in use by another download")));
        }
        Ok(Sink::Partial { file, path, whole })
    }
}

impl Sink {
    pub(super) fn partial_path(&self) -> Option<&Path> {
        match self {
            Self::Partial { path, .. } => Some(path),
            Self::Stream(_) => None,
        }
    }

    /// What an earlier run left at this place, if it got that far.
    pub(super) fn left(&self, offset: u64, length: usize) -> Option<Vec<u8>> {
        let Self::Partial { file, .. } = self else { return None };
        let mut bytes = vec![0; length];
        file.read_exact_at(&mut bytes, offset).ok()?;
        Some(bytes)
    }

    /// Drops what an earlier run left beyond `length`. Call before the first write.
    pub(super) fn keep(&self, length: u64) -> io::Result<()> {
        match self {
            Self::Partial { file, .. } => file.set_len(length),
            Self::Stream(_) => Ok(()),
        }
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Partial { file, .. } => file.write_all(bytes),
            Self::Stream(stream) => stream.write_all(bytes),
        }
    }

    pub(super) fn finish(self) -> io::Result<()> {
        match self {
            Self::Partial { file, path, whole } => {
                if let Ok(old) = whole.metadata() {
                    // Some file systems have no modes.
                    _ = file.set_permissions(old.permissions());
                }
                // Or a crash could leave the name on data that never reached the disk.
                file.sync_data()?;
                std::fs::rename(path, whole)
            }
            Self::Stream(mut stream) => stream.flush(),
        }
    }

    /// Returns the partial file, if it is kept: one that is empty never is.
    pub(super) fn abandon(self, can_resume: bool) -> Option<PathBuf> {
        let Self::Partial { file, path, .. } = self else { return None };
        if can_resume && file.metadata().is_ok_and(|file| file.len() > 0) {
            return Some(path);
        }
        _ = std::fs::remove_file(path);
        None
    }
}
