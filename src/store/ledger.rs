//! A node's store: the consensus state, each block's record, the history, and the squares.
//!
//! Format 2. It adds to format 1 the tip's rules, `T`, `D`, `reached`, both `genesis` keys, and all that concerns
//! detached transactions, the folder `votes` included. Numbers in keys are big-endian.
//!
//! | Family | Key | Value |
//! |---|---|---|
//! | default | `tip` | [`Tip`] |
//! | default | `B` height | header hash, block and state |
//! | default | `C` height | the value of `/commitment` |
//! | default | `F` height | a fraud proof |
//! | default | `G` height | the signed header of a block that did not come through CometBFT |
//! | default | `T` height | the testimony for a block that only a later header's history names |
//! | default | `reached` | the [`Tip`] that such blocks lead to without a break |
//! | default | `ahead` | the same, up to the last of them that has a header |
//! | default | `genesis` | the fingerprint of the genesis file |
//! | default | `genesis fields` | its fields that must not change, as a JSON object of texts |
//! | default | `M` height | nothing: the block's square is missing |
//! | default | `D` height | the block's transactions, while a detached one's bytes are awaited, or its square is being written |
//! | default | `H` header hash | height |
//! | default | `L` height | the history leaf's position, and the commitment |
//! | default | `N` index level | the root of a complete subtree of the history |
//! | default | `V` digest | a validator set |
//! | default | `filled` | the [`Tip`] that a backfill has reached |
//! | txs | height | the hashes of the block's transactions |
//! | txs | transaction hash, or its reference's | height, position, blobs and any reference |
//! | txs | transaction hash, `S` | a detached transaction without its blobs' data |
//! | squares | height, row | the row's left half and its digests |
//! | squares | height, `0xFFFE` | each blob's index, share count and commitment |
//! | squares | height, `0xFFFF` | the value of `/roots` |
//!
//! Recovery: a block is one synced batch, so after a crash the store is at one block or the next. A wide square goes
//! in just before its batch, and nothing looks for it without that; or, if it is of detached transactions, just after.

mod ahead;
mod backfill;
mod behind;
mod check;
mod commit;
mod fraud;
mod genesis;
mod history;
mod newest;
mod prune;
mod snapshot;
mod squares;
mod tip;
mod transactions;
mod unfinished;
mod votes;
mod window;

use std::{collections::BTreeSet, path::Path, sync::Arc};

use parking_lot::RwLock;
use prost::Message;
use rocksdb::{Direction, WriteBatch};
use tokio::sync::watch;

use super::{
    db::{Db, Load, Result, damaged, key, number},
    table,
};
use crate::{
    chain::{Block, CommitmentProof, State, validators::Validators},
    da::Hash,
};

pub(crate) use commit::{Decided, Staged};
pub(crate) use genesis::GenesisFields;
pub(crate) use squares::SquareView;
pub(crate) use tip::Tip;
pub(crate) use transactions::{Contents, Listing};

const KIND: &str = "node";
const FORMAT: u32 = 2;
const TIP: &[u8] = b"tip";
const BLOCK: u8 = b'B';
const COMMITMENT: u8 = b'C';
const HEADER_HASH: u8 = b'H';
const TXS: &str = "txs";
const SQUARES: &str = "squares";
const FAMILIES: [(&str, Load); 2] = [(TXS, Load::Hashed), (SQUARES, Load::Bulk)];

/// What every query about a block starts from.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BlockRecord {
    /// All zeros for a block that only a later header's history names.
    pub(crate) hash: Hash,
    pub(crate) block: Block,
    /// What the block's header commits to.
    pub(crate) state: State,
}

impl BlockRecord {
    pub(crate) fn has_header(&self) -> bool {
        self.hash != Hash::default()
    }
}

#[derive(Clone, PartialEq, Message)]
struct BlockWire {
    #[prost(bytes = "vec", tag = "1")]
    hash: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    block: Vec<u8>,
    #[prost(bytes = "vec", tag = "3")]
    state: Vec<u8>,
}

pub(crate) struct LedgerStore {
    db: Db,
    /// `None` until InitChain. A tip below the initial height is not on disk yet.
    tip: RwLock<Option<Arc<Tip>>>,
    /// Held by whoever writes the tip, so that readers of it never wait for the disk.
    writing_tip: parking_lot::Mutex<()>,
    ahead: RwLock<ahead::Ahead>,
    genesis: parking_lot::Mutex<genesis::Unwritten>,
    /// The heights that have a fraud proof, which every query about a square looks at.
    convicted: RwLock<BTreeSet<u64>>,
    /// Where pruning next looks for what a backfill left. It looks once a run, since that scan passes every deleted key.
    unswept: parking_lot::Mutex<Option<u64>>,
    newest: newest::Newest,
    overdue: unfinished::Overdue,
    behind: behind::Behind,
    changes: watch::Sender<()>,
}

impl LedgerStore {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let db = Db::open(path, KIND, FORMAT, &FAMILIES)?;
        table::sweep(path);
        let store = Self::over(db)?;
        store.mark_interrupted().map(|()| store)
    }

    fn over(db: Db) -> Result<Self> {
        let (tip, ahead) = (read_tip(&db, TIP)?.map(Arc::new), ahead::Ahead::read(&db)?);
        let convicted =
            db.scan(fraud::FRAUD, 0, Direction::Forward).map(|entry| Ok(entry?.0)).collect::<Result<BTreeSet<_>>>()?;
        Ok(Self {
            db,
            tip: tip.into(),
            writing_tip: Default::default(),
            ahead: ahead.into(),
            genesis: Default::default(),
            convicted: convicted.into(),
            unswept: Some(0).into(),
            newest: Default::default(),
            overdue: Default::default(),
            behind: Default::default(),
            changes: Default::default(),
        })
    }

    /// Marked changed after each new block, each finished one, and each new fraud proof.
    pub(crate) fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    pub(crate) fn tip(&self) -> Option<Arc<Tip>> {
        self.tip.read().clone()
    }

    /// The hash of the header that consensus committed at this height, if that is still kept.
    pub(crate) fn committed_hash(&self, height: u64) -> Result<Option<Hash>> {
        if self.tip().is_none_or(|tip| height > tip.height) {
            return Ok(None);
        }
        Ok(self.block(height)?.filter(BlockRecord::has_header).map(|record| record.hash))
    }

    /// The validators who sign the block after `tip`. A change takes effect one block after that.
    pub(crate) fn next_signers(&self, tip: &Tip) -> Result<Validators> {
        let stored = match self.block(tip.height)? {
            Some(record) => self.db.get(validators_key(&record.state.validators))?,
            None => None,
        };
        Ok(stored.and_then(|bytes| Validators::from_bytes(&bytes)).unwrap_or_else(|| tip.validators.clone()))
    }

    /// Starts from genesis. Nothing is written until the first block.
    pub(crate) fn begin(&self, genesis: Tip) {
        *self.tip.write() = Some(Arc::new(genesis));
    }

    fn lower_earliest(&self, earliest: u64) -> Result<()> {
        let (_writing, mut batch) = (self.writing_tip.lock(), WriteBatch::default());
        let Some(tip) = self.tip().map(|tip| Tip { earliest, ..Arc::unwrap_or_clone(tip) }) else { return Ok(()) };
        batch.put(TIP, tip.to_bytes());
        batch.delete(backfill::FILLED);
        self.db.write(batch)?;
        *self.tip.write() = Some(Arc::new(tip));
        Ok(())
    }

    pub(crate) fn block(&self, height: u64) -> Result<Option<BlockRecord>> {
        let read = |wire: BlockWire| {
            let (hash, state) = (wire.hash[..].try_into().ok()?, State::from_bytes(&wire.state).ok()?);
            Some(BlockRecord { hash, block: Block::from_stored(&wire.block)?, state })
        };
        let wire = self.db.message(key(BLOCK, height))?;
        wire.map(|wire| read(wire).ok_or_else(|| damaged(format!("block {height}")))).transpose()
    }

    pub(crate) fn commitment_proof(&self, height: u64) -> Result<Option<CommitmentProof>> {
        self.db.message(key(COMMITMENT, height))
    }

    pub(crate) fn height_of(&self, header_hash: &Hash) -> Result<Option<u64>> {
        Ok(self.db.get(hash_key(header_hash))?.and_then(|bytes| number(&bytes)))
    }
}

fn read_tip(db: &Db, key: &[u8]) -> Result<Option<Tip>> {
    db.get(key)?.map(|bytes| Tip::from_bytes(&bytes).ok_or_else(|| damaged("the tip"))).transpose()
}

fn validators_key(digest: &Hash) -> Vec<u8> {
    [&b"V"[..], &digest.0].concat()
}

fn hash_key(header_hash: &Hash) -> Vec<u8> {
    [&[HEADER_HASH][..], &header_hash.0].concat()
}

fn put_record(batch: &mut WriteBatch, record: &BlockRecord, proof: Option<&CommitmentProof>) {
    let height = record.block.height();
    let wire = BlockWire {
        hash: record.hash.0.to_vec(),
        block: record.block.to_bytes().into(),
        state: record.state.to_bytes(),
    };
    batch.put(key(BLOCK, height), wire.encode_to_vec());
    if record.has_header() {
        batch.put(hash_key(&record.hash), height.to_be_bytes());
    }
    if let Some(proof) = proof {
        batch.put(key(COMMITMENT, height), proof.to_bytes());
    }
}
