//! The squares of the height that is being decided. Each is computed once, and kept from call to call.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use bytes::Bytes;

use crate::{
    chain::{BlockCommitment, Body, InvalidBlock},
    da::{Buffers, Square},
    node::{
        built::{self, Built},
        depot::Whole,
    },
    store::ledger::Tip,
};

/// The squares kept for one height: the latest proposal, and one from an earlier round that may still win.
const KEPT_SQUARES: usize = 2;

#[derive(Default)]
pub(super) struct Squares {
    built: Vec<Built>,
    spare: Buffers,
    pub(super) computed: Arc<AtomicU64>,
}

impl Squares {
    /// Keeps the memory of the largest square that nobody else holds, for the next one.
    pub(super) fn reuse(&mut self, squares: impl IntoIterator<Item = Arc<Square>>) {
        if let Some(square) = squares.into_iter().filter_map(Arc::into_inner).max_by_key(Square::memory) {
            self.spare = square.into_buffers();
        }
    }

    /// The square of these transactions, computed only if no earlier call at this height has seen them.
    pub(super) fn build(
        &mut self,
        transactions: &[Bytes],
        whole: &Whole,
        body: impl FnOnce() -> Result<Body, InvalidBlock>,
    ) -> Result<&Built, InvalidBlock> {
        if let Some(at) = self.built.iter().position(|built| built.transactions == transactions) {
            return Ok(&self.built[at]);
        }
        let body = body()?;
        if self.built.len() == KEPT_SQUARES {
            let oldest = self.built.remove(0).square;
            self.reuse([oldest]);
        }
        self.computed.fetch_add(1, Ordering::Relaxed);
        self.built.push(Built::new(transactions, whole.clone(), body, std::mem::take(&mut self.spare)));
        Ok(&self.built[self.built.len() - 1])
    }

    /// [`crate::chain::block_valid`], through the kept squares.
    pub(super) fn block_valid(
        &mut self,
        tip: &Tip,
        transactions: &[Bytes],
        whole: &Whole,
    ) -> Result<&Built, InvalidBlock> {
        let (commitment, rest) = BlockCommitment::split(tip.height + 1, transactions)?;
        let built = self.build(rest, whole, || built::body(rest, whole, &tip.limits))?;
        commitment.check(&built.square).map(|()| built)
    }

    /// Ends the height, and gives up its squares.
    pub(super) fn take_all(&mut self) -> Vec<Arc<Square>> {
        self.built.drain(..).map(|built| built.square).collect()
    }
}
