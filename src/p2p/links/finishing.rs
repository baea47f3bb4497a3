//! Fetching the detached transactions of blocks that were committed without them, as in block sync.

use std::{
    collections::{BTreeMap, BTreeSet},
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use rocksdb::Direction;
use tokio::{
    task::spawn_blocking,
    time::{sleep, timeout},
};

use super::{fetching::AT_ONCE, hub::Hub};
use crate::{
    chain::Reference,
    node::{self, depot::Whole},
    store::StoreError,
};

/// As many blocks are fetched at a time as could name this many bytes, within these numbers, and the newest too.
const BYTES_AT_ONCE: usize = 128 << 20;
const MOST_BLOCKS: usize = 8;
const TRY_AGAIN: Duration = Duration::from_millis(100);
/// A block that no link has given for this long is overdue. It is asked for again as rarely as the second.
const PATIENCE: Duration = Duration::from_secs(10);
const TRY_OVERDUE_AGAIN: Duration = Duration::from_secs(10);
const MOST_TIMED: usize = 1 << 16;

type Result<T> = std::result::Result<T, StoreError>;

pub(super) struct Finisher {
    hub: Arc<Hub>,
    patience: Duration,
    /// When each block that is not overdue yet was first asked for in vain.
    failing: BTreeMap<u64, Instant>,
    last_overdue: u64,
    has_warned: bool,
}

/// `None` as soon as one of them cannot be had.
async fn fetch_all(hub: &Arc<Hub>, body: &[Bytes]) -> Option<Whole> {
    let references: Vec<_> = body.iter().filter_map(|bytes| Reference::parse(bytes)).collect();
    let fetch = |reference| async move { hub.fetch(reference).await.map(|bytes| (reference, bytes)).ok_or(()) };
    stream::iter(references).map(fetch).buffer_unordered(AT_ONCE).try_collect().await.ok()
}

/// Returns whether the block is no longer unfinished. `turn` lets one square be built at a time.
async fn finish(hub: &Arc<Hub>, height: u64, turn: &tokio::sync::Mutex<()>) -> Result<bool> {
    let store = hub.ledger.store().clone();
    let Some(body) = store.body(height)? else { return Ok(true) };
    let Some(whole) = fetch_all(hub, &body).await else { return Ok(false) };
    let _turn = turn.lock().await;
    let finished = spawn_blocking(move || node::finish(&store, height, &body, whole)).await;
    finished.map_err(|error| StoreError::Database(error.to_string()))??;
    tracing::debug!(height, "fetched a block's detached transactions");
    Ok(true)
}

impl Finisher {
    pub(super) fn new(hub: Arc<Hub>, has_links: bool) -> Self {
        let patience = if has_links { PATIENCE } else { Duration::ZERO };
        Self { hub, patience, failing: BTreeMap::new(), last_overdue: 0, has_warned: false }
    }

    fn note_failure(&mut self, height: u64) {
        if self.failing.entry(height).or_insert_with(Instant::now).elapsed() < self.patience {
            if self.failing.len() > MOST_TIMED {
                self.failing.pop_last();
            }
            return;
        }
        self.failing.remove(&height);
        self.last_overdue = self.last_overdue.max(height);
        if self.hub.ledger.store().mark_overdue(height) && !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(
                height,
                "SQUARE MISSING: no link gives this block's detached transactions; \
                 name a node that keeps it under links, or under rpc, in lazyledger.toml"
            );
        }
    }

    /// Tries each unfinished block from this height on. Returns whether any is left.
    async fn sweep(&mut self, mut from: u64) -> Result<bool> {
        let (hub, turn, mut is_any_left) = (self.hub.clone(), tokio::sync::Mutex::new(()), false);
        let store = hub.ledger.store();
        let limits = store.tip().map(|tip| tip.limits).unwrap_or_default();
        let at_once = (BYTES_AT_ONCE / Reference::most_in_a_block(&limits)).clamp(1, MOST_BLOCKS);
        loop {
            let mut heights =
                store.unfinished(from, Direction::Forward).take(at_once).collect::<Result<BTreeSet<_>>>()?;
            let Some(last) = heights.last() else { return Ok(is_any_left) };
            from = last + 1;
            heights.extend(store.unfinished(u64::MAX, Direction::Reverse).next().transpose()?);
            let outcomes =
                futures::future::try_join_all(heights.iter().map(|&height| finish(&hub, height, &turn))).await?;
            for (height, is_finished) in heights.into_iter().zip(outcomes) {
                if is_finished {
                    self.failing.remove(&height);
                } else {
                    is_any_left = true;
                    self.note_failure(height);
                }
            }
        }
    }

    pub(super) async fn run(mut self) -> Result<Infallible> {
        let (mut changes, mut overdue_tried) = (self.hub.ledger.store().changes(), Instant::now());
        loop {
            changes.mark_unchanged();
            let is_thorough = overdue_tried.elapsed() >= TRY_OVERDUE_AGAIN;
            let is_any_left = self.sweep(if is_thorough { 0 } else { self.last_overdue + 1 }).await?;
            if is_thorough {
                overdue_tried = Instant::now();
                self.has_warned &= is_any_left;
            }
            if is_any_left {
                sleep(TRY_AGAIN).await;
            } else {
                self.failing.retain(|&height, _| height <= self.last_overdue && !is_thorough);
                _ = timeout(TRY_OVERDUE_AGAIN, changes.changed()).await;
            }
        }
    }
}
