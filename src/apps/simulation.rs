//! Running instances on blocks made in memory, through the real layout, proofs and verifiers: for the evaluation and the tests.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::{
    AppError, Descriptor, Ignored, Logics, Upgrade, View,
    children::{Claim, Evidence, Need},
    engine::Engine,
    namespace_of,
    overlay::{InstanceView, apply},
};
use crate::{
    chain::{Account, Block, InvalidBlock, Limits, build_block},
    da::{Hash, NamespaceProof, NamespaceReader, ProofError, Square, SubtreeProof},
};

pub(crate) const CHAIN_ID: &str = "simulation";

pub(crate) fn block(
    height: u64,
    transactions: &[Bytes],
    fee_account: Option<Account>,
) -> Result<(Block, Square), InvalidBlock> {
    let (all, square) = build_block(height, transactions, &Limits::default(), fee_account)?;
    Ok((Block::decided(height, all.first(), &Limits::default()), square))
}

fn stopped(_: AppError) -> ProofError {
    ProofError::Malformed("the block cannot be run")
}

pub(crate) struct SimulatedClient {
    engine: Engine,
    pub(crate) state: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The bytes of namespace proofs read.
    pub(crate) downloaded: usize,
    /// What it has fetched to check fees: the number of places, and the bytes of their proofs or of the square.
    pub(crate) places_fetched: usize,
    pub(crate) fee_bytes: usize,
}

impl SimulatedClient {
    pub(crate) fn new(descriptors: &[&Descriptor], logics: &Logics, upgrades: &[Upgrade]) -> Result<Self, AppError> {
        let engine = Engine::new(CHAIN_ID, descriptors.iter().copied().cloned().collect(), logics, upgrades)?;
        let (first, mut client) =
            (engine.start()?, Self { engine, state: BTreeMap::new(), downloaded: 0, places_fetched: 0, fee_bytes: 0 });
        apply(&mut client.state, first);
        Ok(client)
    }

    /// Returns why each ignored blob was ignored.
    pub(crate) fn follow(&mut self, (block, square): &(Block, Square)) -> Result<Vec<Ignored>, ProofError> {
        let mut blobs = Vec::new();
        for namespace in self.engine.instances().map(|(id, _)| namespace_of(&id)) {
            let mut reader = NamespaceReader::new(block.square(), namespace)?;
            blobs.push(loop {
                let page = NamespaceProof::new(square, &namespace, reader.next_row()).to_bytes();
                self.downloaded += page.len();
                if let Some(blobs) = reader.push(&NamespaceProof::from_bytes(&page, block.square().width)?)? {
                    break blobs;
                }
            });
        }
        let (checked, mut evidence) = (self.engine.check(block, &blobs), Evidence::new(block.square().width));
        let mut effects = self.engine.run(&self.state, block, &checked, &evidence).map_err(stopped)?;
        self.settle(square, &effects.trusted, &mut evidence)?;
        if effects.trusted.iter().any(|claim| evidence.refutes(claim)) {
            self.settle(square, &checked.claims(), &mut evidence)?;
            effects = self.engine.run(&self.state, block, &checked, &evidence).map_err(stopped)?;
        }
        apply(&mut self.state, effects.changes);
        Ok(effects.ignored.into_iter().map(|(_, reason)| reason).collect())
    }

    fn settle(&mut self, square: &Square, claims: &[&Claim], evidence: &mut Evidence) -> Result<(), ProofError> {
        loop {
            match evidence.need(claims) {
                Need::Nothing => return Ok(()),
                Need::Places(places) => {
                    for place in places {
                        let proof = SubtreeProof::new(square, place)
                            .ok_or(ProofError::Malformed("no blob can lie at that place"))?;
                        evidence.add(place, proof.verify(&square.id(), place)?);
                        self.places_fetched += 1;
                        self.fee_bytes += proof.to_bytes().len();
                    }
                }
                Need::Square => {
                    let k = square.id().width.get();
                    let shares: Vec<_> =
                        square.shares().chunks(2 * k).take(k).flat_map(|row| &row[..k]).copied().collect();
                    self.fee_bytes += shares.as_flattened().len();
                    evidence
                        .add_square(Square::from_shares(&shares).map_err(|_| ProofError::Malformed("not a square"))?);
                }
            }
        }
    }

    pub(crate) fn view(&self, instance: Hash) -> impl View {
        InstanceView(&self.state, instance)
    }

    /// One instance's keys and values.
    #[cfg(any(test, fuzzing))]
    pub(crate) fn entries(&self, instance: Hash) -> Vec<(&[u8], &[u8])> {
        let prefix = super::overlay::state_key(&instance, &[]);
        self.state.iter().filter_map(|(key, value)| Some((key.strip_prefix(&prefix[..])?, &value[..]))).collect()
    }
}
