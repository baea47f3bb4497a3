//! What can go wrong with a store, and what to do about it.

use std::path::{Path, PathBuf};

/// Why a store cannot be opened, read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// Another process holds it.
    #[error("{} is in use by another process; stop that one, or give this one its own --home", .0.display())]
    InUse(PathBuf),
    /// A later release wrote it.
    #[error("{} has format version {found}, and this release reads up to {known}; upgrade lazyledger", .path.display())]
    NewerFormat {
        /// The store's folder.
        path: PathBuf,
        /// Its version.
        found: u32,
        /// The newest that this release reads.
        known: u32,
    },
    /// It is some other database.
    #[error("{} is not a LazyLedger {kind} store", .path.display())]
    WrongKind {
        /// The store's folder.
        path: PathBuf,
        /// What it should have been.
        kind: &'static str,
    },
    /// It holds another chain's data.
    #[error("{} holds chain {stored:?}, not {wanted:?}; give each chain its own --home", .path.display())]
    OtherChain {
        /// The store's folder.
        path: PathBuf,
        /// The chain that it holds.
        stored: String,
        /// The chain that was asked for.
        wanted: String,
    },
    /// It holds a chain with the same id, and another genesis.
    #[error(
        "{} holds a chain with another genesis: the file was edited, or the chain was made anew under its old id. \
         Put the old genesis back, or give the new chain its own --home",
        .0.display()
    )]
    OtherGenesis(PathBuf),
    /// A record is missing, or is not what it should be.
    #[error("the store is damaged: {0}")]
    Damaged(String),
    /// RocksDB's own report: a full disk, a failed checksum, a refused permission.
    #[error("the store failed: {0}")]
    Database(String),
}

pub(crate) type Result<T> = std::result::Result<T, StoreError>;

pub(in crate::store) fn failed(error: rocksdb::Error) -> StoreError {
    StoreError::Database(error.into_string())
}

pub(in crate::store) fn damaged(what: impl std::fmt::Display) -> StoreError {
    StoreError::Damaged(format!("{what} is missing or unreadable"))
}

/// RocksDB tells a lock that is held from a lock file that it cannot open only in its text.
pub(in crate::store) fn cannot_open(path: &Path, report: &str) -> StoreError {
    let is_held_elsewhere = report.contains("While lock file") && !report.contains("No locks available");
    if is_held_elsewhere || report.contains("lock hold by current process") {
        return StoreError::InUse(path.into());
    }
    let is_refused = report.contains("Permission denied") || report.contains("Read-only file system");
    let advice = if is_refused { "; this user must be able to write that folder and its files" } else { "" };
    StoreError::Database(format!("{}: {report}{advice}", path.display()))
}
