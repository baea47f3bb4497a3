//! `lazyledger square`

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::json;

use super::shared::Context;
use crate::da::{Axis, SHARE_SIZE, Square, Width};

/// Extend k×k raw shares and print the data root and all row and column roots, offline
#[derive(clap::Args)]
pub(super) struct Args {
    /// k×k shares of 512 bytes, row by row; `-` for standard input
    file: PathBuf,
}

/// A file, or standard input for `-`.
pub(super) fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    if path == Path::new("-") {
        return Ok(Box::new(std::io::stdin()));
    }
    ensure!(!path.is_dir(), "{path:?} is a folder, not a file");
    Ok(Box::new(File::open(path).with_context(|| format!("cannot read {path:?}"))?))
}

/// Extends k×k raw shares. A file's go straight to their places, with no copy held.
pub(super) fn read(path: &Path) -> Result<Square> {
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

pub(super) fn run(args: &Args, context: &Context) -> Result<()> {
    let square = read(&args.file)?;
    let roots =
        |axis| square.roots().of(axis).iter().map(|root| BASE64_STANDARD.encode(root.as_bytes())).collect::<Vec<_>>();
    let (id, rows, columns) = (square.id(), roots(Axis::Row), roots(Axis::Column));
    let value =
        json!({ "square_width": id.width, "data_root": id.data_root, "row_roots": rows, "column_roots": columns });
    context.output.result(&value, || {
        let list = |name, roots: &[String]| {
            roots.iter().enumerate().map(|(i, root)| format!("{name} {i} {root}\n")).collect::<String>()
        };
        format!(
            "data_root {}\nsquare_width {}\n{}{}",
            id.data_root,
            id.width,
            list("row", &rows),
            list("column", &columns)
        )
    })
}
