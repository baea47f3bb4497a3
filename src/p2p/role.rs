//! What a peer has to give: a sampler its few samples, a storage node whole squares.

use std::sync::Arc;

use crate::{
    chain::Block,
    client::{Client, ClientError, Sampler, error::Result},
    da::{Cell, Roots, RowProof, SampleProofs},
    store::ledger::LedgerStore,
};

#[derive(Clone)]
pub(crate) enum Role {
    Sampler(Sampler),
    Storage(Client, Arc<LedgerStore>),
}

impl Role {
    pub(crate) fn client(&self) -> &Client {
        match self {
            Self::Sampler(sampler) => sampler.client(),
            Self::Storage(client, _) => client,
        }
    }

    /// A storage node outlasts a fork and expired trust: what its CometBFT commits settles both.
    pub(super) fn cannot_survive(&self, error: &ClientError) -> bool {
        match self {
            Self::Sampler(_) => error.stops_following(),
            Self::Storage(..) => matches!(error, ClientError::Store(_)),
        }
    }

    /// The block that it has at this height.
    pub(super) fn block(&self, height: u64) -> Result<Option<Block>> {
        Ok(match self {
            Self::Sampler(sampler) => sampler.sampled_block(height)?,
            Self::Storage(_, store) => store.block(height)?.map(|record| record.block),
        })
    }

    pub(super) fn roots(&self, block: &Block) -> Result<Option<Roots>> {
        if self.block(block.height())? != Some(*block) {
            return Ok(None);
        }
        Ok(match self {
            Self::Sampler(sampler) => sampler.held(block.height())?.map(|(roots, _)| roots),
            Self::Storage(_, store) => store.square(*block).roots()?,
        })
    }

    /// The whole rows that a sampler keeps.
    pub(super) fn held_rows(&self, block: &Block) -> Result<Vec<u16>> {
        match self {
            Self::Sampler(sampler) => sampler.held_rows(block),
            Self::Storage(..) => Ok(Vec::new()),
        }
    }

    /// The value of `/row`, for a row within the square.
    pub(super) fn row(&self, block: &Block, index: u16) -> Result<Option<Vec<u8>>> {
        match self {
            Self::Sampler(sampler) => sampler.held_row(block, index),
            Self::Storage(_, store) => {
                let square = store.square(*block);
                if self.block(block.height())? != Some(*block) || !square.is_stored()? {
                    return Ok(None);
                }
                Ok(Some(RowProof::prove(&square, index)?.to_bytes()))
            }
        }
    }

    /// Those of `cells` that it has. With `None`, a sampler's own samples.
    pub(super) fn shares(&self, block: &Block, cells: Option<&[Cell]>) -> Result<SampleProofs> {
        if self.block(block.height())? != Some(*block) {
            return Ok(SampleProofs::default());
        }
        match (self, cells) {
            (Self::Sampler(sampler), _) => {
                let held = sampler.held(block.height())?.into_iter().flat_map(|(_, samples)| samples);
                Ok(held.filter(|sample| cells.is_none_or(|cells| cells.contains(&sample.cell()))).collect())
            }
            (Self::Storage(_, store), Some(cells)) => {
                let (square, are_within) =
                    (store.square(*block), cells.iter().all(|cell| cell.is_within(block.square().width)));
                if are_within && square.is_stored()? {
                    Ok(SampleProofs::prove(&square, cells)?)
                } else {
                    Ok(SampleProofs::default())
                }
            }
            (Self::Storage(..), None) => Ok(SampleProofs::default()),
        }
    }
}
