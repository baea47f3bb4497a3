//! From a block's transactions to its square, and the paper's `blockValid`.

use std::ops::Range;

use bytes::Bytes;
use rayon::prelude::*;

use super::{Account, BlobLocation, BlockCommitment, Limits, Transaction, TransactionError};
use crate::da::{Blob, Buffers, Layout, LayoutError, Namespace, Square, SquareId};

/// A fee's locator for one child: its first share and its share count, as big-endian u32.
pub(crate) const LOCATOR_SIZE: usize = 8;

/// Why `blockValid` is false.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidBlock {
    /// The first transaction is missing, or is not a commitment for this height.
    #[error("transaction 0 is not a well-formed commitment for this height")]
    NoCommitment,
    /// Another transaction is malformed or too large.
    #[error("transaction {index}: {cause}")]
    Transaction {
        /// Its position in the block.
        index: usize,
        /// What is wrong with it.
        cause: TransactionError,
    },
    /// The blobs overflow the largest square.
    #[error(transparent)]
    Overfull(#[from] LayoutError),
    /// The transactions give another square than the commitment names.
    #[error("the commitment names width {} and data root {}, but the transactions give {} and {}",
        .claimed.width, .claimed.data_root, .built.width, .built.data_root)]
    WrongSquare {
        /// What transaction 0 names.
        claimed: SquareId,
        /// What the transactions give.
        built: SquareId,
    },
    /// Its references add up to this many bytes, which no square holds.
    #[error("its references name {0} bytes, which is more than any square holds")]
    NamesTooMuch(usize),
    /// The bytes of this many of its detached transactions could not be had.
    #[error("the bytes of {0} of its detached transactions could not be had")]
    NotHad(usize),
}

/// The blobs of the transactions after the commitment, laid out.
#[derive(Debug)]
pub(crate) struct Body {
    /// In block order, each fee after its children and with their locators.
    blobs: Vec<Blob>,
    /// Which of them belong to each transaction.
    owners: Vec<Range<usize>>,
    layout: Layout,
}

impl Body {
    pub(crate) fn new(transactions: &[Transaction], limits: &Limits) -> Result<Self, LayoutError> {
        let layout = Layout::of_sizes(
            &transactions.iter().flat_map(Transaction::footprint).collect::<Vec<_>>(),
            limits.max_square_width,
        )?;
        let (mut blobs, mut owners) =
            (Vec::with_capacity(layout.places().len()), Vec::with_capacity(transactions.len()));
        for transaction in transactions {
            let first = blobs.len();
            blobs.extend_from_slice(&transaction.blobs);
            if let Some(fee) = &transaction.fee {
                let children = layout.places()[first..blobs.len()].iter();
                blobs.push(
                    fee.followed_by(children.flat_map(|place| [place.index, place.shares]).flat_map(u32::to_be_bytes)),
                );
            }
            owners.push(first..blobs.len());
        }
        Ok(Self { blobs, owners, layout })
    }

    /// `transactions` are those after the commitment.
    pub(crate) fn parse(transactions: &[Bytes], limits: &Limits) -> Result<Self, InvalidBlock> {
        let parse = |(before, bytes)| {
            Transaction::parse(bytes, limits).map_err(|cause| InvalidBlock::Transaction { index: before + 1, cause })
        };
        let parsed: Result<Vec<_>, _> = transactions.par_iter().with_min_len(1024).enumerate().map(parse).collect();
        Ok(Self::new(&parsed?, limits)?)
    }

    /// The blobs of one namespace, in the square's order.
    pub(crate) fn blobs_in(&self, namespace: Namespace) -> impl Iterator<Item = &Blob> {
        self.blobs.iter().filter(move |blob| blob.namespace() == namespace)
    }

    pub(crate) fn square(&self, buffers: Buffers) -> Square {
        Square::from_layout(&self.blobs, &self.layout, buffers)
    }

    /// The blobs of each transaction, in this body's `square`.
    pub(crate) fn locations(&self, square: &Square) -> Vec<Vec<BlobLocation>> {
        let (places, commitments) = (self.layout.places(), square.commitments(self.layout.places()));
        let location = |i: usize| BlobLocation {
            namespace: self.blobs[i].namespace(),
            commitment: commitments[i],
            place: places[i],
        };
        self.owners.iter().map(|blobs| blobs.clone().map(location).collect()).collect()
    }
}

impl BlockCommitment {
    /// Splits a proposed block into its commitment and the other transactions.
    pub(crate) fn split(height: u64, transactions: &[Bytes]) -> Result<(Self, &[Bytes]), InvalidBlock> {
        let (first, rest) = transactions.split_first().ok_or(InvalidBlock::NoCommitment)?;
        Ok((
            Self::parse(first).filter(|commitment| commitment.height == height).ok_or(InvalidBlock::NoCommitment)?,
            rest,
        ))
    }

    pub(crate) fn check(&self, square: &Square) -> Result<(), InvalidBlock> {
        let (claimed, built) = (self.square, square.id());
        if claimed == built { Ok(()) } else { Err(InvalidBlock::WrongSquare { claimed, built }) }
    }
}

/// The paper's `blockValid`, by the simplistic rule: the block's transactions give the square that
/// its commitment names. No payload, signature or fee is looked at.
///
/// Give each detached transaction whole, in the place of its reference.
pub fn block_valid(height: u64, transactions: &[Bytes], limits: &Limits) -> Result<Square, InvalidBlock> {
    let (commitment, rest) = BlockCommitment::split(height, transactions)?;
    let square = Body::parse(rest, limits)?.square(Buffers::default());
    commitment.check(&square).map(|()| square)
}

/// The valid block of these transactions, in this order: its commitment followed by them, and its square.
pub fn build_block(
    height: u64,
    transactions: &[Bytes],
    limits: &Limits,
    fee_account: Option<Account>,
) -> Result<(Vec<Bytes>, Square), InvalidBlock> {
    let square = Body::parse(transactions, limits)?.square(Buffers::default());
    let commitment = BlockCommitment::new(height, square.id(), fee_account).to_bytes();
    Ok(([&[commitment], transactions].concat(), square))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::da::{
        BlobProof, Place,
        testing::{blob, ns},
    };

    #[test]
    fn a_fee_is_laid_out_with_the_place_of_each_child() {
        // The locators push this fee into a second share.
        let fee = blob(2, 470);
        let mut paying = Transaction::new(vec![blob(3, 40_000), blob(1, 500)]);
        paying.fee = Some(fee.clone());
        let other = Transaction::new(vec![blob(1, 1)]);
        let body = Body::parse(&[other.to_bytes(), paying.to_bytes()], &Limits::default()).unwrap();
        let square = body.square(Buffers::default());
        let blobs = &body.locations(&square)[1];
        assert_eq!(
            blobs.iter().map(|blob| blob.place).collect::<Vec<_>>(),
            [(6, 83), (1, 2), (3, 2)].map(|(i, n)| Place::new(i, n))
        );
        let found =
            BlobProof::new(&square, blobs[2].place).unwrap().verify(&square.id(), ns(2), &blobs[2].commitment).unwrap();
        assert_eq!(found.data()[..], [&fee.data()[..], &[0, 0, 0, 6, 0, 0, 0, 83, 0, 0, 0, 1, 0, 0, 0, 2]].concat());
    }
}
