//! Answers to queries, from the store alone.

mod json;
mod ration;
mod refusals;
mod stored;

use std::{num::NonZeroUsize, sync::Arc};

use lru::LruCache;
use parking_lot::Mutex;
use prost::Message;

use ration::Ration;
use refusals::{Result, no_chain, refusal};
use stored::Stored;

use crate::{
    chain::{
        Block, BlockRef, Params, Query, QueryCode, TxProof,
        answers::{RangeAnswer, RangeEntry, TxHashes},
        tx_proof::data_tree,
    },
    da::{Cell, Hash, NamespaceProof, Roots, SampleProofs, SquareId, merkle, pack::Shares},
    store::ledger::{BlockRecord, LedgerStore, Tip},
};

/// A `/range` answer ends once it has this many bytes.
const RANGE_BYTES: usize = 1 << 20;

pub(crate) struct Answer {
    pub(crate) value: Vec<u8>,
    /// The block that the answer is about.
    pub(crate) height: u64,
}

pub(crate) struct Queries {
    store: Arc<LedgerStore>,
    ration: Ration,
    roots: Mutex<LruCache<(u64, SquareId), Arc<Roots>>>,
    /// Trees over transaction hashes: everyone who waits for a block asks for their proof at once.
    data_trees: Mutex<LruCache<u64, Arc<merkle::Tree>>>,
}

impl Queries {
    pub(crate) fn new(store: Arc<LedgerStore>, rationed: bool) -> Self {
        const KEPT: NonZeroUsize = NonZeroUsize::new(16).unwrap();
        Self {
            store,
            ration: Ration::new(rationed),
            roots: Mutex::new(LruCache::new(KEPT)),
            data_trees: Mutex::new(LruCache::new(KEPT)),
        }
    }

    pub(crate) fn answer(&self, path: &str) -> Result<Answer> {
        let (path, as_json) =
            path.trim_start_matches('/').strip_prefix("json/").map_or((path, false), |rest| (rest, true));
        let query: Query = path.parse()?;
        let tip = self.store.view().ok_or_else(no_chain)?;
        let (height, value) = if as_json { json::answer(self, &tip, &query)? } else { self.compact(&tip, &query)? };
        self.ration.charge_for_sending(value.len());
        Ok(Answer { height, value })
    }

    /// The validators are known only this far: a node that has gone ahead has not applied the changes on the way.
    fn committed_tip(&self) -> Result<Arc<Tip>> {
        self.store.tip().ok_or_else(no_chain)
    }

    fn compact(&self, tip: &Tip, query: &Query) -> Result<(u64, Vec<u8>)> {
        let in_square = |block: &BlockRef, value: &dyn Fn(&Stored) -> Result<Vec<u8>>| {
            let stored = self.stored(self.record(tip, block)?.block)?;
            Ok((stored.block.height(), value(&stored)?))
        };
        match query {
            Query::Params => Ok((tip.height, self.params(tip).encode_to_vec())),
            Query::Validators => self.committed_tip().map(|tip| (tip.height, tip.validators.to_bytes())),
            Query::Commitment(block) => {
                self.commitment(tip, block).map(|(record, proof)| (record.block.height(), proof.to_bytes()))
            }
            Query::Roots(block) => in_square(block, &|stored| Ok(stored.roots.to_bytes())),
            Query::Namespace(block, namespace, row) => in_square(block, &|stored| {
                Ok(stored.namespace(namespace, *row, NamespaceProof::PAGE_SHARES)?.to_bytes())
            }),
            Query::Samples(block, cells) => {
                self.samples(tip, block, cells).map(|(height, proofs)| (height, proofs.to_bytes()))
            }
            Query::Blob(block, namespace, commitment, from) => {
                in_square(block, &|stored| Ok(stored.blob(namespace, commitment, *from)?.1.to_bytes()))
            }
            Query::Subtrees(block, place) => in_square(block, &|stored| Ok(stored.subtrees(*place)?.to_bytes())),
            Query::Rows(block, from) => in_square(block, &|stored| {
                Ok(Shares::pack(&stored.original_rows(*from)?.0).unwrap_or_default().encode_to_vec())
            }),
            Query::Row(block, index) => in_square(block, &|stored| Ok(stored.row(*index)?.to_bytes())),
            Query::Tx(hash) => self.transaction(tip, hash).map(|proof| (proof.height, proof.encode_to_vec())),
            Query::Txs(block, from) => {
                self.transactions(tip, block, *from).map(|(height, page)| (height, page.encode_to_vec()))
            }
            Query::History(block, from, to) => {
                self.history(tip, block, *from, *to).map(|(height, proof)| (height, proof.to_bytes()))
            }
            Query::Fraud(from, to) => Ok(self.store.fraud(*from, *to)?.unwrap_or_default()),
            Query::Header(block) => self.header(tip, block),
            Query::Range(from, to, namespace) => {
                let (entries, last_height) = self.range(tip, *from, *to, |stored| {
                    let proof = stored.namespace(namespace, 0, NamespaceProof::PAGE_SHARES)?.to_bytes();
                    Ok((proof.len(), RangeEntry { height: stored.block.height(), proof: proof.into() }))
                })?;
                Ok((last_height, RangeAnswer { blocks: entries, last_height }.encode_to_vec()))
            }
        }
    }

    fn params(&self, tip: &Tip) -> Params {
        let committed = self.store.tip();
        let committed = committed.as_deref().unwrap_or(tip);
        let next = committed.planned.as_ref().map(|planned| planned.to);
        Params {
            rules: committed.rules.version,
            next_rules: next.map_or(0, |next| next.version),
            next_rules_height: next.map_or(0, |next| next.height),
            max_square_width: tip.limits.max_square_width.get() as u32,
            max_blob_bytes: tip.limits.max_blob_bytes() as u64,
            max_transaction_bytes: tip.limits.max_transaction_bytes() as u64,
            earliest_height: tip.earliest,
            latest_height: tip.height,
            chain_id: tip.chain_id.clone(),
            initial_height: tip.initial_height,
        }
    }

    fn record(&self, tip: &Tip, block: &BlockRef) -> Result<BlockRecord> {
        let height = match block {
            BlockRef::Height(height) => *height,
            BlockRef::Latest => tip.height.max(tip.initial_height),
            BlockRef::Hash(hash) => self
                .store
                .height_of(hash)?
                .ok_or_else(|| refusal(QueryCode::NotFound, "this node has no header with that hash"))?,
        };
        self.store.block(height)?.ok_or_else(|| self.why_not(tip, height))
    }

    fn header(&self, tip: &Tip, block: &BlockRef) -> Result<(u64, Vec<u8>)> {
        let height = self.record(tip, block)?.block.height();
        let elsewhere =
            || refusal(QueryCode::NotFound, "this block came through CometBFT, whose /commit has its header");
        Ok((height, self.store.signed_header(height)?.ok_or_else(elsewhere)?))
    }

    fn stored(&self, block: Block) -> Result<Stored<'_>> {
        self.check_not_convicted(&block)?;
        let (rows, key) = (self.store.square(block), (block.height(), block.square()));
        let kept = self.roots.lock().get(&key).cloned();
        let roots = match kept {
            Some(roots) => roots,
            None => Arc::new(rows.roots()?.ok_or_else(|| self.unavailable(&block))?),
        };
        self.roots.lock().put(key, roots.clone());
        Ok(Stored { block, rows, roots, ration: &self.ration })
    }

    fn commitment(&self, tip: &Tip, block: &BlockRef) -> Result<(BlockRecord, crate::chain::CommitmentProof)> {
        let record = self.record(tip, block)?;
        let too_large = || {
            refusal(
                QueryCode::Unavailable,
                "transaction 0 is withheld, or too large to send; /history tells what that height held",
            )
        };
        Ok((record, self.store.commitment_proof(record.block.height())?.ok_or_else(too_large)?))
    }

    /// Reads the sampled rows and nothing else, not even the roots.
    fn samples(&self, tip: &Tip, block: &BlockRef, cells: &[Cell]) -> Result<(u64, SampleProofs)> {
        let block = self.record(tip, block)?.block;
        self.check_not_convicted(&block)?;
        let width = block.square().width;
        if let Some(cell) = cells.iter().find(|cell| !cell.is_within(width)) {
            let message =
                format!("cell {cell} is outside the square, whose rows and columns are 0 to {}", width.extended() - 1);
            return Err(refusal(QueryCode::BadRequest, message));
        }
        let rows = self.store.square(block);
        match SampleProofs::prove(&rows, cells) {
            Err(_) if !rows.is_stored()? => Err(self.unavailable(&block)),
            proofs => Ok((block.height(), proofs?)),
        }
    }

    fn transaction(&self, tip: &Tip, hash: &Hash) -> Result<TxProof> {
        let unknown = || refusal(QueryCode::NotFound, "no block that this node keeps holds that transaction");
        let found = self.store.transaction(hash)?.ok_or_else(unknown)?;
        if found.height < tip.earliest {
            return Err(self.why_not(tip, found.height));
        }
        let kept = self.data_trees.lock().get(&found.height).cloned();
        let tree = match kept {
            Some(tree) => tree,
            None => Arc::new(data_tree(&self.store.transaction_hashes(found.height)?.ok_or_else(unknown)?)),
        };
        self.data_trees.lock().put(found.height, tree.clone());
        let index = Some(found.index as usize).filter(|&index| index < tree.size()).ok_or_else(unknown)?;
        Ok(TxProof { total: tree.size() as u32, path: Hash::join(&tree.prove(index..index + 1)), ..found })
    }

    fn transactions(&self, tip: &Tip, block: &BlockRef, from: u32) -> Result<(u64, TxHashes)> {
        let (record, proof) = self.commitment(tip, block)?;
        let height = record.block.height();
        let all = match self.store.transaction_hashes(height)? {
            Some(all) => all,
            None if proof.aunts.is_empty() => Vec::from_iter(proof.tx.map(|tx| Hash::of(&tx))),
            None => {
                return Err(refusal(
                    QueryCode::Unavailable,
                    format!("this node does not have the body of block {height}"),
                ));
            }
        };
        let rest = all.get(from as usize..).unwrap_or_default();
        self.ration.draw(rest.len() / 16)?;
        Ok((height, TxHashes { total: all.len() as u32, hashes: Hash::join(&rest[..rest.len().min(TxHashes::PAGE)]) }))
    }

    fn history(&self, tip: &Tip, block: &BlockRef, from: u64, to: u64) -> Result<(u64, crate::chain::HistoryProof)> {
        let header = self.record(tip, block)?;
        let height = header.block.height();
        if from >= height {
            return Err(refusal(
                QueryCode::BadRequest,
                format!("header {height} commits only to the heights below it"),
            ));
        }
        if height > tip.height || !header.has_header() {
            return Err(refusal(
                QueryCode::Unavailable,
                format!("this node does not have the history under header {height}"),
            ));
        }
        let pruned = || refusal(QueryCode::Pruned, format!("this node's history does not reach back to height {from}"));
        Ok((height, self.store.prove_history(&header, from, to)?.ok_or_else(pruned)?))
    }

    /// `entry`, which gives a size and a value, of each block with messages from `from` on; and the last height covered.
    fn range<T>(
        &self,
        tip: &Tip,
        from: u64,
        to: u64,
        entry: impl Fn(&Stored) -> Result<(usize, T)>,
    ) -> Result<(Vec<T>, u64)> {
        let (from, to) = (from.max(tip.initial_height), to.min(tip.height));
        if from < tip.earliest || from > tip.height {
            return Err(self.why_not(tip, from));
        }
        self.ration.draw(RANGE_BYTES / crate::da::SHARE_SIZE)?;
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for block in self.store.blocks_with_messages(from) {
            let block = block?;
            if block.height() > to {
                break;
            }
            let has_room = bytes < RANGE_BYTES && entries.len() < RangeAnswer::MAX_BLOCKS;
            // The answer ends before a block that is not available: it never skips one.
            match has_room.then(|| self.stored(block).and_then(|stored| entry(&stored))) {
                Some(Ok((size, value))) => {
                    bytes += size;
                    entries.push(value);
                }
                Some(Err(refusal)) if block.height() == from => return Err(refusal),
                _ => return Ok((entries, block.height() - 1)),
            }
        }
        Ok((entries, to))
    }
}
