//! The validator set, as the state commits to it.

use std::collections::BTreeMap;

use crate::da::Hash;

/// An ed25519 public key.
pub(crate) type ValidatorKey = [u8; 32];

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Validators {
    /// How many changes have been applied since genesis.
    pub(crate) changes: u64,
    pub(crate) powers: BTreeMap<ValidatorKey, u64>,
}

impl Validators {
    /// The count of changes (8 bytes), then each key (32) and power (8), by rising key.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let members = self.powers.iter().flat_map(|(key, power)| key.iter().copied().chain(power.to_be_bytes()));
        self.changes.to_be_bytes().into_iter().chain(members).collect()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (changes, members) = bytes.split_first_chunk()?;
        let member = |bytes: &[u8]| {
            let (key, power) = bytes.split_first_chunk()?;
            Some((*key, u64::from_be_bytes(power.try_into().ok()?)))
        };
        Some(Self {
            changes: u64::from_be_bytes(*changes),
            powers: members.chunks(40).map(member).collect::<Option<_>>()?,
        })
    }

    pub(crate) fn digest(&self) -> Hash {
        Hash::of(&self.to_bytes())
    }
}
