//! What a sampler drew from one block, and what of that has come.

use prost::Message;
use rocksdb::WriteBatch;

use super::{OPEN, TRIAL};
use crate::{
    chain::Block,
    da::Cell,
    store::db::{Result, damaged, key},
};

/// The sampling of one block.
#[derive(Debug, Clone)]
pub(crate) struct Trial {
    pub(crate) block: Block,
    pub(crate) drawn: Vec<Cell>,
    pub(crate) missing: Vec<Cell>,
    /// The whole rows drawn, by one of a few samplers.
    pub(crate) rows: Vec<u16>,
    pub(crate) missing_rows: Vec<u16>,
    pub(crate) bytes_downloaded: u64,
    /// Why the last attempt failed, if it did.
    pub(crate) failure: Option<String>,
}

#[derive(Clone, PartialEq, Message)]
struct TrialWire {
    #[prost(bytes = "vec", tag = "1")]
    block: Vec<u8>,
    /// `row << 16 | col`.
    #[prost(uint32, repeated, tag = "2")]
    drawn: Vec<u32>,
    #[prost(uint32, repeated, tag = "3")]
    missing: Vec<u32>,
    #[prost(uint64, tag = "4")]
    bytes_downloaded: u64,
    #[prost(string, optional, tag = "5")]
    failure: Option<String>,
    #[prost(uint32, repeated, tag = "6")]
    rows: Vec<u32>,
    #[prost(uint32, repeated, tag = "7")]
    missing_rows: Vec<u32>,
}

impl Trial {
    /// Whether all that was drawn has come.
    pub(crate) fn is_complete(&self) -> bool {
        self.missing.is_empty() && self.missing_rows.is_empty()
    }

    pub(crate) fn held_rows(&self) -> Vec<u16> {
        self.rows.iter().copied().filter(|row| !self.missing_rows.contains(row)).collect()
    }

    pub(super) fn put(&self, batch: &mut WriteBatch) {
        let codes = |cells: &[Cell]| cells.iter().copied().map(u32::from).collect();
        let (height, block, failure) = (self.block.height(), self.block.to_bytes().into(), self.failure.clone());
        let wire = TrialWire {
            block,
            drawn: codes(&self.drawn),
            missing: codes(&self.missing),
            bytes_downloaded: self.bytes_downloaded,
            failure,
            rows: self.rows.iter().copied().map(u32::from).collect(),
            missing_rows: self.missing_rows.iter().copied().map(u32::from).collect(),
        };
        batch.put(key(TRIAL, height), wire.encode_to_vec());
        if self.is_complete() { batch.delete(key(OPEN, height)) } else { batch.put(key(OPEN, height), []) }
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let read = |wire: TrialWire| {
            let cells = |codes: Vec<u32>| codes.into_iter().map(Cell::from).collect();
            let (block, drawn, missing) = (Block::from_stored(&wire.block)?, cells(wire.drawn), cells(wire.missing));
            let numbers = |rows: Vec<u32>| rows.into_iter().map(|row| row.try_into().ok()).collect::<Option<_>>();
            let (rows, missing_rows) = (numbers(wire.rows)?, numbers(wire.missing_rows)?);
            Some(Self {
                block,
                drawn,
                missing,
                rows,
                missing_rows,
                bytes_downloaded: wire.bytes_downloaded,
                failure: wire.failure,
            })
        };
        TrialWire::decode(bytes).ok().and_then(read).ok_or_else(|| damaged("a block's samples"))
    }
}
