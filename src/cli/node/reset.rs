//! Telling that CometBFT has lost its blocks while the node has kept its own, as after `cometbft reset-state`.
//!
//! CometBFT then stops at its handshake, and the node sees only a connection that closes. So this looks at the disk.

use std::{fs::DirEntry, io::ErrorKind, path::Path};

use crate::{cli::shared::home::Home, store::ledger::LedgerStore};

/// The backends that keep `blockstore.db` as a folder of tables and logs.
const BACKENDS: [&str; 4] = ["goleveldb", "cleveldb", "pebbledb", "rocksdb"];

fn may_hold_records(entry: std::io::Result<DirEntry>) -> bool {
    let Ok(entry) = entry else { return true };
    let is_data = entry.path().extension().is_some_and(|kind| kind == "log" || kind == "ldb" || kind == "sst");
    is_data && !entry.metadata().is_ok_and(|metadata| metadata.len() == 0)
}

/// A failed start makes the database anew, with nothing in it.
fn is_empty(database: &Path) -> bool {
    match database.read_dir() {
        Ok(mut entries) => !entries.any(may_hold_records),
        Err(error) => error.kind() == ErrorKind::NotFound,
    }
}

/// What is wrong and what to do, if that is the state of this home.
pub(super) fn finding(home: &Home, store: &LedgerStore) -> Option<String> {
    let tip = store.tip().filter(|tip| tip.has_committed() && home.config().exists())?;
    let backend = home.setting("db_backend").ok()?.unwrap_or_else(|| "goleveldb".into());
    let folder = home.setting("db_dir").ok()?.unwrap_or_else(|| "data".into());
    let blocks = home.join(&folder).join("blockstore.db");
    if !BACKENDS.contains(&&backend[..]) || !is_empty(&blocks) {
        return None;
    }
    Some(format!(
        "this node is at height {}, and CometBFT has no block in {}, as after `cometbft reset-state`. It cannot start \
         behind the node. Put its data back; or stop both, move {} aside, and start both again, to fetch the chain from peers",
        tip.height,
        blocks.display(),
        home.node_store().display()
    ))
}
