//! Checking stored squares against their commitments, and moving what is sound to a new store.

use std::{collections::BTreeSet, path::Path};

use rocksdb::{IteratorMode, WriteBatch};

use super::{LedgerStore, SQUARES, TXS};
use crate::{
    chain::Block,
    da::{Square, row::Rows},
    store::db::{Result, StoreError, failed, number},
};

const BATCH_BYTES: usize = 16 << 20;

impl LedgerStore {
    /// Recomputes the square from its first quadrant, and holds every stored byte to it.
    pub(crate) fn check_square(&self, block: Block) -> Result<()> {
        let (view, width, mut next) = (self.square(block), block.square().width, 0..);
        let wrong =
            |what: &str| StoreError::Damaged(format!("{what} of block {} do not match its commitment", block.height()));
        let roots = view
            .roots()?
            .ok_or_else(|| StoreError::Damaged(format!("the square of block {} is missing", block.height())))?;
        let square = Square::from_rows(width, |out| {
            view.with_row(next.next().unwrap_or(0), |row| out.copy_from_slice(row.left()))
        })?;
        if *square.roots() != roots {
            return Err(wrong("the shares"));
        }
        for index in 0..width.extended() {
            if !view.with_row(index, |row| row.parts() == square.row(index).parts())? {
                return Err(wrong("the parity shares or the digests"));
            }
        }
        let (places, mut catalog) = (square.find_blobs(), view.catalog()?);
        catalog.sort_by_key(|(place, _)| place.index);
        if places.iter().copied().zip(square.commitments(&places)).eq(catalog) {
            Ok(())
        } else {
            Err(wrong("the listed blobs"))
        }
    }

    /// Reads every record that is not a square's, which makes RocksDB verify its checksums.
    pub(crate) fn check_records(&self) -> Result<()> {
        for family in ["default", TXS] {
            self.db
                .rocks
                .iterator_cf(self.db.family(family)?, IteratorMode::Start)
                .try_for_each(|entry| entry.map(drop).map_err(failed))?;
        }
        Ok(())
    }

    /// A new store at `path`, with everything but the squares of `damaged`.
    ///
    /// Writing over a damaged record would not do: RocksDB stops taking writes once a compaction meets the old one.
    pub(crate) fn copy_without(&self, path: &Path, damaged: &BTreeSet<u64>) -> Result<Self> {
        let (copy, mut batch) = (Self::open(path)?, WriteBatch::default());
        let mut put = |family: &str, key: &[u8], value: &[u8]| {
            batch.put_cf(copy.db.family(family)?, key, value);
            if batch.size_in_bytes() > BATCH_BYTES { copy.db.write(std::mem::take(&mut batch)) } else { Ok(()) }
        };
        for family in ["default", TXS] {
            for entry in self.db.rocks.iterator_cf(self.db.family(family)?, IteratorMode::Start) {
                let (key, value) = entry.map_err(failed)?;
                put(family, &key, &value)?;
            }
        }
        for block in self.blocks_with_messages(0) {
            let block = block?;
            for key in super::squares::parts(block.square().width).map(|part| super::squares::key(block.height(), part))
            {
                if number(&key).is_some_and(|height| !damaged.contains(&height)) {
                    self.db.get_in(SQUARES, key)?.map_or(Ok(()), |value| put(SQUARES, &key, &value))?;
                }
            }
        }
        copy.db.write(batch)?;
        drop(copy);
        Self::open(path)
    }
}
