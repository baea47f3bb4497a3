//! The version of the chain's rules, and the signed message that moves a running chain to a later one.

use super::validators::{ChangeError, Signatures, Validators, join_signatures, split_signatures};
use crate::da::Hash;

pub(crate) const FIRST: u64 = 1;
/// From these rules on a block may hold references, and validator changes do not depend on the square.
pub(crate) const DETACHING: u64 = 2;
/// The latest that this release can follow.
pub(crate) const KNOWN: u64 = 2;

const DOMAIN: &[u8] = b"lazyledger rules 1\0";
/// Read as a validator change, these bytes announce more signatures than a set can have.
const MARK: [u8; 2] = [0xFF; 2];

/// Rules of this version, from this height on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Rules {
    pub(crate) version: u64,
    pub(crate) height: u64,
}

impl Rules {
    /// What the validators sign. It names their set, so any change of that voids the signatures.
    pub(crate) fn to_sign(self, chain_id: &str, validators: &Hash) -> Hash {
        let chain = Hash::of(chain_id.as_bytes());
        Hash::of_parts(&[DOMAIN, &chain.0, &validators.0, &self.version.to_be_bytes(), &self.height.to_be_bytes()])
    }
}

/// Later rules, with signatures of the current validators. It takes effect in any block from the one before their height.
///
/// Format: `0xFFFF`, the signatures as in a validator change, the version (8 bytes) and the height (8).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Move {
    pub(crate) to: Rules,
    pub(crate) signatures: Signatures,
}

impl Move {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let (version, height) = (self.to.version.to_be_bytes(), self.to.height.to_be_bytes());
        [&MARK[..], &join_signatures(&self.signatures), &version, &height].concat()
    }

    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let (signatures, rest) = split_signatures(bytes.strip_prefix(&MARK)?)?;
        let (version, height) = rest.split_first_chunk()?;
        let to = Rules { version: u64::from_be_bytes(*version), height: u64::from_be_bytes(height.try_into().ok()?) };
        Some(Self { to, signatures }).filter(|parsed| parsed.to_bytes() == bytes)
    }

    /// Whether these validators, under the rules of version `current`, have agreed to it.
    pub(crate) fn check(&self, current: u64, validators: &Validators, chain_id: &str) -> Result<(), ChangeError> {
        if self.to.version <= current {
            return Err(ChangeError::NotLater { given: self.to.version, current });
        }
        validators.check_signed(&self.to.to_sign(chain_id, &validators.digest()), &self.signatures)
    }

    /// Whether it takes effect if the block at `height` holds it.
    pub(crate) fn is_due_in(&self, height: u64) -> bool {
        height.saturating_add(1) >= self.to.height
    }
}
