//! Reading the file that a command is given.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context, Result, ensure};

use crate::da::{SHARE_SIZE, Square, Width};

/// A file, or standard input for `-`.
pub(in crate::cli) fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if path == Path::new("-") {
        return Ok(Box::new(std::io::stdin()));
    }
    ensure!(!path.is_dir(), "{path:?} is a folder, not a file");
    Ok(Box::new(File::open(path).with_context(|| format!("cannot read {path:?}"))?))
}

/// All of it, unless it is longer than `most`.
pub(in crate::cli) fn read(path: &Path, most: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path)?.take(most as u64 + 1).read_to_end(&mut bytes).with_context(|| format!("cannot read {path:?}"))?;
    ensure!(bytes.len() <= most, "{path:?} is longer than the limit of {most} bytes");
    Ok(bytes)
}

/// Extends k×k raw shares. A file's go straight to their places, with no copy held.
pub(in crate::cli) fn read_square(path: &Path) -> Result<Square> {
    let (most, mut input) = ((Width::MAX.shares() * SHARE_SIZE) as u64, open(path)?);
    let cannot_read = || format!("cannot read {path:?}");
    let size = match path.metadata().ok().filter(|file| file.is_file() && path != Path::new("-")) {
        Some(file) => file.len(),
        None => {
            let mut bytes = Vec::new();
            let size = input.take(most + 1).read_to_end(&mut bytes).with_context(cannot_read)?;
            input = Box::new(std::io::Cursor::new(bytes));
            size as u64
        }
    };
    let width = Width::holding(size.min(most) as usize / SHARE_SIZE)
        .ok()
        .filter(|width| (width.shares() * SHARE_SIZE) as u64 == size);
    let size = if size > most { format!("more than {most}") } else { size.to_string() };
    let width = width.with_context(|| {
        format!("{path:?} has {size} bytes, and a square is k×k shares of 512 bytes, with k a power of two up to 512")
    })?;
    Square::from_rows(width, |row| input.read_exact(row.as_flattened_mut())).with_context(cannot_read)
}
