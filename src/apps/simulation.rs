//! Running instances on blocks made in memory, through the real layout, proofs and verifiers: for the evaluation and the tests.

use std::collections::{BTreeMap, HashMap};

use bytes::Bytes;

use super::{
    AppError, Descriptor, Ignored, Logics, Upgrade, View,
    engine::Engine,
    namespace_of,
    overlay::{Changes, InstanceView},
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

pub(crate) struct SimulatedClient {
    engine: Engine,
    pub(crate) state: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The bytes of namespace proofs read, and the number of places asked about.
    pub(crate) downloaded: usize,
    pub(crate) places_fetched: usize,
    /// How often it has had to stop and ask.
    pub(crate) rounds: usize,
}

impl SimulatedClient {
    pub(crate) fn new(descriptors: &[&Descriptor], logics: &Logics, upgrades: &[Upgrade]) -> Result<Self, AppError> {
        let engine = Engine::new(CHAIN_ID, descriptors.iter().copied().cloned().collect(), logics, upgrades)?;
        let (first, mut client) =
            (engine.start()?, Self { engine, state: BTreeMap::new(), downloaded: 0, places_fetched: 0, rounds: 0 });
        client.apply(first);
        Ok(client)
    }

    fn apply(&mut self, changes: Changes) {
        for (key, value) in changes {
            match value {
                Some(value) => self.state.insert(key, value),
                None => self.state.remove(&key),
            };
        }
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
        let (checked, mut known) = (self.engine.check(block.height(), blobs), HashMap::new());
        loop {
            let effects = self.engine.run(&self.state, block, &checked, &known);
            if effects.wanted.is_empty() {
                self.apply(effects.changes);
                return Ok(effects.ignored.into_iter().map(|(_, reason)| reason).collect());
            }
            self.rounds += 1;
            for place in effects.wanted {
                let proof =
                    SubtreeProof::new(square, place).ok_or(ProofError::Malformed("no blob can lie at that place"))?;
                known.insert(place, proof.verify(&block.square(), place)?);
                self.places_fetched += 1;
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
