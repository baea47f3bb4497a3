//! What a sampler keeps of each submit, so that a retry lands once.

use prost::Message;
use rocksdb::WriteBatch;

use super::SamplerStore;
use crate::{
    da::Hash,
    store::db::{Result, failed},
};

const SUBMIT: u8 = b'K';

/// What makes a submit's transaction the same again.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Envelope {
    #[prost(bytes = "bytes", tag = "1")]
    pub(crate) salt: bytes::Bytes,
    #[prost(uint64, optional, tag = "2")]
    pub(crate) last_height: Option<u64>,
    /// The namespace and data of the fee with which a node may have it, or nothing if it went free.
    /// `None` if every node has turned it away, and in format 1.
    #[prost(bytes = "bytes", optional, tag = "3")]
    pub(crate) sent_fee: Option<bytes::Bytes>,
}

fn submit_key(name: &Hash) -> Vec<u8> {
    [&[SUBMIT][..], &name.0].concat()
}

impl SamplerStore {
    pub(crate) fn envelope(&self, name: &Hash) -> Result<Option<Envelope>> {
        self.0.message(submit_key(name))
    }

    pub(crate) fn keep_envelope(&self, name: &Hash, envelope: &Envelope) -> Result<()> {
        let mut batch = WriteBatch::default();
        batch.put(submit_key(name), envelope.encode_to_vec());
        self.0.write(batch)
    }

    /// Those whose last height is below `end`.
    pub(super) fn delete_envelopes(&self, batch: &mut WriteBatch, end: u64) -> Result<()> {
        for entry in self.0.rocks.prefix_iterator([SUBMIT]) {
            let (key, value) = entry.map_err(failed)?;
            if key[0] != SUBMIT {
                break;
            }
            if Envelope::decode(&*value).is_ok_and(|envelope| envelope.last_height < Some(end)) {
                batch.delete(key);
            }
        }
        Ok(())
    }
}
