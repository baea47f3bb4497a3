//! A transaction without its blobs' data. With the square, which holds that data, it gives the transaction back.

use bytes::Bytes;
use prost::Message;

use super::Transaction;
use crate::da::Blob;

/// The bytes before each blob's data, and those after the last.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Seams {
    #[prost(bytes = "vec", repeated, tag = "1")]
    pieces: Vec<Vec<u8>>,
}

impl Seams {
    /// `transaction` was parsed from `bytes`, so its blobs lie in that memory.
    pub(crate) fn of(bytes: &Bytes, transaction: &Transaction) -> Option<Self> {
        let (mut pieces, mut end) = (Vec::new(), 0);
        for data in transaction.blobs.iter().map(Blob::data) {
            let start = data.as_ptr().addr().checked_sub(bytes.as_ptr().addr())?;
            pieces.push(bytes.get(end..start)?.to_vec());
            end = start + data.len();
        }
        pieces.push(bytes.get(end..)?.to_vec());
        Some(Self { pieces })
    }

    pub(crate) fn blob_count(&self) -> usize {
        self.pieces.len().saturating_sub(1)
    }

    pub(crate) fn join(&self, blobs: &[Blob]) -> Bytes {
        let data = blobs.iter().map(|blob| &blob.data()[..]).chain([&[][..]]);
        self.pieces.iter().zip(data).flat_map(|(piece, data)| [&piece[..], data]).collect::<Vec<_>>().concat().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{chain::Limits, da::testing::blob};

    #[test]
    fn either_form_is_given_back_byte_for_byte_from_little_more_than_its_blobs() {
        let mut paying = Transaction::new(vec![blob(3, 40_000), blob(1, 1), blob(3, 40_000)]);
        (paying.fee, paying.salt, paying.last_height) = (Some(blob(2, 200)), "salt".into(), Some(9));
        for bytes in [paying.to_bytes(), Bytes::from(format!("myapp=={}", "x".repeat(20_000)))] {
            let transaction = Transaction::parse(&bytes, &Limits::default()).unwrap();
            let seams = Seams::of(&bytes, &transaction).unwrap();
            assert!(seams.encoded_len() < 500);
            assert_eq!(seams.join(&transaction.blobs), bytes);
        }
    }
}
