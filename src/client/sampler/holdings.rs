//! A count of the whole rows in a sampler's store.

use std::{collections::BTreeMap, ops::Range};

use crate::{
    client::error::Result,
    da::SHARE_SIZE,
    store::sampler::{SamplerStore, Trial},
};

#[derive(Default)]
pub(super) struct Holdings {
    /// The rows of each block that has some, and the bytes of their shares.
    blocks: BTreeMap<u64, (u64, u64)>,
    pub(super) rows: u64,
    pub(super) bytes: u64,
}

impl Holdings {
    pub(super) fn of(store: &SamplerStore) -> Result<Self> {
        let mut holdings = Self::default();
        if let Some(first) = store.first_with_rows()? {
            for trial in store.trials_in(first..u64::MAX) {
                holdings.note(&trial?);
            }
        }
        Ok(holdings)
    }

    pub(super) fn note(&mut self, trial: &Trial) {
        let (height, rows) = (trial.block.height(), trial.held_rows().len() as u64);
        self.forget(height..height + 1);
        if rows > 0 {
            let bytes = rows * (trial.block.square().width.get() * SHARE_SIZE) as u64;
            self.blocks.insert(height, (rows, bytes));
            self.rows += rows;
            self.bytes += bytes;
        }
    }

    pub(super) fn forget(&mut self, heights: Range<u64>) {
        while let Some((&height, &(rows, bytes))) = self.blocks.range(heights.clone()).next() {
            self.blocks.remove(&height);
            self.rows -= rows;
            self.bytes -= bytes;
        }
    }
}
