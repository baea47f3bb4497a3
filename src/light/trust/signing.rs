//! Headers signed by a single validator, for the simulation and the fuzzers.

use ed25519_dalek::{Signer, SigningKey};
use tendermint::{
    PublicKey, Time,
    block::{self, signed_header::SignedHeader},
    validator,
    vote::{self, Vote},
};

use super::header::validator_set;
use crate::{chain::HeaderHashes, da::Hash};

pub(crate) fn sole_validator(secret: &SigningKey) -> validator::Set {
    let public = PublicKey::from_raw_ed25519(secret.verifying_key().as_bytes()).unwrap();
    validator_set([(public, 1)].into_iter()).unwrap()
}

/// `set` is the [`sole_validator`] of `secret`.
pub(crate) fn sign_header(
    chain_id: &str,
    hashes: HeaderHashes,
    time: Time,
    parent: Hash,
    (secret, set): (&SigningKey, &validator::Set),
    next: &validator::Set,
) -> SignedHeader {
    let validator_address = set.validators()[0].address;
    let header = block::Header {
        version: block::header::Version { block: 11, app: 1 },
        chain_id: chain_id.parse().unwrap(),
        height: hashes.height.try_into().unwrap(),
        time,
        last_block_id: (hashes.height > 1)
            .then(|| block::Id { hash: tendermint::Hash::Sha256(parent.0), ..Default::default() }),
        last_commit_hash: None,
        data_hash: Some(tendermint::Hash::Sha256(hashes.data_hash.0)),
        validators_hash: set.hash(),
        next_validators_hash: next.hash(),
        consensus_hash: tendermint::Hash::None,
        app_hash: hashes.app_hash.0.to_vec().try_into().unwrap(),
        last_results_hash: None,
        evidence_hash: None,
        proposer_address: validator_address,
    };
    let (height, round) = (header.height, 0u8.into());
    let block_id = block::Id { hash: header.hash(), ..Default::default() };
    let vote = Vote {
        vote_type: vote::Type::Precommit,
        height,
        round,
        block_id: Some(block_id),
        timestamp: Some(time),
        validator_address,
        validator_index: 0u32.try_into().unwrap(),
        signature: None,
        extension: Vec::new(),
        extension_signature: None,
    };
    let signature = secret.sign(&vote.into_signable_vec(header.chain_id.clone())).to_bytes()[..].try_into().ok();
    let signatures = vec![block::CommitSig::BlockIdFlagCommit { validator_address, timestamp: time, signature }];
    SignedHeader::new(header, block::Commit { height, round, block_id, signatures }).unwrap()
}
