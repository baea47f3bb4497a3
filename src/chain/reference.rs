//! What stands in a block for a transaction that travels beside CometBFT.

use bytes::Bytes;

use super::{InvalidBlock, Limits, rules};
use crate::da::{Hash, SHARE_SIZE};

/// UTF-8 text never has this byte.
const MARKER: u8 = 0xF5;

/// Format: `0xF5`, the transaction's hash, and its length as a big-endian u32.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Reference {
    pub(crate) hash: Hash,
    length: u32,
}

impl Reference {
    pub(crate) const SIZE: usize = 1 + 32 + 4;
    /// A shorter transaction stays inline. This bounds how many a block can name.
    pub(crate) const SHORTEST: usize = 16 << 10;

    /// `None` if no chain lets a transaction of this length be detached.
    pub(crate) fn new(hash: Hash, length: usize) -> Option<Self> {
        let lengths = Self::SHORTEST..=Limits::default().max_transaction_bytes();
        lengths.contains(&length).then_some(Self { hash, length: length as u32 })
    }

    pub(crate) fn of(transaction: &[u8]) -> Option<Self> {
        Self::new(Hash::of(transaction), transaction.len())
    }

    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let (hash, length) = bytes.strip_prefix(&[MARKER])?.split_first_chunk()?;
        Self::new(Hash(*hash), u32::from_be_bytes(length.try_into().ok()?) as usize)
    }

    /// Under the first rules, nothing is a reference.
    pub(crate) fn under(rules: u64, bytes: &[u8]) -> Option<Self> {
        Self::parse(bytes).filter(|_| rules >= rules::DETACHING)
    }

    pub(crate) fn to_bytes(self) -> Bytes {
        [&[MARKER][..], &self.hash.0, &self.length.to_be_bytes()].concat().into()
    }

    pub(crate) fn length(self) -> usize {
        self.length as usize
    }

    /// Its own hash, which is what `data_hash` covers.
    pub(crate) fn leaf(self) -> Hash {
        Hash::of(&self.to_bytes())
    }

    /// The most that the references of one block may add up to. What fits a square is never as long.
    pub(crate) fn most_in_a_block(limits: &Limits) -> usize {
        2 * limits.max_square_width.shares() * SHARE_SIZE
    }

    /// The references among a block's transactions, in their order.
    pub(crate) fn all_in(transactions: &[Bytes], rules: u64, limits: &Limits) -> Result<Vec<Self>, InvalidBlock> {
        let all: Vec<_> = transactions.iter().filter_map(|bytes| Self::under(rules, bytes)).collect();
        let named = all.iter().map(|reference| reference.length()).sum();
        if named <= Self::most_in_a_block(limits) { Ok(all) } else { Err(InvalidBlock::NamesTooMuch(named)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn its_bytes_are_pinned_and_nothing_near_them_is_one() {
        let reference = Reference::new(Hash([7; 32]), 1_000_000).unwrap();
        let bytes = reference.to_bytes();
        assert_eq!(hex::encode(&bytes), format!("f5{}000f4240", "07".repeat(32)));
        assert_eq!([1, 2].map(|rules| Reference::under(rules, &bytes)), [None, Some(reference)]);
        let with_length = |length: u32| [&bytes[..33], &length.to_be_bytes()].concat();
        let near = [bytes[..36].to_vec(), [&bytes[..], &[0]].concat(), with_length(16_383), with_length(u32::MAX)];
        assert_eq!(near.map(|bytes| Reference::parse(&bytes)), [None; 4]);
    }
}
