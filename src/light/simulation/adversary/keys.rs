//! Signing headers. Each validator set is one key, known by its number, and a rotation hands over to the next.

use std::sync::{Arc, LazyLock};

use ed25519_dalek::SigningKey;
use tendermint::{Time, validator};

use crate::{
    chain::{HeaderHashes, Limits, validators::Validators},
    da::Hash,
    light::{Genesis, LightBlock, sign_header, sole_validator},
};

const CHAIN_ID: &str = "simulated";
pub(super) const COUNT: usize = 4;

static KEYS: LazyLock<[(SigningKey, Arc<validator::Set>); COUNT]> = LazyLock::new(|| {
    std::array::from_fn(|number| {
        let secret = SigningKey::from_bytes(&[number as u8 + 1; 32]);
        let set = sole_validator(&secret).into();
        (secret, set)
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
    let signed = sign_header(CHAIN_ID, hashes, time, parent, (secret, set), next_set);
    LightBlock::new(signed, set.clone(), next_set.clone()).unwrap()
}
