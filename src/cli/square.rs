//! `lazyledger square`

use std::path::PathBuf;

use anyhow::Result;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::json;

use super::shared::{Context, input::read_square};
use crate::da::Axis;

/// Extend k×k raw shares and print the data root and all row and column roots, offline
#[derive(clap::Args)]
pub(super) struct Args {
    /// k×k shares of 512 bytes, row by row; `-` for standard input
    file: PathBuf,
}

pub(super) fn run(args: &Args, context: &Context) -> Result<()> {
    let square = read_square(&args.file)?;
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
