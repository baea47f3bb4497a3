//! `lazyledger square`

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, ensure};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::json;

use super::Context;
use crate::da::{Axis, SHARE_SIZE, Share, Square, Width};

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

/// The bytes of k×k shares.
pub(super) struct RawSquare(Vec<u8>);

impl RawSquare {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let (most, mut bytes) = (Width::MAX.shares() * SHARE_SIZE, Vec::new());
        bytes.reserve_exact(path.metadata().map_or(0, |file| most.min(file.len() as usize)));
        open(path)?.take(most as u64 + 1).read_to_end(&mut bytes).with_context(|| format!("cannot read {path:?}"))?;
        let fits =
            Width::holding(bytes.len() / SHARE_SIZE).is_ok_and(|width| width.shares() * SHARE_SIZE == bytes.len());
        let size = if bytes.len() > most { format!("more than {most}") } else { bytes.len().to_string() };
        ensure!(
            fits,
            "{path:?} has {size} bytes, and a square is k×k shares of 512 bytes, with k a power of two up to 512"
        );
        Ok(Self(bytes))
    }

    pub(super) fn shares(&self) -> &[Share] {
        self.0.as_chunks().0
    }
}

pub(super) fn run(args: &Args, context: &Context) -> Result<()> {
    let square = Square::from_shares(RawSquare::read(&args.file)?.shares())?;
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
