//! What a peer has to give: a sampler its few samples, a storage node whole squares.

use std::sync::Arc;

use crate::{
    client::{Client, ClientError, Sampler, signed::SignedWire},
    da::{Cell, Roots, SampleProofs},
    store::ledger::LedgerStore,
};

type Result<T> = std::result::Result<T, ClientError>;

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

    /// From the store if it is there, and else from this peer's own servers.
    pub(super) async fn signed_block(&self, height: u64) -> Result<Option<SignedWire>> {
        let (kept, newest) = match self {
            Self::Sampler(sampler) => (sampler.kept_signed_block(height)?, sampler.status().head_height),
            Self::Storage(_, store) => {
                let kept = store.signed_header(height)?.zip(store.commitment_proof(height)?);
                (
                    kept.map(|(light_block, proof)| SignedWire { light_block, commitment: Some(proof) }),
                    store.tip().map_or(0, |tip| tip.height),
                )
            }
        };
        if kept.is_some() || height > newest {
            return Ok(kept);
        }
        Ok(self.client().signed_block(height).await.ok().map(|signed| signed.to_wire()))
    }

    pub(super) fn roots(&self, height: u64) -> Result<Option<Roots>> {
        match self {
            Self::Sampler(sampler) => Ok(sampler.held(height)?.map(|(roots, _)| roots)),
            Self::Storage(_, store) => {
                Ok(store.block(height)?.map(|record| store.square(record.block).roots()).transpose()?.flatten())
            }
        }
    }

    /// Those of `cells` that it has. With `None`, a sampler's own samples.
    pub(super) fn shares(&self, height: u64, cells: Option<&[Cell]>) -> Result<SampleProofs> {
        match (self, cells) {
            (Self::Sampler(sampler), _) => {
                let held = sampler.held(height)?.into_iter().flat_map(|(_, samples)| samples);
                Ok(held.filter(|sample| cells.is_none_or(|cells| cells.contains(&sample.cell()))).collect())
            }
            (Self::Storage(_, store), Some(cells)) => match store.block(height)?.map(|record| record.block) {
                Some(block)
                    if store.square(block).is_stored()?
                        && cells.iter().all(|cell| cell.is_within(block.square().width)) =>
                {
                    Ok(SampleProofs::prove(&store.square(block), cells)?)
                }
                _ => Ok(SampleProofs::default()),
            },
            (Self::Storage(..), None) => Ok(SampleProofs::default()),
        }
    }
}
