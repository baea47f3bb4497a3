//! Stored squares: one record for each row, so that a query reads only the rows that it touches.

use std::sync::{Arc, LazyLock};

use rocksdb::WriteBatch;

use super::{Contents, LedgerStore, SQUARES, behind::Unwritten};
use crate::{
    chain::Block,
    da::{
        Blob, Hash, Place, Roots, Square, reader,
        row::{Row, Rows},
    },
    store::{
        db::{Load, Result, StoreError, damaged},
        table::{Put, Table},
    },
};

const CATALOG: u16 = 0xFFFE;
const ROOTS: u16 = 0xFFFF;
const CATALOG_ENTRY: usize = 4 + 4 + 32;
/// From this width, where it takes 17 MB, a square is a table file of its own.
pub(super) const TABLE_WIDTH: usize = 128;

/// Every block with no messages has this square, so it is not stored.
static EMPTY: LazyLock<Square> = LazyLock::new(Square::empty);

pub(super) fn key(height: u64, part: u16) -> [u8; 10] {
    let mut key = [0; 10];
    key[..8].copy_from_slice(&height.to_be_bytes());
    key[8..].copy_from_slice(&part.to_be_bytes());
    key
}

/// Every part of a stored square.
pub(super) fn parts(width: crate::da::Width) -> impl Iterator<Item = u16> {
    (0..width.extended() as u16).chain([CATALOG, ROOTS])
}

/// Each blob's place and commitment.
pub(crate) type Catalog = Vec<(Place, Hash)>;

/// A block's square, read as it is needed.
pub(crate) struct SquareView<'a> {
    store: &'a LedgerStore,
    block: Block,
    held: Option<Arc<Square>>,
    unwritten: Option<Arc<Unwritten>>,
}

/// A square's records, in the order of their keys.
fn records(height: u64, square: &Square, blobs: impl Iterator<Item = (Place, Hash)>, put: &mut Put) -> Result<()> {
    let mut record = Vec::new();
    for index in 0..square.id().width.extended() {
        record.clear();
        square.row(index).parts().iter().for_each(|part| record.extend_from_slice(part));
        put(&key(height, index as u16), &record)?;
    }
    record.clear();
    for (place, commitment) in blobs {
        record.extend(place.index.to_be_bytes().iter().chain(&place.shares.to_be_bytes()).chain(&commitment.0));
    }
    put(&key(height, CATALOG), &record)?;
    put(&key(height, ROOTS), &square.roots().to_bytes())
}

impl LedgerStore {
    fn put_square(
        &self,
        batch: &mut WriteBatch,
        height: u64,
        square: &Square,
        blobs: impl Iterator<Item = (Place, Hash)>,
    ) -> Result<()> {
        let family = self.db.family(SQUARES)?;
        records(height, square, blobs, &mut |key, value| {
            batch.put_cf(family, key, value);
            Ok(())
        })
    }

    /// A wide square comes back as a table, which must be adopted before the batch is written.
    pub(super) fn put_contents(
        &self,
        batch: &mut WriteBatch,
        height: u64,
        contents: &Contents,
    ) -> Result<Option<Table>> {
        if contents.square.id().width.get() < TABLE_WIDTH {
            return self.put_square(batch, height, &contents.square, contents.catalog().into_iter()).map(|()| None);
        }
        self.square_table(height, &contents.square, &contents.catalog()).map(Some)
    }

    pub(super) fn square_table(&self, height: u64, square: &Square, catalog: &Catalog) -> Result<Table> {
        self.db.table((SQUARES, Load::Bulk), |put| records(height, square, catalog.iter().copied(), put))
    }

    /// For a square that came without its transactions.
    pub(super) fn put_found_square(&self, batch: &mut WriteBatch, height: u64, square: &Square) -> Result<()> {
        let places = square.find_blobs();
        self.put_square(batch, height, square, places.iter().copied().zip(square.commitments(&places)))
    }

    pub(crate) fn square(&self, block: Block) -> SquareView<'_> {
        let unwritten = self.unwritten(&block);
        let held = self.newest.of(&block).or_else(|| Some(unwritten.as_ref()?.square.clone()));
        SquareView { store: self, block, held, unwritten }
    }
}

impl SquareView<'_> {
    fn read<T>(&self, part: u16, parse: impl FnOnce(&[u8]) -> Option<T>) -> Result<Option<T>> {
        let height = self.block.height();
        let bytes = self.store.db.get_in(SQUARES, key(height, part))?;
        bytes.map(|bytes| parse(&bytes).ok_or_else(|| damaged(format!("the square of block {height}")))).transpose()
    }

    /// The roots, checked against the block. `None` if the store does not have the square.
    pub(crate) fn roots(&self) -> Result<Option<Roots>> {
        if self.block.is_empty() {
            return Ok(Some(EMPTY.roots().clone()));
        }
        if let Some(unwritten) = &self.unwritten {
            return Ok(Some(unwritten.square.roots().clone()));
        }
        self.read(ROOTS, |bytes| Roots::in_any_order(bytes, &self.block.square()).ok())
    }

    pub(crate) fn is_stored(&self) -> Result<bool> {
        Ok(self.block.is_empty() || self.unwritten.is_some() || self.read(ROOTS, |_| Some(()))?.is_some())
    }

    /// The blob at a place that the store itself has recorded.
    pub(super) fn blob(&self, place: Place) -> Result<Option<Blob>> {
        let (k, run) = (self.block.square().width.get(), place.range());
        let mut shares = Vec::with_capacity(run.len());
        for row in run.start / k..run.end.div_ceil(k) {
            let within = run.start.saturating_sub(row * k)..k.min(run.end - row * k);
            self.with_row(row, |row| shares.extend_from_slice(&row.left()[within]))?;
        }
        Ok(reader::join(&shares))
    }

    pub(crate) fn catalog(&self) -> Result<Catalog> {
        if let Some(unwritten) = &self.unwritten {
            return Ok(unwritten.catalog.clone());
        }
        let entry = |bytes: &[u8]| {
            let (index, rest) = bytes.split_first_chunk()?;
            let (shares, commitment) = rest.split_first_chunk()?;
            Some((
                Place { index: u32::from_be_bytes(*index), shares: u32::from_be_bytes(*shares) },
                commitment.try_into().ok()?,
            ))
        };
        Ok(self.read(CATALOG, |bytes| bytes.chunks(CATALOG_ENTRY).map(entry).collect())?.unwrap_or_default())
    }
}

impl Rows for SquareView<'_> {
    type Error = StoreError;

    fn with_row<T>(&self, index: usize, read: impl FnOnce(&Row) -> T) -> Result<T> {
        if self.block.is_empty() {
            return Ok(read(&EMPTY.row(index)));
        }
        if let Some(square) = &self.held {
            return Ok(read(&square.whole_row(index)));
        }
        let found = self.read(index as u16, |bytes| {
            Row::from_bytes(self.block.square().width, index, bytes).map(|row| read(&row))
        })?;
        found.ok_or_else(|| damaged(format!("row {index} of block {}", self.block.height())))
    }
}
