//! Proof that a transaction is too long to be a block commitment, without the transaction.
//!
//! SHA-256 ends by hashing its input's length. So its state before the last partial block, that block and the
//! length give the hash, and no short input can be passed off as a long one without a collision in the
//! compression function.

use prost::Message;
use sha2::block_api::compress256;

use super::ChainProofError;
use crate::da::Hash;

/// A transaction of up to this many bytes is always given whole. No commitment comes near it.
const LONGEST_WHOLE: u64 = 64 << 10;
const BLOCK: usize = 64;
/// From FIPS 180-4.
const INITIAL: [u32; 8] =
    [0x6A09_E667, 0xBB67_AE85, 0x3C6E_F372, 0xA54F_F53A, 0x510E_527F, 0x9B05_688C, 0x1F83_D9AB, 0x5BE0_CD19];

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Brief {
    /// SHA-256's eight words after the transaction's whole blocks.
    #[prost(fixed32, repeated, tag = "1")]
    state: Vec<u32>,
    /// The bytes after those blocks.
    #[prost(bytes = "vec", tag = "2")]
    tail: Vec<u8>,
    #[prost(uint64, tag = "3")]
    length: u64,
}

impl Brief {
    /// `None` for a transaction that is short enough to give whole.
    pub(super) fn of(transaction: &[u8]) -> Option<Self> {
        let length = transaction.len() as u64;
        if length <= LONGEST_WHOLE {
            return None;
        }
        let ((blocks, tail), mut state) = (transaction.as_chunks::<BLOCK>(), INITIAL);
        compress256(&mut state, blocks);
        Some(Self { state: state.into(), tail: tail.into(), length })
    }

    /// The transaction's hash.
    pub(super) fn hash(&self) -> Result<Hash, ChainProofError> {
        let malformed = || ChainProofError::Malformed("not the end of a long transaction");
        let mut state: [u32; 8] = self.state[..].try_into().map_err(|_| malformed())?;
        let bits = self.length.checked_mul(8).ok_or_else(malformed)?;
        if self.length <= LONGEST_WHOLE || self.tail.len() as u64 != self.length % BLOCK as u64 {
            return Err(malformed());
        }
        let mut last = [&self.tail[..], &[0x80]].concat();
        last.resize((last.len() + 8).next_multiple_of(BLOCK) - 8, 0);
        last.extend(bits.to_be_bytes());
        compress256(&mut state, last.as_chunks().0);
        Ok(state.map(u32::to_be_bytes).as_flattened().try_into()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_the_hash_at_every_length_of_the_last_block_and_binds_the_length() {
        let bytes: Vec<_> = (0..LONGEST_WHOLE + 130).map(|at| at as u8).collect();
        assert_eq!(Brief::of(&bytes[..LONGEST_WHOLE as usize]), None);
        for length in LONGEST_WHOLE as usize + 1..bytes.len() {
            let (brief, hash) = (Brief::of(&bytes[..length]).unwrap(), Hash::of(&bytes[..length]));
            assert_eq!(brief.hash(), Ok(hash));
            assert_ne!(Brief { length: brief.length + 64, ..brief }.hash(), Ok(hash));
        }
    }

    #[test]
    fn a_short_transaction_cannot_be_given_in_brief() {
        assert!(Brief { state: INITIAL.into(), tail: b"short".into(), length: 5 }.hash().is_err());
    }
}
