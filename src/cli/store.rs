//! `lazyledger store`

mod node;
mod others;
mod swap;

use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use serde_json::{Value, json};

use super::shared::{Context, connect::Connect, output::count};
use node::{Report, START_AFRESH};
use others::Finding;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Verify the node's squares against their commitments, and the checksums of the home's stores. Stop the node first
    Check {
        /// Rewrite the node's store, fetching damaged and missing squares from the --rpc nodes. It needs as much disk again
        #[arg(long, requires = "rpc")]
        repair: bool,
        #[command(flatten)]
        connect: Connect,
    },
}

fn entry(store: &Path, cause: &str) -> Value {
    json!({ "store": store.display().to_string(), "cause": cause })
}

fn describe(path: &Path, report: &Report) -> Vec<String> {
    let mut lines: Vec<_> =
        report.damaged.iter().map(|(block, why)| format!("block {}: {why}", block.height())).collect();
    lines.push(format!(
        "Checked {}: {} damaged{}.",
        count(report.sound.len() + report.damaged.len(), "square"),
        report.damaged.len(),
        if report.is_repaired && !report.damaged.is_empty() { ", and fetched again" } else { "" }
    ));
    lines.push(match &report.damaged_file {
        None => format!("{}: the checksums hold.", path.display()),
        Some(cause) if report.is_repaired => {
            format!("{}: a file was damaged, and is replaced: {cause}", path.display())
        }
        Some(cause) => format!("{}: a file is damaged, which will stop the node: {cause}", path.display()),
    });
    lines
}

pub(super) async fn run(Command::Check { repair, connect }: Command, Context { home, output }: &Context) -> Result<()> {
    let node_home = home.local_node().unwrap_or_else(|| home.clone());
    let path = node_home.node_store();
    let exists = path.try_exists().with_context(|| format!("cannot look for {}", path.display()))?;
    ensure!(exists || !path.is_symlink(), "{} is a link to nothing; is its disk mounted?", path.display());
    let others = others::check(home, &node_home)?;
    ensure!(
        exists || !repair && !others.is_empty(),
        "{} does not exist: this home has no node's store",
        path.display()
    );
    let (mut report, mut lines) = (Report::default(), vec!["This home has no node's store.".to_string()]);
    if exists {
        report = node::check(&path, repair.then_some(&connect), home).await?;
        lines = describe(&path, &report);
    }
    let missing = &report.still_missing;
    ensure!(missing.is_empty(), "no server has the squares of the blocks {missing:?}; all others are sound now");

    let mut damaged_files: Vec<_> = report.damaged_file.iter().map(|cause| entry(&path, cause)).collect();
    let (mut unchecked, mut to_move) = (Vec::new(), Vec::new());
    for (store, finding) in &others {
        let name = store.display();
        match finding {
            Finding::Sound => lines.push(format!("{name}: the checksums hold.")),
            Finding::Damaged(cause) => {
                lines.push(format!("{name}: a file is damaged: {cause}"));
                damaged_files.push(entry(store, cause));
                to_move.push(name.to_string());
            }
            Finding::Unchecked(cause) => {
                lines.push(format!("{name}: not checked: {cause}"));
                unchecked.push(entry(store, cause));
            }
        }
    }
    lines.push("CometBFT's own databases are not checked.".into());

    let heights: Vec<_> = report.damaged.iter().map(|(block, _)| block.height()).collect();
    let checked = report.sound.len() + heights.len();
    let mut value = json!({ "checked": checked, "damaged": heights, "repaired": report.is_repaired });
    for (name, entries) in [("damaged_files", damaged_files), ("unchecked", unchecked)] {
        if !entries.is_empty() {
            value[name] = entries.into();
        }
    }
    output.result(&value, || lines.join("\n"))?;
    ensure!(
        !report.found_damage() || report.is_repaired,
        "the store is damaged; run this again with --repair --rpc URL, or {START_AFRESH}"
    );
    ensure!(
        to_move.is_empty(),
        "--repair mends only the node's store. Move {} aside: it is made anew from the chain, if a server still keeps its blocks",
        to_move.join(" and ")
    );
    Ok(())
}
