//! Transactions, in the text form `NAMESPACE=DATA` and in the protobuf form.

use bytes::Bytes;
use prost::Message;

use super::{
    Body, Limits, commitment,
    limits::{MAX_BLOBS, MAX_FEE_BYTES, MAX_FEE_CHILDREN, MAX_SALT_BYTES},
    strict::{Fields, NotCanonical},
};
use crate::da::{Blob, BlobError, LayoutError, Namespace, NamespaceError};

/// The first byte of the protobuf form. UTF-8 text never has it.
const MARKER: u8 = 0xC1;

/// Blobs that are committed together, or not at all.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transaction {
    /// One to 1,024 blobs.
    pub blobs: Vec<Blob>,
    /// Up to 32 bytes that make the hash differ, to post the same blobs again.
    pub salt: Bytes,
    /// The last height at which an honest proposer includes it.
    pub last_height: Option<u64>,
    /// A message for a currency, to which the layout appends the place of each blob.
    pub fee: Option<Blob>,
}

/// Why bytes are not a transaction that a block may hold.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TransactionError {
    /// Text with no `=`.
    #[error("a transaction is NAMESPACE=DATA, and this one has no '='")]
    NoSeparator,
    /// The namespace is refused.
    #[error(transparent)]
    Namespace(#[from] NamespaceError),
    /// A blob is refused.
    #[error(transparent)]
    Blob(#[from] BlobError),
    /// Protobuf with an unknown, repeated, misplaced or padded field.
    #[error("not the one valid encoding: protobuf fields go in order, with no unknown, zero or empty ones")]
    NotCanonical,
    /// Protobuf with no blob.
    #[error("the transaction has no blob")]
    NoBlobs,
    /// It has the first byte of a block commitment.
    #[error("a first byte of 0xc0 marks the block commitment, which only a block's proposer writes")]
    Commitment,
    /// Something is above its limit.
    #[error("{what} is {size}, above the limit of {limit}")]
    TooLarge {
        /// What was measured.
        what: &'static str,
        /// The measure.
        size: usize,
        /// The most allowed.
        limit: usize,
    },
    /// Its blobs overflow the largest square by themselves.
    #[error("the transaction can never fit: {0}")]
    NeverFits(#[from] LayoutError),
}

impl From<NotCanonical> for TransactionError {
    fn from(_: NotCanonical) -> Self {
        Self::NotCanonical
    }
}

fn within(what: &'static str, size: usize, limit: usize) -> Result<(), TransactionError> {
    if size <= limit { Ok(()) } else { Err(TransactionError::TooLarge { what, size, limit }) }
}

#[derive(Clone, PartialEq, Message)]
struct BlobWire {
    #[prost(bytes = "vec", tag = "1")]
    namespace: Vec<u8>,
    #[prost(bytes = "bytes", tag = "2")]
    data: Bytes,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(message, repeated, tag = "1")]
    blobs: Vec<BlobWire>,
    #[prost(bytes = "bytes", tag = "2")]
    salt: Bytes,
    #[prost(uint64, tag = "3")]
    last_height: u64,
    #[prost(message, optional, tag = "4")]
    fee: Option<BlobWire>,
}

fn read_blob(bytes: Bytes) -> Result<Blob, TransactionError> {
    let mut fields = Fields(bytes);
    let (namespace, data) = (fields.bytes(1)?.unwrap_or_default(), fields.bytes(2)?.unwrap_or_default());
    fields.end()?;
    let namespace = if namespace[..] == Namespace::VALIDATORS.0 {
        Namespace::VALIDATORS
    } else {
        Namespace::from_bytes(&namespace)?
    };
    Ok(Blob::new(namespace, data)?)
}

impl Transaction {
    /// A transaction of these blobs, with no salt, last height or fee.
    pub fn new(blobs: Vec<Blob>) -> Self {
        Self { blobs, salt: Bytes::new(), last_height: None, fee: None }
    }

    /// The protobuf form.
    pub fn to_bytes(&self) -> Bytes {
        let blob =
            |blob: &Blob| BlobWire { namespace: blob.namespace().as_bytes().to_vec(), data: blob.data().clone() };
        let wire = Wire {
            blobs: self.blobs.iter().map(blob).collect(),
            salt: self.salt.clone(),
            last_height: self.last_height.unwrap_or(0),
            fee: self.fee.as_ref().map(blob),
        };
        [&[MARKER][..], &wire.encode_to_vec()].concat().into()
    }

    /// Reads either form, and holds it to the chain's limits. The blobs share `bytes`' memory.
    pub fn parse(bytes: &Bytes, limits: &Limits) -> Result<Self, TransactionError> {
        let transaction = match bytes.first() {
            Some(&commitment::MARKER) => return Err(TransactionError::Commitment),
            Some(&MARKER) => Self::from_protobuf(bytes.slice(1..))?,
            _ => Self::from_text(bytes)?,
        };
        for blob in &transaction.blobs {
            within("the size of a blob in bytes", blob.data().len(), limits.max_blob_bytes())?;
        }
        within("the size of the transaction in bytes", bytes.len(), limits.max_transaction_bytes())?;
        if transaction.blobs.len() > 1 || transaction.fee.is_some() {
            Body::new(std::slice::from_ref(&transaction), limits)?;
        }
        Ok(transaction)
    }

    fn from_text(bytes: &Bytes) -> Result<Self, TransactionError> {
        let at = bytes.iter().position(|&byte| byte == b'=').ok_or(TransactionError::NoSeparator)?;
        // Bytes that are not UTF-8 become U+FFFD, which no namespace may hold.
        let namespace = String::from_utf8_lossy(&bytes[..at]).parse()?;
        Ok(Self::new(vec![Blob::new(namespace, bytes.slice(at + 1..))?]))
    }

    fn from_protobuf(bytes: Bytes) -> Result<Self, TransactionError> {
        let (mut fields, mut blobs, mut count) = (Fields(bytes), Vec::new(), 0);
        while let Some(blob) = fields.bytes(1)? {
            count += 1;
            if count <= MAX_BLOBS {
                blobs.push(read_blob(blob)?);
            }
        }
        let salt = fields.bytes(2)?.unwrap_or_default();
        let last_height = fields.varint(3)?;
        let fee = fields.bytes(4)?.map(read_blob).transpose()?;
        fields.end()?;
        within("the number of blobs", count, MAX_BLOBS)?;
        within("the size of the salt in bytes", salt.len(), MAX_SALT_BYTES)?;
        if let Some(fee) = &fee {
            within("the number of blobs under one fee", count, MAX_FEE_CHILDREN)?;
            within("the size of the fee message in bytes", fee.data().len(), MAX_FEE_BYTES)?;
        }
        if blobs.is_empty() { Err(TransactionError::NoBlobs) } else { Ok(Self { blobs, salt, last_height, fee }) }
    }

    /// The namespace and share count of each blob as it is laid out, the fee last.
    pub(crate) fn footprint(&self) -> impl Iterator<Item = (Namespace, usize)> {
        let locators = self.blobs.len() * super::LOCATOR_SIZE;
        let fee =
            self.fee.iter().map(move |fee| (fee.namespace(), crate::da::share::count(fee.data().len() + locators)));
        self.blobs.iter().map(|blob| (blob.namespace(), blob.share_count())).chain(fee)
    }

    pub(crate) fn is_validator_change(&self) -> bool {
        matches!((&self.blobs[..], &self.fee), ([blob], None) if blob.namespace() == Namespace::VALIDATORS)
    }

    /// The shares that it takes, padding aside.
    pub(crate) fn share_count(&self) -> usize {
        self.footprint().map(|(_, shares)| shares).sum()
    }
}

#[cfg(test)]
mod tests;
