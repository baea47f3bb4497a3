//! How far a sampler has looked, and in which history.

use prost::Message;
use rocksdb::{Direction, WriteBatch};

use super::SamplerStore;
use crate::{
    light::{Binding, Tally},
    store::db::{Result, StoreError, damaged},
};

const PROGRESS: &[u8] = b"progress";

#[derive(Debug, Clone, Default)]
pub(crate) struct Progress {
    pub(crate) chain_id: String,
    pub(crate) tally: Tally,
    pub(crate) binding: Binding,
    /// Below this height, one that the tally lacks may have a trial from format 1.
    pub(crate) inherited_end: u64,
}

#[derive(Clone, PartialEq, Message)]
struct ProgressWire {
    #[prost(string, tag = "1")]
    chain_id: String,
    /// This and the next two are format 1's: the first height, the first with a trial, and the ends of the known ranges.
    #[prost(uint64, tag = "2")]
    start: u64,
    #[prost(uint64, tag = "3")]
    floor: u64,
    #[prost(uint64, repeated, tag = "4")]
    scanned: Vec<u64>,
    #[prost(bytes = "vec", optional, tag = "5")]
    tally: Option<Vec<u8>>,
    #[prost(bytes = "vec", tag = "6")]
    binding: Vec<u8>,
    #[prost(uint64, tag = "7")]
    inherited_end: u64,
}

impl Progress {
    /// Whether the store has learnt no height yet.
    pub(crate) fn is_blank(&self) -> bool {
        self.tally.end() == 0 && self.inherited_end == 0
    }

    pub(super) fn put(&self, batch: &mut WriteBatch) {
        let wire = ProgressWire {
            chain_id: self.chain_id.clone(),
            tally: Some(self.tally.to_bytes()),
            binding: self.binding.to_bytes(),
            inherited_end: self.inherited_end,
            ..ProgressWire::default()
        };
        batch.put(PROGRESS, wire.encode_to_vec());
    }
}

impl SamplerStore {
    /// `None` if the store is new.
    pub(crate) fn progress(&self, chain_id: &str) -> Result<Option<Progress>> {
        let Some(wire) = self.0.message::<ProgressWire>(PROGRESS)? else { return Ok(None) };
        if wire.chain_id != chain_id {
            return Err(StoreError::OtherChain {
                path: self.0.path.clone(),
                stored: wire.chain_id,
                wanted: chain_id.into(),
            });
        }
        let Some(tally) = &wire.tally else { return self.migrated(wire).map(Some) };
        Ok(Some(Progress {
            tally: Tally::from_bytes(tally).ok_or_else(|| damaged("the sampler's progress"))?,
            binding: Binding::from_bytes(&wire.binding).map_err(StoreError::Damaged)?,
            inherited_end: wire.inherited_end,
            chain_id: wire.chain_id,
        }))
    }

    fn migrated(&self, wire: ProgressWire) -> Result<Progress> {
        let mut forgotten = Tally::ranges(&wire.scanned);
        let inherited_end = forgotten.last().map_or(0, |range| range.end);
        forgotten.remove(wire.floor..u64::MAX);
        let binding = Binding { head: self.first_testimony(u64::MAX, Direction::Reverse)?, ..Binding::default() };
        Ok(Progress {
            chain_id: wire.chain_id,
            tally: Tally::with_forgotten(wire.start, forgotten),
            binding,
            inherited_end,
        })
    }
}
