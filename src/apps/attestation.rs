//! Someone's signed word for a state root.
//!
//! It is a signed message of kind 3. Its nonce is the state's height, and its payload is the digest of the upgrades
//! and skips (32 bytes) and the root (32). It lies in a namespace of its own, so a reader meets none of the messages.

use super::{
    Ignored, Key,
    message::{Kind, Scope, Signed},
    namespace_of,
};
use crate::{
    chain::{Account, signature::Verifier},
    da::{Hash, Namespace, VerifiedBlob},
};

const DOMAIN: &[u8] = b"lazyledger attestations 1\0";

/// An attestation whose signature has been checked. Whether its root is true is another matter.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attestation {
    /// Who signed it.
    pub attester: Account,
    /// The last block that the state covers.
    pub height: u64,
    /// The root that it vouches for.
    pub state_root: Hash,
    /// The signed blob, which is the evidence.
    pub bytes: Vec<u8>,
    pub(crate) choices: Hash,
}

impl Attestation {
    /// It counts only in this many blocks after its height, which bounds how far back a client goes to check it.
    pub const WINDOW: u64 = 256;

    /// Where an instance's attestations are posted.
    #[doc(hidden)]
    pub fn namespace(instance: &Hash) -> Namespace {
        namespace_of(&Hash::of_parts(&[DOMAIN, &instance.0]))
    }

    pub(crate) fn sign(key: &Key, scope: Scope, height: u64, choices: Hash, state_root: Hash) -> Vec<u8> {
        key.sign_as(Kind::Attestation, scope, height, height + Self::WINDOW, &Hash::join(&[choices, state_root]))
    }

    /// Reads a blob, and checks its signature.
    pub fn verify(bytes: &[u8], chain_id: &str, instance: Hash) -> Result<Self, Ignored> {
        let (signed, read) = Self::parse(bytes).ok_or("it is not an attestation")?;
        signed.verify(Scope { chain_id, instance }, &Verifier::new(&signed.signer.0))?;
        Ok(read)
    }

    pub(crate) fn parse(bytes: &[u8]) -> Option<(Signed<'_>, Self)> {
        let signed = Signed::parse(bytes).filter(|signed| signed.kind == Kind::Attestation)?;
        let (choices, root) = signed.payload.split_first_chunk()?;
        let (state_root, choices) = (root.try_into().ok()?, Hash(*choices));
        let read = Self { attester: signed.signer, height: signed.nonce, state_root, bytes: bytes.into(), choices };
        (read.height.checked_add(Self::WINDOW) == Some(signed.last_height)).then_some((signed, read))
    }

    /// The attestation that a blob of the block at `posted` is, if it counts there.
    pub(crate) fn posted(blob: &VerifiedBlob, posted: u64, Scope { chain_id, instance }: Scope) -> Option<Self> {
        let is_timely = |one: &Self| one.height < posted && posted - one.height <= Self::WINDOW;
        Self::verify(blob.data(), chain_id, instance).ok().filter(is_timely)
    }
}
