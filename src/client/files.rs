//! Reading files as people save them, and writing files that are whole or absent.

use std::{
    fs::{File, Permissions},
    io::{self, Read, Write},
    os::unix::fs::{MetadataExt, PermissionsExt, fchown},
    path::Path,
};

use serde::de::DeserializeOwned;

use super::error::{ClientError, Result};
use crate::light::text::tame;

/// The largest settings, genesis or proof file.
const MAX_TEXT_BYTES: u64 = 32 << 20;

pub(crate) fn problem(path: &Path, cause: impl ToString) -> ClientError {
    ClientError::File { path: path.into(), cause: cause.to_string() }
}

/// UTF-8 with or without a byte-order mark, or UTF-16 with one.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| problem(path, error))?;
    if bytes.len() as u64 > MAX_TEXT_BYTES {
        return Err(problem(path, format!("larger than the limit of {MAX_TEXT_BYTES} bytes")));
    }
    let utf16 = |units: &[u8], read: fn([u8; 2]) -> u16| {
        String::from_utf16(&units.as_chunks().0.iter().copied().map(read).collect::<Vec<_>>()).ok()
    };
    let text = match &bytes[..] {
        [0xFF, 0xFE, units @ ..] => utf16(units, u16::from_le_bytes),
        [0xFE, 0xFF, units @ ..] => utf16(units, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, text @ ..] | text => String::from_utf8(text.to_vec()).ok(),
    };
    text.filter(|text| !text.contains('\0')).ok_or_else(|| problem(path, "not UTF-8 text; save it as UTF-8"))
}

pub(crate) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    serde_json::from_str(&read_text(path)?).map_err(|error| problem(path, tame(error)))
}

/// Reads one of our own JSON files, which has a `format` number, and refuses a newer one.
pub(crate) fn read_versioned<T: DeserializeOwned>(path: &Path, known: u32) -> Result<T> {
    #[derive(serde::Deserialize)]
    struct Marked {
        format: Option<u32>,
    }
    match read_json::<Marked>(path)?
        .format
        .ok_or_else(|| problem(path, "is not that kind of file: it has no \"format\""))?
    {
        found if found > known => Err(problem(
            path,
            format!("has format version {found}, and this release reads up to {known}; upgrade lazyledger"),
        )),
        _ => read_json(path),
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

pub(crate) fn pretty(value: &serde_json::Value) -> Vec<u8> {
    format!("{value:#}\n").into_bytes()
}

/// Serde for bytes as base64 text.
pub(crate) mod base64_bytes {
    use base64::{Engine, prelude::BASE64_STANDARD};
    use serde::{Deserialize, Deserializer, Serializer};

    pub(crate) fn serialize<S: Serializer>(bytes: impl AsRef<[u8]>, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        BASE64_STANDARD
            .decode(String::deserialize(deserializer)?)
            .map_err(|error| serde::de::Error::custom(format!("bad base64: {error}")))
    }
}
