//! Proof that a transaction has landed, or that it never will.

use std::sync::atomic::AtomicUsize;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};

use crate::{
    chain::{BlobLocation, Query, Transaction, TxProof},
    client::{
        error::{ClientError, Result},
        reads::reader::Reader,
        transport::rpc::Rpc,
        view::sources::chain_error,
    },
    da::{Blob, Hash},
};

/// Where a transaction's blobs are proved to lie.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct Receipt {
    /// The block's height.
    pub height: u64,
    /// The transaction's hash.
    pub hash: Hash,
    /// In the transaction's order.
    pub blobs: Vec<BlobLocation>,
}

impl ClientError {
    /// Whether waiting longer for a receipt cannot help.
    pub(crate) fn ends_a_submit(&self) -> bool {
        self.is_final()
            || matches!(self, Self::Expired(_) | Self::Unsettled { .. } | Self::Unverified { .. } | Self::Pruned(_))
    }
}

/// A transaction on its way.
pub(super) struct Pending {
    pub(super) bytes: Bytes,
    pub(super) hash: Hash,
    pub(super) last_height: Option<u64>,
    blobs: Vec<(Blob, Hash)>,
    /// The sends that no node has answered with a refusal. Any of them may have arrived.
    pub(super) unrefused: AtomicUsize,
}

impl Pending {
    pub(super) fn new(transaction: &Transaction) -> Self {
        let bytes = transaction.to_bytes();
        let blobs = transaction.blobs.iter().map(|blob| (blob.clone(), blob.commitment())).collect();
        Self { hash: Hash::of(&bytes), bytes, last_height: transaction.last_height, blobs, unrefused: 0.into() }
    }

    /// Verifies that a block holds the transaction, and that its square holds each blob.
    pub(super) async fn receipt(&self, reader: &Reader, rpc: &Rpc) -> Result<Receipt> {
        let proof = TxProof::from_bytes(&rpc.query(&Query::Tx(self.hash)).await?).map_err(|error| rpc.lie(error))?;
        let (view, height) = (&reader.view, proof.height());
        view.refresh().await?;
        let signed = view.signed(height).await?;
        proof.verify(&signed.header.hashes(), &self.hash).map_err(|error| chain_error(rpc, error))?;
        view.ask_for_fraud().await?;
        view.check_not_void(height)?;
        let claims = proof.claimed_blobs().map_err(|error| rpc.lie(error))?;
        let Some(block) = signed.block(height).filter(|_| claims.len() >= self.blobs.len()) else {
            return Err(ClientError::Unavailable(format!(
                "block {height} holds the transaction, but its square is missing"
            )));
        };
        let check = |i: usize| {
            let ((blob, commitment), place) = (&self.blobs[i], claims[i].place);
            async move {
                if place.is_possible(block.square().width)
                    && reader.subtree_roots(&block, place).await?.0 == *commitment
                {
                    Ok(BlobLocation { namespace: blob.namespace(), commitment: *commitment, place })
                } else {
                    Err(rpc.lie("a blob is not where it says"))
                }
            }
        };
        let blobs = stream::iter(0..self.blobs.len()).map(check).buffered(8).try_collect().await?;
        Ok(Receipt { height, hash: self.hash, blobs })
    }

    /// That a transaction is unknown is only a server's word. Reading every block that could hold it is proof.
    /// Those are the `lifetime` blocks up to its last height.
    pub(super) async fn settle_expired(&self, reader: &Reader, lifetime: u64) -> Result<Receipt> {
        let (Some(last), Some((blob, commitment))) = (self.last_height, self.blobs.first()) else {
            return Err(ClientError::NotFound("the transaction has no last height".into()));
        };
        let mut from = last.saturating_sub(lifetime) + 1;
        while from <= last {
            let page = reader.range(blob.namespace(), from..=last).await?;
            if let Some(block) =
                page.blocks.iter().find(|block| block.blobs.iter().any(|found| found.commitment() == *commitment))
            {
                return Err(ClientError::Unsettled { hash: self.hash, height: block.height });
            }
            from = page.last_height + 1;
        }
        Err(ClientError::Expired(self.hash))
    }
}
