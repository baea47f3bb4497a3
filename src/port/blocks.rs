//! Signed headers. CometBFT has them, and is asked once for all who want the same one.

use std::{
    num::NonZeroUsize,
    sync::{Arc, OnceLock},
    time::Duration,
};

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;
use prost::Message;
use tokio::{
    sync::{OnceCell, Semaphore},
    time::{sleep, timeout},
};

use super::reply::{Form, Reply};
use crate::{
    chain::{BlockRef, QueryCode, frame::Frame},
    client::{ClientError, transport::rpc::Rpc},
    da::Hash,
    light::LightBlock,
    store::ledger::LedgerStore,
};

const KEPT: NonZeroUsize = NonZeroUsize::new(128).unwrap();
/// Headers further below the tip than this take turns, since CometBFT answers with the priority of consensus.
pub(super) const RECENT: u64 = 16;
const TURNS: usize = 2;
const LEAST_TURN: Duration = Duration::from_millis(4);
const PATIENCE: Duration = Duration::from_secs(3);
/// A larger proof of transaction 0 is left to its query. Only an invalid block has one.
const MAX_COMMITMENT: usize = 4 << 10;

pub(super) struct Signed {
    pub(super) header: LightBlock,
    commitment: Bytes,
    /// Its frames, each made once: for a reader that has the header before it, and of its roots.
    following: OnceLock<Bytes>,
    pub(super) roots: OnceLock<Option<Bytes>>,
}

impl Signed {
    fn frame(&self, previous: Option<&LightBlock>) -> Frame {
        Frame::of_header(self.header.to_brief(previous), self.commitment.clone())
    }

    /// For a stream whose last header was `last`.
    pub(super) fn frame_after(&self, last: Option<&LightBlock>) -> Bytes {
        match last.filter(|last| last.height() + 1 == self.header.height()) {
            Some(last) if self.header.parent_hash() == Some(last.hash()) => {
                self.following.get_or_init(|| self.frame(Some(last)).with_length()).clone()
            }
            last => self.frame(last).with_length(),
        }
    }
}

type Slot = Arc<OnceCell<Arc<Signed>>>;

pub(super) struct Blocks {
    store: Arc<LedgerStore>,
    cometbft: Rpc,
    /// By height and hash: a block that was only heard of may give way to another.
    kept: Mutex<LruCache<(u64, Option<Hash>), Slot>>,
    /// The highest so far, whose validators need not be fetched again.
    near: Mutex<Option<LightBlock>>,
    turns: Semaphore,
}

impl Blocks {
    pub(super) fn new(store: Arc<LedgerStore>, cometbft: Rpc) -> Self {
        Self { store, cometbft, kept: LruCache::new(KEPT).into(), near: Mutex::default(), turns: Semaphore::new(TURNS) }
    }

    fn latest(&self) -> u64 {
        self.store.view().map_or(0, |tip| tip.height)
    }

    /// `block` is a height, or `latest`.
    pub(super) async fn reply(&self, block: &str) -> Reply {
        let committed = self.store.tip().map_or(0, |tip| tip.height);
        let (height, is_named) = match block.parse() {
            Ok(BlockRef::Height(height)) => (height, true),
            Ok(BlockRef::Latest) => (self.latest().max(1), false),
            _ => return Reply::refused(QueryCode::BadRequest, "expected a height from 1 up, or `latest`"),
        };
        match self.at(height).await {
            Ok(signed) => Reply {
                is_final: is_named && height <= committed,
                ..Reply::new(Form::Binary, signed.frame(None).encode_to_vec())
            },
            Err(refusal) => refusal,
        }
    }

    pub(super) async fn at(&self, height: u64) -> Result<Arc<Signed>, Reply> {
        let latest = self.latest();
        let hash = self.store.block(height)?.map(|record| record.hash);
        // A client may have had the next header from this node's CometBFT, but none of its queries can be answered yet.
        if height > latest && hash.is_none() {
            let reason = format!("height {height} is not committed yet; the latest is {latest}");
            return Err(Reply::refused(QueryCode::NotYetCommitted, reason));
        }
        let slot = self.kept.lock().get_or_insert((height, hash), Slot::default).clone();
        let fetch = slot.get_or_try_init(|| self.fetch(height, height.saturating_add(RECENT) > latest));
        timeout(2 * PATIENCE, fetch).await.map_err(|_| Reply::no_cometbft())?.cloned()
    }

    async fn fetch(&self, height: u64, is_recent: bool) -> Result<Arc<Signed>, Reply> {
        let heard = self.store.signed_header(height)?.and_then(|bytes| LightBlock::from_bytes(&bytes).ok());
        let header = match heard {
            Some(header) => header,
            None if is_recent => self.ask_cometbft(height).await?,
            None => {
                let _turn = timeout(PATIENCE, self.turns.acquire()).await.map_err(|_| Reply::busy())?;
                tokio::join!(self.ask_cometbft(height), sleep(LEAST_TURN)).0?
            }
        };
        let commitment = self.store.commitment_proof(height)?.filter(|proof| proof.encoded_len() <= MAX_COMMITMENT);
        let commitment = commitment.map(|proof| proof.to_bytes()).unwrap_or_default().into();
        Ok(Arc::new(Signed { header, commitment, following: OnceLock::new(), roots: OnceLock::new() }))
    }

    async fn ask_cometbft(&self, height: u64) -> Result<LightBlock, Reply> {
        let near = self.near.lock().clone();
        let header = self.cometbft.light_block(height, near.as_ref()).await.map_err(|error| match error {
            ClientError::NotYetCommitted(_) => Reply::refused(
                QueryCode::NotYetCommitted,
                format!("this node has no header {height}; /history tells what that height held"),
            ),
            ClientError::Pruned(_) => {
                Reply::refused(QueryCode::Pruned, format!("this node does not keep header {height}"))
            }
            error => {
                tracing::debug!(%error, height, "cannot get a header from CometBFT");
                Reply::no_cometbft()
            }
        })?;
        if near.is_none_or(|near| near.height() < height) {
            *self.near.lock() = Some(header.clone());
        }
        Ok(header)
    }
}
