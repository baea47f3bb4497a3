//! Writing a wide square after its block is committed, so that the disk works while the next block is being made.
//!
//! Meanwhile the square is served from memory, and on disk the block is an unfinished one whose transactions are in
//! the files of its vote. After a crash it is finished from those.

use std::{sync::Arc, thread::JoinHandle};

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use rocksdb::WriteBatch;

use super::{
    Contents, LedgerStore,
    squares::{Catalog, TABLE_WIDTH},
};
use crate::{
    chain::Block,
    da::{SHARE_SIZE, Square},
    store::db::{Result, StoreError},
};

/// Two squares that are wider would take over a gigabyte.
const WIDEST: usize = 256;
/// The body is written too, so at most this part of the square may be inline.
const INLINE_PART: usize = 8;

/// A square that is not on disk yet.
pub(super) struct Unwritten {
    height: u64,
    pub(super) square: Arc<Square>,
    pub(super) catalog: Catalog,
}

#[derive(Default)]
pub(super) struct Behind {
    unwritten: RwLock<Option<Arc<Unwritten>>>,
    writer: Mutex<Option<JoinHandle<Result<Arc<Square>>>>>,
}

impl Unwritten {
    /// `None` if the square is better written with its block.
    pub(super) fn of(height: u64, contents: &Contents, transactions: &[Bytes]) -> Option<Self> {
        let (width, inline) = (contents.square.id().width, transactions.iter().map(Bytes::len).sum::<usize>());
        let is_detached = !contents.seams.is_empty() && inline * INLINE_PART <= width.shares() * SHARE_SIZE;
        (is_detached && (TABLE_WIDTH..=WIDEST).contains(&width.get())).then(|| Self {
            height,
            square: contents.square.clone(),
            catalog: contents.catalog(),
        })
    }
}

impl LedgerStore {
    pub(super) fn unwritten(&self, block: &Block) -> Option<Arc<Unwritten>> {
        self.behind
            .unwritten
            .read()
            .clone()
            .filter(|one| one.height == block.height() && one.square.id() == block.square())
    }

    pub(super) fn is_being_written(&self, height: u64) -> bool {
        self.behind.unwritten.read().as_ref().is_some_and(|unwritten| unwritten.height == height)
    }

    /// Waits for the last square to be on disk, and returns that. Its failure is told only here.
    pub(crate) fn await_writer(&self) -> Result<Option<Arc<Square>>> {
        let writer = self.behind.writer.lock().take();
        let panicked = |_| StoreError::Database("the writing of a square has panicked".into());
        writer.map(|writer| writer.join().map_err(panicked)?).transpose()
    }

    /// Call it with `writing_tip` held, before the block's batch is written.
    pub(super) fn write_behind(self: &Arc<Self>, unwritten: Unwritten) {
        let (store, unwritten) = (self.clone(), Arc::new(unwritten));
        *self.behind.unwritten.write() = Some(unwritten.clone());
        let write = move || {
            let Unwritten { height, square, catalog } = &*unwritten;
            let table = store.square_table(*height, square, catalog)?;
            store.settle(*height, Some(table), WriteBatch::default(), |_| Ok(()))?;
            *store.behind.unwritten.write() = None;
            Ok(square.clone())
        };
        *self.behind.writer.lock() = Some(std::thread::spawn(write));
    }
}
