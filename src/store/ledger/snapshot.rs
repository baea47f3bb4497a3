//! State sync. A snapshot is the state's preimage, the history's last leaf with its proof, the validators, and the rules.

use std::sync::Arc;

use prost::Message;
use rocksdb::WriteBatch;

use super::{LedgerStore, TIP, Tip, history, validators_key};
use crate::{
    chain::{
        HeaderHashes, HistoryProof,
        history::History,
        rules::{self, Rules},
        validators::Validators,
    },
    da::Hash,
    store::db::Result,
};

#[derive(Clone, PartialEq, Message)]
struct Snapshot {
    #[prost(bytes = "vec", tag = "1")]
    last_leaf: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    validators: Vec<u8>,
    /// Left out under the first rules. CometBFT holds it to the header's `version.app`.
    #[prost(uint64, optional, tag = "3")]
    rules: Option<u64>,
}

impl LedgerStore {
    /// The snapshot after block `height`. It is made on demand, from the record of the next block.
    pub(crate) fn snapshot(&self, height: u64) -> Result<Option<Vec<u8>>> {
        let Some(next) = self.block(height.saturating_add(1))? else { return Ok(None) };
        let Some(tip) = self.tip().filter(|tip| tip.rules.height <= next.block.height()) else { return Ok(None) };
        let rules = Some(tip.rules.version).filter(|&version| version != rules::FIRST);
        let parts =
            self.prove_history(&next, height, height)?.zip(self.db.get(validators_key(&next.state.validators))?);
        Ok(parts.map(|(proof, validators)| {
            Snapshot { last_leaf: proof.to_bytes(), validators: validators.to_vec(), rules }.encode_to_vec()
        }))
    }

    /// Starts a store that has committed nothing at `genesis`'s chain, after block `height`. Returns false if the bytes are not that state.
    pub(crate) fn restore(&self, genesis: &Tip, height: u64, app_hash: Hash, bytes: &[u8]) -> Result<bool> {
        let (mut batch, next) = (WriteBatch::default(), height.saturating_add(1));
        let mut read = || {
            let snapshot = Snapshot::decode(bytes).ok()?;
            let (proof, validators) =
                (HistoryProof::from_bytes(&snapshot.last_leaf).ok()?, Validators::from_bytes(&snapshot.validators)?);
            let (state, leaves) =
                proof.leaves(&HeaderHashes { height: next, data_hash: Hash::default(), app_hash }).ok()?;
            let mut history = History::from_peaks(proof.first, Hash::split(&proof.path).ok()?)?;
            history::put_peaks(&mut batch, &history);
            leaves.iter().for_each(|block| history::append(&mut batch, &mut history, block));
            let version = snapshot.rules.unwrap_or(rules::FIRST);
            let tip = Tip {
                rules: Rules { version, height: next },
                height,
                earliest: next,
                remembers_from: next,
                limits: state.limits,
                validators,
                history,
                ..genesis.clone()
            };
            (tip.state() == state && version >= genesis.rules.version).then_some(tip)
        };
        // A CometBFT that was killed in mid-sync starts over. What the earlier snapshot left is true, so it can stay.
        let Some(tip) = read().filter(|_| !self.tip().is_some_and(|tip| tip.has_committed())) else { return Ok(false) };
        self.forget_ahead(0)?;
        batch.put(validators_key(&tip.validators.digest()), tip.validators.to_bytes());
        batch.put(TIP, tip.to_bytes());
        self.db.write(batch)?;
        *self.tip.write() = Some(Arc::new(tip));
        Ok(true)
    }
}
