//! Checking stored squares against their commitments, and moving what is sound to a new store.

use std::path::Path;

use rocksdb::{Direction, IteratorMode, WriteBatch};

use super::{BLOCK, FAMILIES, FORMAT, KIND, LedgerStore, SQUARES, TXS, squares};
use crate::{
    chain::Block,
    da::{Square, row::Rows},
    store::{
        db::{Db, Load, Result, StoreError, failed},
        inspect::Inspection,
    },
};

const BATCH_BYTES: usize = 16 << 20;

impl LedgerStore {
    /// Opens a stopped store for reading alone, and verifies the checksums of all but its squares.
    pub(crate) fn inspect(path: &Path) -> Result<(Self, Inspection)> {
        let load = |name: &str| FAMILIES.iter().find(|family| family.0 == name).map_or(Load::Small, |family| family.1);
        let (db, inspection) = Db::inspect(path, load)?;
        db.read_through("default")?;
        db.check_format(KIND, FORMAT)?;
        db.read_through(TXS)?;
        Ok((Self::over(db)?, inspection))
    }

    /// Verifies the checksums of the squares' files, which hold pruned squares too until they are compacted.
    pub(crate) fn check_square_files(&self) -> Result<()> {
        self.db.read_through(SQUARES)
    }

    /// The blocks whose squares the store should have, with those that the history has not reached yet.
    pub(crate) fn blocks_with_squares(&self) -> Result<Vec<Block>> {
        let (unfilled, mut blocks) = (self.unfilled()?, Vec::new());
        for entry in self.db.scan(BLOCK, 0, Direction::Forward) {
            let (height, _) = entry?;
            let Some(block) = self.block(height)?.map(|record| record.block) else { continue };
            let has_none = self.is_convicted(height) && matches!(self.square(block).is_stored(), Ok(false));
            if !block.is_empty() && !unfilled.contains(&height) && !has_none && !self.is_awaited(height) {
                blocks.push(block);
            }
        }
        Ok(blocks)
    }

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

    /// A new store at `path`, with every record, and with the squares of `sound` alone.
    ///
    /// Writing over a damaged record would not do: RocksDB stops taking writes once a compaction meets the old one.
    pub(crate) fn copy_with(&self, path: &Path, sound: &[Block]) -> Result<Self> {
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
        for block in sound {
            for part in squares::parts(block.square().width) {
                let key = squares::key(block.height(), part);
                if let Some(value) = self.db.get_in(SQUARES, key)? {
                    put(SQUARES, &key, &value)?;
                }
            }
        }
        copy.db.write(batch)?;
        drop(copy);
        let copy = Self::open(path)?;
        self.voted()?.iter().try_for_each(|(height, transactions)| copy.keep_voted(*height, transactions))?;
        Ok(copy)
    }
}
