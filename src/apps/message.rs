//! Signed messages.
//!
//! Format: kind (1 byte), signer (32), signature (64), nonce (8), last height (8), payload. The
//! signature is strict ed25519 over the message's id, which binds the chain and the instance.
//! There is no sequence number, so one key's messages never wait for each other. A client
//! remembers an id until its last height, which is why that may not lie far ahead.

use ed25519_dalek::{Signer, SigningKey};

use super::Ignored;
use crate::{
    chain::{Account, ONCE_WINDOW, signature::Verifier},
    da::{Hash, hash::strip_hex_prefix},
};

const DOMAIN: &[u8] = b"lazyledger message 1\0";
pub(super) const HEAD: usize = 1 + 32 + 64 + 8 + 8;
pub(crate) const SIGNATURE: std::ops::Range<usize> = 33..97;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Plain = 1,
    Fee = 2,
    Attestation = 3,
}

/// Where a signature counts.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub(crate) chain_id: &'a str,
    pub(crate) instance: Hash,
}

/// A secret key for signing messages.
#[derive(Clone)]
pub struct Key(SigningKey);

impl Key {
    /// The key with this secret, which must be 32 random bytes.
    pub fn from_secret(secret: [u8; 32]) -> Self {
        Self(SigningKey::from_bytes(&secret))
    }

    /// Its address.
    pub fn account(&self) -> Account {
        Account(self.0.verifying_key().to_bytes())
    }

    /// The blob of a message for `instance`. It counts once, in the 1,024 blocks up to `last_height`.
    /// Another `nonce` makes it another message.
    pub fn sign(&self, chain_id: &str, instance: Hash, nonce: u64, last_height: u64, payload: &[u8]) -> Vec<u8> {
        self.sign_as(Kind::Plain, Scope { chain_id, instance }, nonce, last_height, payload)
    }

    pub(crate) fn sign_as(&self, kind: Kind, scope: Scope, nonce: u64, last_height: u64, payload: &[u8]) -> Vec<u8> {
        let unsigned = Signed { kind, signer: self.account(), signature: [0; 64], nonce, last_height, payload };
        Signed { signature: self.0.sign(&unsigned.id(scope).0).to_bytes(), ..unsigned }.to_bytes()
    }

    /// For a message that was prepared for this key's account.
    pub(crate) fn complete(&self, mut unsigned: Unsigned) -> Vec<u8> {
        unsigned.bytes[SIGNATURE].copy_from_slice(&self.0.sign(&unsigned.digest.0).to_bytes());
        unsigned.bytes
    }
}

/// A message that is signed elsewhere: by a wallet, a device or a service.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Unsigned {
    digest: Hash,
    signer: Account,
    /// With zeros for the signature.
    bytes: Vec<u8>,
}

impl Unsigned {
    /// As [`Key::sign`], for an account whose key is not at hand.
    pub(crate) fn new(
        chain_id: &str,
        instance: Hash,
        signer: Account,
        nonce: u64,
        last_height: u64,
        payload: &[u8],
    ) -> Self {
        let unsigned = Signed { kind: Kind::Plain, signer, signature: [0; 64], nonce, last_height, payload };
        Self { digest: unsigned.id(Scope { chain_id, instance }), signer, bytes: unsigned.to_bytes() }
    }

    /// The 32 bytes to sign, with plain ed25519.
    pub fn digest(&self) -> Hash {
        self.digest
    }

    /// The message's blob, if this is the signer's signature.
    pub fn signed(mut self, signature: [u8; 64]) -> Result<Vec<u8>, Ignored> {
        if !Verifier::new(&self.signer.0).accepts(&self.digest, &signature) {
            return Err(format!("that is not {}'s signature of {}", self.signer, self.digest).into());
        }
        self.bytes[SIGNATURE].copy_from_slice(&signature);
        Ok(self.bytes)
    }

    /// The blob, with zeros for the signature.
    pub(crate) fn blank(&self) -> &[u8] {
        &self.bytes
    }
}

/// A message whose signature has not been looked at.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Signed<'a> {
    pub(crate) kind: Kind,
    pub(crate) signer: Account,
    signature: [u8; 64],
    pub(crate) nonce: u64,
    pub(crate) last_height: u64,
    pub(crate) payload: &'a [u8],
}

impl<'a> Signed<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&kind, rest) = bytes.split_first()?;
        let kind = [Kind::Plain, Kind::Fee, Kind::Attestation].into_iter().find(|known| *known as u8 == kind)?;
        let (signer, rest) = rest.split_first_chunk()?;
        let (signature, rest) = rest.split_first_chunk()?;
        let (nonce, rest) = rest.split_first_chunk()?;
        let (last_height, payload) = rest.split_first_chunk()?;
        Some(Self {
            kind,
            signer: Account(*signer),
            signature: *signature,
            nonce: u64::from_be_bytes(*nonce),
            last_height: u64::from_be_bytes(*last_height),
            payload,
        })
    }

    fn to_bytes(self) -> Vec<u8> {
        let (nonce, last_height) = (self.nonce.to_be_bytes(), self.last_height.to_be_bytes());
        [&[self.kind as u8][..], &self.signer.0, &self.signature, &nonce, &last_height, self.payload].concat()
    }

    /// The hash of the signed part: the message's identity.
    fn id(&self, Scope { chain_id, instance }: Scope) -> Hash {
        let (nonce, last_height) = (self.nonce.to_be_bytes(), self.last_height.to_be_bytes());
        let chain = Hash::of(chain_id.as_bytes());
        Hash::of_parts(&[
            DOMAIN,
            &chain.0,
            &instance.0,
            &[self.kind as u8],
            &self.signer.0,
            &nonce,
            &last_height,
            self.payload,
        ])
    }

    /// Its id, if its signer signed it for this scope. `signer` is the key that it names.
    pub(crate) fn verify(&self, scope: Scope, signer: &Verifier) -> Result<Hash, Ignored> {
        let id = self.id(scope);
        if signer.accepts(&id, &self.signature) {
            Ok(id)
        } else {
            Err("its signature is not valid for this chain and instance".into())
        }
    }
}

/// A signature that was made elsewhere, as its signer prints it.
pub(crate) fn signature_from_hex(text: &str) -> Result<[u8; 64], Ignored> {
    let mut signature = [0; 64];
    let decoded = hex::decode_to_slice(strip_hex_prefix(text).unwrap_or(text), &mut signature);
    decoded.map(|()| signature).map_err(|_| "a signature is 128 hex digits".into())
}

/// Whether a message with this last height counts at `height`.
pub(crate) fn check_timely(last_height: u64, height: u64) -> Result<(), Ignored> {
    match last_height.checked_sub(height) {
        None => Err(format!("it expired at height {last_height}").into()),
        Some(ONCE_WINDOW..) => Err(format!("its last height is {ONCE_WINDOW} or more blocks ahead").into()),
        Some(_) => Ok(()),
    }
}
