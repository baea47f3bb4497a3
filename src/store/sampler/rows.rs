//! The whole rows that a sampler keeps. Each is written as it comes, and counts once its block's trial says so.

use rocksdb::Direction;

use super::{BULK, ROW, SamplerStore};
use crate::{
    da::WholeRow,
    store::db::{Result, failed, key},
};

fn row_key(height: u64, index: u16) -> Vec<u8> {
    [&key(ROW, height)[..], &index.to_be_bytes()].concat()
}

impl SamplerStore {
    pub(crate) fn keep_row(&self, height: u64, row: &WholeRow) -> Result<()> {
        self.0.rocks.put_cf(self.0.family(BULK)?, row_key(height, row.index()), row.to_bytes()).map_err(failed)
    }

    /// As the value of `/row`.
    pub(crate) fn row(&self, height: u64, index: u16) -> Result<Option<Vec<u8>>> {
        Ok(self.0.get_in(BULK, row_key(height, index))?.map(|bytes| bytes.to_vec()))
    }

    /// The lowest height of which a row is kept.
    pub(crate) fn first_with_rows(&self) -> Result<Option<u64>> {
        let first = self.0.scan_in(BULK, ROW, 0, Direction::Forward)?.next().transpose()?;
        Ok(first.map(|(height, _)| height))
    }
}
