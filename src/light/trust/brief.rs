//! A signed header without what its reader can work out: from its validators, and from the header before it.
//!
//! A field that is left empty stands for its guess. Every guess is checked by the signatures, like any other byte.

use std::sync::Arc;

use prost::Message;
use tendermint::validator;
use tendermint_proto::v0_38::types as proto;

use super::header::{LightBlock, Wire};

/// Calls `each` with every field that can be guessed, and its guess.
fn guess(
    signed: &mut proto::SignedHeader,
    [validators, next]: &[Arc<validator::Set>; 2],
    previous: Option<&LightBlock>,
    each: impl Fn(&mut Vec<u8>, &[u8]),
) {
    let votes = signed.commit.iter_mut().flat_map(|commit| &mut commit.signatures);
    for (vote, member) in votes.zip(validators.validators()) {
        if vote.block_id_flag != proto::BlockIdFlag::Absent as i32 {
            each(&mut vote.validator_address, member.address.as_bytes());
        }
    }
    let Some(header) = &mut signed.header else { return };
    each(&mut header.validators_hash, validators.hash().as_bytes());
    each(&mut header.next_validators_hash, next.hash().as_bytes());
    let Some(previous) = previous else { return };
    let (before, parent) = (&previous.signed.header, &previous.signed.commit.block_id);
    each(&mut header.consensus_hash, before.consensus_hash.as_bytes());
    each(&mut header.app_hash, before.app_hash.as_bytes());
    each(&mut header.last_results_hash, before.last_results_hash.unwrap_or_default().as_bytes());
    each(&mut header.evidence_hash, before.evidence_hash.unwrap_or_default().as_bytes());
    if let Some(proto::BlockId { hash, part_set_header: Some(parts) }) = &mut header.last_block_id {
        each(hash, parent.hash.as_bytes());
        each(&mut parts.hash, parent.part_set_header.hash.as_bytes());
    }
}

impl LightBlock {
    /// `previous` is the header just below it, if the reader has that.
    pub(crate) fn to_brief(&self, previous: Option<&Self>) -> Vec<u8> {
        let mut wire = self.to_wire();
        if previous.is_some_and(|previous| previous.next_validators == self.validators) {
            wire.validators.clear();
        }
        if let Some(signed) = &mut wire.signed_header {
            guess(signed, &[self.validators.clone(), self.next_validators.clone()], previous, |field, guess| {
                if field == guess {
                    field.clear();
                }
            });
        }
        wire.encode_to_vec()
    }

    /// `previous` is the last header that came from the same source. It counts only if it is the one just below.
    pub(crate) fn from_brief(bytes: &[u8], previous: Option<&Self>) -> Result<Self, String> {
        let mut wire = Wire::read(bytes)?;
        let height = wire.signed_header.as_ref().and_then(|signed| u64::try_from(signed.header.as_ref()?.height).ok());
        let previous = previous.filter(|previous| Some(previous.height() + 1) == height);
        let sets = wire.sets(previous.map(|previous| &previous.next_validators))?;
        if let Some(signed) = &mut wire.signed_header {
            guess(signed, &sets, previous, |field, guess| {
                if field.is_empty() {
                    field.extend_from_slice(guess);
                }
            });
        }
        wire.verify(sets)
    }
}
