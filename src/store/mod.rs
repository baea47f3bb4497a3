//! RocksDB stores. Each names its kind and its format version, and refuses a newer one.

pub(crate) mod app;
mod db;
#[cfg(test)]
mod fixtures;
mod folder;
pub(crate) mod inspect;
pub(crate) mod ledger;
pub(crate) mod open_files;
pub(crate) mod sampler;
mod table;

pub use db::StoreError;
