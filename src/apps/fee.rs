//! Fees: messages for a currency that count only beside their children.
//!
//! The signed payload is the amount (8 bytes), the number of children (1), and each child's
//! namespace (29) and commitment (32). In a block, each child's place follows, unsigned.

use super::{
    Key,
    message::{HEAD, Kind, Scope, Signed},
    namespace_of,
};
use crate::{
    chain::{LOCATOR_SIZE, Transaction},
    da::{Blob, BlobError, Hash, Namespace, Place},
};

const CHILD: usize = 29 + 32;

pub(crate) struct Fee<'a> {
    pub(crate) signed: Signed<'a>,
    pub(crate) amount: u64,
    pub(crate) children: Vec<(Namespace, Hash)>,
    /// Whatever follows the signed part.
    locators: &'a [u8],
}

fn children_of(blobs: &[Blob]) -> impl Iterator<Item = (Namespace, Hash)> {
    blobs.iter().map(|blob| (blob.namespace(), blob.commitment()))
}

/// The salt is what tells two posts of the same blobs apart, so it does the same for their fees.
fn nonce_of(transaction: &Transaction) -> u64 {
    u64::from_be_bytes(Hash::of(&transaction.salt).0.as_chunks().0[0])
}

impl<'a> Fee<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let count = usize::from(*bytes.get(HEAD + 8).filter(|&&count| count > 0)?);
        let (message, locators) = bytes.split_at_checked(HEAD + 9 + count * CHILD)?;
        let signed = Signed::parse(message).filter(|signed| signed.kind == Kind::Fee)?;
        let child = |bytes: &[u8]| {
            bytes
                .split_first_chunk()
                .and_then(|(namespace, commitment)| Some((Namespace(*namespace), commitment.try_into().ok()?)))
        };
        let children = signed.payload[9..].chunks(CHILD).map(child).collect::<Option<_>>()?;
        Some(Self { signed, amount: u64::from_be_bytes(*signed.payload.first_chunk()?), children, locators })
    }

    /// Whether it was signed for exactly this transaction, so that a relay cannot move it to another.
    pub(crate) fn is_for(&self, transaction: &Transaction) -> bool {
        self.locators.is_empty()
            && (self.signed.nonce, Some(self.signed.last_height)) == (nonce_of(transaction), transaction.last_height)
            && children_of(&transaction.blobs).eq(self.children.iter().copied())
    }

    /// Where it says that its children lie, if it has one locator for each.
    pub(crate) fn places(&self) -> Option<Vec<Place>> {
        let place = |&[a, b, c, d, e, f, g, h]: &[u8; LOCATOR_SIZE]| Place {
            index: u32::from_be_bytes([a, b, c, d]),
            shares: u32::from_be_bytes([e, f, g, h]),
        };
        (self.locators.len() == self.children.len() * LOCATOR_SIZE)
            .then(|| self.locators.as_chunks().0.iter().map(place).collect())
    }
}

impl Key {
    /// Attaches a fee for all of the transaction's blobs, which must be at most 16. Set the salt and
    /// the last height first: the fee is bound to both.
    pub fn pay_for(
        &self,
        transaction: &mut Transaction,
        chain_id: &str,
        currency: Hash,
        amount: u64,
    ) -> Result<(), BlobError> {
        let children = children_of(&transaction.blobs)
            .flat_map(|(namespace, commitment)| namespace.0.into_iter().chain(commitment.0));
        let payload: Vec<u8> =
            amount.to_be_bytes().into_iter().chain([transaction.blobs.len() as u8]).chain(children).collect();
        let message = self.sign_as(
            Kind::Fee,
            Scope { chain_id, instance: currency },
            nonce_of(transaction),
            transaction.last_height.unwrap_or(0),
            &payload,
        );
        transaction.fee = Some(Blob::new(namespace_of(&currency), message)?);
        Ok(())
    }
}
