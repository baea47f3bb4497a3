//! Signing headers. Each validator set is one key, known by its number, and a rotation hands over to the next.

use std::sync::{Arc, LazyLock};

use ed25519_dalek::{Signer, SigningKey};
use tendermint::{
    PublicKey, Time, block, validator,
    vote::{self, Vote},
};

use crate::{
    chain::{HeaderHashes, Limits, validators::Validators},
    da::Hash,
    light::{Genesis, LightBlock, validator_set},
};

const CHAIN_ID: &str = "simulated";
pub(super) const COUNT: usize = 4;

static KEYS: LazyLock<[(SigningKey, Arc<validator::Set>); COUNT]> = LazyLock::new(|| {
    std::array::from_fn(|number| {
        let secret = SigningKey::from_bytes(&[number as u8 + 1; 32]);
        let public = PublicKey::from_raw_ed25519(secret.verifying_key().as_bytes()).unwrap();
        (secret, validator_set([(public, 1)].into_iter()).unwrap().into())
    })
});

pub(super) fn genesis(key: usize, time: Time) -> Genesis {
    let validators = (*KEYS[key].1).clone();
    Genesis { chain_id: CHAIN_ID.parse().unwrap(), initial_height: 1, time, validators, limits: Limits::default() }
}

pub(super) fn validators(key: usize) -> Validators {
    Validators { changes: key as u64, powers: [(KEYS[key].0.verifying_key().to_bytes(), 1)].into() }
}

pub(super) fn sign(hashes: HeaderHashes, time: Time, parent: Hash, key: usize, next_key: usize) -> LightBlock {
    let ((secret, set), (_, next_set)) = (&KEYS[key], &KEYS[next_key]);
    let validator_address = set.validators()[0].address;
    let header = block::Header {
        version: block::header::Version { block: 11, app: 1 },
        chain_id: CHAIN_ID.parse().unwrap(),
        height: hashes.height.try_into().unwrap(),
        time,
        last_block_id: (hashes.height > 1)
            .then(|| block::Id { hash: tendermint::Hash::Sha256(parent.0), ..Default::default() }),
        last_commit_hash: None,
        data_hash: Some(tendermint::Hash::Sha256(hashes.data_hash.0)),
        validators_hash: set.hash(),
        next_validators_hash: next_set.hash(),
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
    let signed = block::signed_header::SignedHeader::new(header, block::Commit { height, round, block_id, signatures });
    LightBlock::new(signed.unwrap(), set.clone(), next_set.clone()).unwrap()
}
