//! Where each transaction was committed, and the detached ones given back out of their squares.

use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use rocksdb::WriteBatch;

use super::{LedgerStore, TXS, squares::Catalog};
use crate::{
    chain::{BlobLocation, Reference, TxProof, seams::Seams, tx_proof::LocationWire},
    da::{Hash, Square},
    store::db::{Result, damaged},
};

/// A block's transactions as CometBFT has them, transaction 0 included.
#[derive(Default, Clone, Copy)]
pub(crate) struct Listing<'a> {
    pub(crate) hashes: &'a [Hash],
    /// Each with its position in the block, in that order.
    pub(crate) references: &'a [(usize, Reference)],
}

/// What a block's transactions give, once all of them are at hand.
pub(crate) struct Contents {
    pub(crate) square: Arc<Square>,
    /// Of each transaction after the first.
    pub(crate) blobs: Vec<Vec<BlobLocation>>,
    /// Of each detached one, by its hash.
    pub(crate) seams: Vec<(Hash, Seams)>,
}

impl Contents {
    pub(super) fn catalog(&self) -> Catalog {
        self.blobs.iter().flatten().map(|blob| (blob.place, blob.commitment)).collect()
    }
}

fn seams_key(hash: &Hash) -> Vec<u8> {
    [&hash.0[..], b"S"].concat()
}

impl LedgerStore {
    /// A detached transaction is found by its own hash, and by its reference's. What `is_wanted` refuses is left out.
    pub(super) fn put_transactions(
        &self,
        batch: &mut WriteBatch,
        height: u64,
        Listing { hashes, references }: Listing,
        contents: Option<&Contents>,
        is_wanted: impl Fn(&Hash) -> Result<bool>,
    ) -> Result<()> {
        let family = self.db.family(TXS)?;
        if hashes.len() > 1 {
            batch.put_cf(family, height.to_be_bytes(), Hash::join(hashes));
        }
        let named = references.iter().map(|(index, reference)| (&reference.hash, *index));
        // In key order, each insert starts where the last one ended.
        let mut sorted: Vec<_> = hashes.iter().zip(0usize..).chain(named).filter(|(_, index)| *index > 0).collect();
        sorted.sort_unstable();
        for (hash, index) in sorted {
            if !is_wanted(hash)? {
                continue;
            }
            let blobs = contents.and_then(|contents| contents.blobs.get(index - 1));
            let reference = references.binary_search_by_key(&index, |(index, _)| *index).ok();
            let record = TxProof {
                height,
                index: index as u32,
                blobs: blobs.into_iter().flatten().map(LocationWire::from).collect(),
                reference: reference.map(|at| references[at].1.to_bytes()).unwrap_or_default(),
                ..TxProof::default()
            };
            batch.put_cf(family, hash.0, record.encode_to_vec());
        }
        for (hash, seams) in contents.iter().flat_map(|contents| &contents.seams) {
            batch.put_cf(family, seams_key(hash), seams.encode_to_vec());
        }
        Ok(())
    }

    /// Those that a later block holds again stay.
    pub(super) fn forget_transactions(&self, batch: &mut WriteBatch, height: u64) -> Result<()> {
        let family = self.db.family(TXS)?;
        let last_here = |hash: &Hash| Ok(self.transaction(hash)?.filter(|last| last.height == height));
        for hash in self.transaction_hashes(height)?.into_iter().flatten() {
            let Some(record) = last_here(&hash)? else { continue };
            batch.delete_cf(family, hash.0);
            if let Some(reference) = Reference::parse(&record.reference) {
                batch.delete_cf(family, seams_key(&reference.hash));
                if last_here(&reference.hash)?.is_some() {
                    batch.delete_cf(family, reference.hash.0);
                }
            }
        }
        batch.delete_cf(family, height.to_be_bytes());
        Ok(())
    }

    /// Where a transaction was last committed. The proof's `total` and `path` are left empty.
    pub(crate) fn transaction(&self, hash: &Hash) -> Result<Option<TxProof>> {
        let bytes = self.db.get_in(TXS, hash.0)?;
        bytes.map(|bytes| TxProof::decode(&*bytes).map_err(|_| damaged(format!("transaction {hash}")))).transpose()
    }

    /// The last block that held a transaction of this length, whole or by its reference.
    pub(crate) fn last_holder(&self, hash: &Hash, length: usize) -> Result<Option<u64>> {
        // Of the blocks before a state sync, only the references' own hashes are known.
        let by_reference = Reference::new(*hash, length).map(|reference| self.transaction(&reference.leaf()));
        let records = self.transaction(hash)?.into_iter().chain(by_reference.transpose()?.flatten());
        Ok(records.map(|record| record.height).max())
    }

    /// The hashes of a block's transactions, if it has any but the first.
    pub(crate) fn transaction_hashes(&self, height: u64) -> Result<Option<Vec<Hash>>> {
        let bytes = self.db.get_in(TXS, height.to_be_bytes())?;
        bytes
            .map(|bytes| Hash::split(&bytes).map_err(|_| damaged(format!("the transactions of block {height}"))))
            .transpose()
    }

    /// A committed detached transaction, if this node has had its bytes and still keeps its square.
    pub(crate) fn detached(&self, reference: &Reference) -> Result<Option<Bytes>> {
        let Some((seams, record)) =
            self.db.get_in(TXS, seams_key(&reference.hash))?.zip(self.transaction(&reference.leaf())?)
        else {
            return Ok(None);
        };
        let unreadable = || damaged(format!("transaction {}", reference.hash));
        let seams = Seams::decode(&*seams).map_err(|_| unreadable())?;
        let locations = record.claimed_blobs().map_err(|_| unreadable())?;
        let (Some(locations), Some(block)) = (locations.get(..seams.blob_count()), self.block(record.height)?) else {
            return Ok(None);
        };
        let square = self.square(block.block);
        let blobs: Result<Option<Vec<_>>> = locations.iter().map(|location| square.blob(location.place)).collect();
        match blobs {
            // It has been pruned meanwhile.
            Err(_) if !square.is_stored()? => Ok(None),
            blobs => Ok(Some(seams.join(&blobs?.ok_or_else(unreadable)?))),
        }
    }
}
