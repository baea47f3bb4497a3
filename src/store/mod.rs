//! RocksDB stores. Each names its kind and its format version, and refuses a newer one.

mod db;
pub(crate) mod ledger;
pub(crate) mod sampler;

pub use db::StoreError;
