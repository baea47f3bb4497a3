//! The validator set as the state commits to it, and the signed message that changes it.

use std::collections::BTreeMap;

use super::signature::Verifier;

use crate::da::Hash;

/// An ed25519 public key.
pub(crate) type ValidatorKey = [u8; 32];
pub(crate) type Signatures = BTreeMap<ValidatorKey, [u8; 64]>;

const DOMAIN: &[u8] = b"lazyledger validators 1\0";
const MAX_MEMBERS: usize = 1024;
/// Far below the total at which CometBFT would refuse the set, and halt.
const MAX_TOTAL_POWER: u128 = 1 << 50;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Validators {
    /// How many changes have been applied since genesis.
    pub(crate) changes: u64,
    pub(crate) powers: BTreeMap<ValidatorKey, u64>,
}

/// Why a change has no effect.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ChangeError {
    #[error("it is not a validator change")]
    Malformed,
    #[error("it is change number {given}, and the next is {next}; draft it again")]
    Counter { given: u64, next: u64 },
    #[error("a set has 1 to {MAX_MEMBERS} validators")]
    Size,
    #[error("each power is at least 1, and the total at most {MAX_TOTAL_POWER}")]
    Power,
    #[error("a key is not one that anybody can sign with")]
    Key,
    #[error("it is signed by {signed} of {total} voting power, and needs more than two thirds")]
    TooFewSigners { signed: u128, total: u128 },
    #[error("a signature is not valid for this chain and this set")]
    Signature,
    #[error("it names rules {given}, and the chain has rules {current} already")]
    NotLater { given: u64, current: u64 },
    #[error("a move to these rules at height {0} is on the chain already")]
    Planned(u64),
}

/// The number of signatures (2 bytes), then each key (32) and signature (64).
pub(super) fn join_signatures(signatures: &Signatures) -> Vec<u8> {
    let each = signatures.iter().flat_map(|(key, signature)| key.iter().chain(signature).copied());
    (signatures.len() as u16).to_be_bytes().into_iter().chain(each).collect()
}

/// The signatures at the start of `bytes`, and what follows them.
pub(super) fn split_signatures(bytes: &[u8]) -> Option<(Signatures, &[u8])> {
    let (count, rest) = bytes.split_first_chunk()?;
    let (signatures, rest) = rest.split_at_checked(96 * usize::from(u16::from_be_bytes(*count)))?;
    let signature =
        |bytes: &[u8]| bytes.split_first_chunk().and_then(|(key, signature)| Some((*key, signature.try_into().ok()?)));
    Some((signatures.chunks(96).map(signature).collect::<Option<_>>()?, rest))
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

    /// What the current validators sign to make this the set.
    pub(crate) fn to_sign(&self, chain_id: &str) -> Hash {
        Hash::of_parts(&[DOMAIN, &Hash::of(chain_id.as_bytes()).0, &self.digest().0])
    }

    fn power<'a>(&self, keys: impl Iterator<Item = &'a ValidatorKey>) -> u128 {
        keys.filter_map(|key| self.powers.get(key)).map(|&power| u128::from(power)).sum()
    }

    /// Whether more than two thirds of the power, and nobody else, have signed `digest`.
    pub(super) fn check_signed(&self, digest: &Hash, signatures: &Signatures) -> Result<(), ChangeError> {
        let (signed, total) = (self.power(signatures.keys()), self.power(self.powers.keys()));
        if 3 * signed <= 2 * total {
            return Err(ChangeError::TooFewSigners { signed, total });
        }
        // A stranger's signature would let anyone pad a change, which goes free and first.
        let is_good = |(key, signature)| self.powers.contains_key(key) && Verifier::new(key).accepts(digest, signature);
        if signatures.iter().all(is_good) { Ok(()) } else { Err(ChangeError::Signature) }
    }

    /// Whether CometBFT can run on this set.
    pub(crate) fn check(&self) -> Result<(), ChangeError> {
        if !(1..=MAX_MEMBERS).contains(&self.powers.len()) {
            Err(ChangeError::Size)
        } else if self.powers.values().any(|&power| power == 0) || self.power(self.powers.keys()) > MAX_TOTAL_POWER {
            Err(ChangeError::Power)
        } else if self.powers.keys().any(|key| !Verifier::new(key).is_usable()) {
            Err(ChangeError::Key)
        } else {
            Ok(())
        }
    }

    /// The keys whose power differs in `next`, with that power: 0 for those that leave.
    pub(crate) fn updates_to(&self, next: &Self) -> Vec<(ValidatorKey, u64)> {
        let leaving = self.powers.keys().filter(|key| !next.powers.contains_key(*key)).map(|key| (*key, 0));
        next.powers
            .iter()
            .filter(|(key, power)| self.powers.get(*key) != Some(power))
            .map(|(key, power)| (*key, *power))
            .chain(leaving)
            .collect()
    }
}

/// A whole new set, with signatures of the current one.
///
/// Format: the number of signatures (2 bytes), each key (32) and signature (64), then the new set.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Change {
    pub(crate) next: Validators,
    pub(crate) signatures: Signatures,
}

impl Change {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        [join_signatures(&self.signatures), self.next.to_bytes()].concat()
    }

    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, ChangeError> {
        let read = || {
            let (signatures, set) = split_signatures(bytes)?;
            Some(Self { next: Validators::from_bytes(set)?, signatures })
        };
        read().filter(|change| change.to_bytes() == bytes).ok_or(ChangeError::Malformed)
    }

    /// The new set, if the change is a good one. The cheap checks come first.
    pub(crate) fn apply(self, current: &Validators, chain_id: &str) -> Result<Validators, ChangeError> {
        if self.next.changes != current.changes + 1 {
            return Err(ChangeError::Counter { given: self.next.changes, next: current.changes + 1 });
        }
        current.check_signed(&self.next.to_sign(chain_id), &self.signatures)?;
        self.next.check().map(|()| self.next)
    }
}
