//! Running one block, with the proofs that its fees need.

use futures::{StreamExt, stream};

use crate::{
    apps::{
        Attestation,
        checked::Checked,
        children::{Claim, Evidence, Need},
        engine::Engine,
    },
    chain::Block,
    client::{error::Result, reads::reader::Reader},
    store::app::{AppStore, Progress},
};

const PROOFS_AT_ONCE: usize = 8;

/// A block with all that has been fetched for it, which outlasts a failure to fetch the rest.
pub(super) struct Underway {
    pub(super) block: Block,
    pub(super) attestations: Vec<Attestation>,
    checked: Checked,
    evidence: Evidence,
}

async fn settle(reader: &Reader, block: &Block, claims: &[&Claim], evidence: &mut Evidence) -> Result<()> {
    loop {
        match evidence.need(claims) {
            Need::Nothing => return Ok(()),
            Need::Square => evidence.add_square(reader.square(block).await?),
            Need::Places(places) => {
                let fetch = |place| async move { (place, reader.subtree_roots(block, place).await) };
                let mut proofs = stream::iter(places).map(fetch).buffer_unordered(PROOFS_AT_ONCE);
                while let Some((place, proved)) = proofs.next().await {
                    evidence.add(place, proved?.0);
                }
            }
        }
    }
}

impl Underway {
    pub(super) fn new(block: Block, checked: Checked, attestations: Vec<Attestation>) -> Self {
        Self { block, attestations, checked, evidence: Evidence::new(block.square().width) }
    }

    pub(super) async fn run(
        &mut self,
        reader: &Reader,
        engine: &Engine,
        store: &AppStore,
        progress: &mut Progress,
    ) -> Result<()> {
        let Self { block, checked, evidence, .. } = self;
        let mut effects = store.read(|state| engine.run(state, block, checked, evidence))??;
        settle(reader, block, &effects.trusted, evidence).await?;
        if effects.trusted.iter().any(|claim| evidence.refutes(claim)) {
            settle(reader, block, &checked.claims(), evidence).await?;
            effects = store.read(|state| engine.run(state, block, checked, evidence))??;
        }
        Ok(store.advance(progress, block.height(), &effects)?)
    }
}
