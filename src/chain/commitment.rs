//! The block commitment: transaction 0, which binds a square to the signed header of its own height.

use std::{fmt, str::FromStr};

use bytes::Bytes;
use prost::Message;

use super::{
    ChainProofError, Limits, State, VERSION,
    brief::Brief,
    strict::{Fields, NotCanonical},
};
use crate::da::{Hash, HashError, Square, SquareId, Width, merkle};

/// The first byte of a block commitment. UTF-8 text never has it.
pub(super) const MARKER: u8 = 0xC0;

/// No block has 2^32 transactions.
const MAX_AUNTS: usize = 32;

/// An account in the client-side applications: an ed25519 public key, written as 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
#[serde(into = "Hash", from = "Hash")]
pub struct Account(pub [u8; 32]);

impl From<Hash> for Account {
    fn from(hash: Hash) -> Self {
        Self(hash.0)
    }
}

impl From<Account> for Hash {
    fn from(account: Account) -> Self {
        Self(account.0)
    }
}

impl FromStr for Account {
    type Err = HashError;

    fn from_str(text: &str) -> Result<Self, HashError> {
        text.parse::<Hash>().map(Self::from)
    }
}

impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Hash(self.0).fmt(f)
    }
}

impl fmt::Debug for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// What a proposer claims about its block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockCommitment {
    /// The block's height.
    pub height: u64,
    /// The block's square.
    pub square: SquareId,
    /// Who collects the block's fees.
    pub fee_account: Option<Account>,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(uint32, tag = "1")]
    version: u32,
    #[prost(uint64, tag = "2")]
    height: u64,
    #[prost(uint32, tag = "3")]
    square_width: u32,
    #[prost(bytes = "vec", tag = "4")]
    data_root: Vec<u8>,
    #[prost(bytes = "vec", tag = "5")]
    fee_account: Vec<u8>,
}

impl BlockCommitment {
    /// The most bytes that a commitment takes.
    pub(crate) const MAX_SIZE: usize = 1 + 2 + 11 + 3 + 34 + 34;

    /// A commitment to `square` at `height`.
    pub fn new(height: u64, square: SquareId, fee_account: Option<Account>) -> Self {
        Self { height, square, fee_account }
    }

    /// Transaction 0.
    pub fn to_bytes(&self) -> Bytes {
        let wire = Wire {
            version: VERSION,
            height: self.height,
            square_width: self.square.width.get() as u32,
            data_root: self.square.data_root.0.to_vec(),
            fee_account: self.fee_account.map(|account| account.0.to_vec()).unwrap_or_default(),
        };
        [&[MARKER][..], &wire.encode_to_vec()].concat().into()
    }

    /// Reads a well-formed commitment.
    pub fn parse(bytes: &Bytes) -> Option<Self> {
        (bytes.first() == Some(&MARKER)).then(|| Self::from_fields(Fields(bytes.slice(1..))).ok())?
    }

    fn from_fields(mut fields: Fields) -> Result<Self, NotCanonical> {
        let hash = |bytes: Bytes| Hash::try_from(&bytes[..]).map_err(|_| NotCanonical);
        fields.varint(1)?.filter(|&version| version == u64::from(VERSION)).ok_or(NotCanonical)?;
        let height = fields.varint(2)?.ok_or(NotCanonical)?;
        let width = fields.varint(3)?.and_then(|k| Width::try_from(k).ok()).ok_or(NotCanonical)?;
        let data_root = hash(fields.bytes(4)?.ok_or(NotCanonical)?)?;
        let fee_account = fields.bytes(5)?.map(hash).transpose()?.map(Account::from);
        fields.end()?;
        Ok(Self { height, square: SquareId { width, data_root }, fee_account })
    }

    /// Whether it belongs in the history of a chain with these limits.
    pub(super) fn holds_messages(&self, limits: &Limits) -> bool {
        self.square.width <= limits.max_square_width && self.square.data_root != Square::empty_id().data_root
    }
}

/// The fields of a CometBFT header that proofs lead to. The caller vouches for them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct HeaderHashes {
    /// The header's height.
    pub height: u64,
    /// The root over the hashes of the block's transactions.
    pub data_hash: Hash,
    /// The hash of the state before the block.
    pub app_hash: Hash,
}

/// A committed block, as a verifier has established it: the square that its transaction 0 names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Block(pub(super) BlockCommitment);

impl Block {
    /// The block that a committed transaction 0 makes. Anything but a fitting commitment makes an empty one.
    pub(crate) fn decided(height: u64, first_transaction: Option<&Bytes>, limits: &Limits) -> Self {
        let commitment = first_transaction.and_then(BlockCommitment::parse);
        commitment.filter(|c| c.height == height && c.holds_messages(limits)).map_or_else(|| Self::empty(height), Self)
    }

    pub(crate) fn empty(height: u64) -> Self {
        Self(BlockCommitment::new(height, Square::empty_id(), None))
    }

    /// A block from our own store, where only verified ones go.
    pub(crate) fn from_stored(bytes: &[u8]) -> Option<Self> {
        BlockCommitment::parse(&Bytes::copy_from_slice(bytes)).map(Self)
    }

    pub(crate) fn to_bytes(self) -> Bytes {
        self.0.to_bytes()
    }

    /// The block's height.
    pub fn height(&self) -> u64 {
        self.0.height
    }

    /// The block's square.
    pub fn square(&self) -> SquareId {
        self.0.square
    }

    /// Who collects the block's fees.
    pub fn fee_account(&self) -> Option<Account> {
        self.0.fee_account
    }

    /// Whether the block holds no messages.
    pub fn is_empty(&self) -> bool {
        self.0.square == Square::empty_id()
    }
}

/// Transaction 0 with its path to `data_hash`: the value of `/commitment`.
#[derive(Clone, PartialEq, Message)]
pub struct CommitmentProof {
    /// Absent when the block has no transactions.
    #[prost(bytes = "bytes", optional, tag = "1")]
    pub(crate) tx: Option<Bytes>,
    /// From the leaf upward.
    #[prost(bytes = "vec", tag = "2")]
    pub(crate) aunts: Vec<u8>,
    /// The preimage of the header's `app_hash`, for the chain's limits.
    #[prost(bytes = "vec", tag = "3")]
    pub(crate) state: Vec<u8>,
    /// In place of a `tx` that is too long to be a commitment.
    #[prost(message, optional, tag = "4")]
    pub(crate) brief: Option<Brief>,
}

impl CommitmentProof {
    /// The same proof, of a bounded size whatever transaction 0 holds.
    pub(crate) fn in_brief(self) -> Self {
        match self.tx.as_deref().and_then(Brief::of) {
            Some(brief) => Self { tx: None, brief: Some(brief), ..self },
            None => self,
        }
    }

    /// Reads the compact form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ChainProofError> {
        Ok(Self::decode(bytes)?)
    }

    /// The compact form.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.encode_to_vec()
    }

    /// The block under a trusted header.
    pub fn verify(&self, header: &HeaderHashes) -> Result<Block, ChainProofError> {
        let aunts = Hash::split(&self.aunts)?;
        let first = match (&self.tx, &self.brief) {
            (tx, None) => tx.as_deref().map(Hash::of),
            (None, Some(brief)) => Some(brief.hash()?),
            (Some(_), Some(_)) => return Err(ChainProofError::Malformed("transaction 0 is given twice")),
        };
        // Putting every aunt on the right is what makes this the first transaction.
        let root = match first {
            Some(first) if aunts.len() <= MAX_AUNTS => {
                aunts.iter().fold(merkle::leaf(&first.0), |node, aunt| merkle::inner(&node, aunt))
            }
            None if aunts.is_empty() => merkle::empty_root(),
            _ => return Err(ChainProofError::Malformed("too many aunts")),
        };
        if root != header.data_hash {
            return Err(ChainProofError::WrongDataHash(header.height));
        }
        Ok(Block::decided(header.height, self.tx.as_ref(), &State::verify(&self.state, header)?.limits))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::testing::{commitment_at, header_over, state};

    #[test]
    fn the_commitments_bytes_are_pinned() {
        let square = SquareId { width: Width::MAX, data_root: Hash([7; 32]) };
        let expected = format!("c0080110ac021880042220{}", "07".repeat(32));
        assert_eq!(hex::encode(BlockCommitment::new(300, square, None).to_bytes()), expected);
        let largest = BlockCommitment::new(u64::MAX, square, Some(Account([1; 32])));
        assert_eq!(largest.to_bytes().len(), BlockCommitment::MAX_SIZE);
        assert_eq!(BlockCommitment::parse(&largest.to_bytes()), Some(largest));
    }

    #[test]
    fn a_commitment_counts_only_as_the_first_transaction() {
        let (real, planted) = (commitment_at(5, 1), commitment_at(5, 2));
        let txs = [real.to_bytes(), planted.to_bytes(), Bytes::from_static(b"ab=c")];
        let (header, tree) = header_over(5, &txs, state());
        let proof = |index: usize| CommitmentProof {
            tx: Some(txs[index].clone()),
            aunts: Hash::join(&tree.prove(index..index + 1)),
            state: state().to_bytes(),
            brief: None,
        };
        assert_eq!(proof(0).verify(&header), Ok(Block(real)));
        assert_eq!(proof(1).verify(&header), Err(ChainProofError::WrongDataHash(5)));
        let no_transactions = CommitmentProof { tx: None, aunts: vec![], ..proof(0) };
        assert_eq!(no_transactions.verify(&header), Err(ChainProofError::WrongDataHash(5)));
        assert_eq!(no_transactions.verify(&header_over(5, &[], state()).0), Ok(Block::empty(5)));
        let other_limits = State { limits: Limits::new(Width::MIN), ..state() }.to_bytes();
        assert_eq!(
            CommitmentProof { state: other_limits, ..proof(0) }.verify(&header),
            Err(ChainProofError::WrongAppHash(5))
        );
    }
}
