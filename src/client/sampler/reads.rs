//! What a sampler gives out: verdicts, and data from blocks that it has found available.

use std::{collections::VecDeque, ops::RangeInclusive, time::Duration};

use futures::{Stream, stream};
use rocksdb::Direction;
use tokio::time::{Instant, sleep, timeout_at};

use super::Sampler;
use crate::{
    chain::Block,
    client::{BlockBlobs, BlockPage, ClientError, Receipt, Result},
    da::{self, Blob, Cell, Hash, Namespace, Width},
    store::sampler::Envelope,
};

/// How long a read waits for a verdict that is pending.
const PATIENCE: Duration = Duration::from_secs(10);
const PAGE_BLOCKS: usize = 256;

/// What a sampler holds of a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// Every cell drawn came with its proof, or the block is proved empty.
    Available,
    /// Its cells have not been asked for yet.
    Pending,
    /// Some were withheld. They are asked for again.
    Unavailable,
    /// It, or a block before it, is proved fraudulent.
    Invalid,
    /// The user has said to pass over it. It counts as empty.
    Skipped,
}

/// A block's verdict, with the details that are still in the window.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct BlockReport {
    /// The block's height.
    pub height: u64,
    /// The verdict.
    pub verdict: Verdict,
    /// Why it is not available.
    pub reason: Option<String>,
    /// The width of its original square.
    pub square_width: Option<Width>,
    /// Its data root.
    pub data_root: Option<Hash>,
    /// The cells drawn, once they have been asked for. An empty block needs none.
    pub samples: Vec<Cell>,
    /// Those that have not come.
    pub missing: Vec<Cell>,
    /// The chance that a square that cannot be rebuilt would have been exposed.
    pub confidence: Option<f64>,
    /// The bytes of query values received for its roots and samples.
    pub bytes_downloaded: u64,
    #[serde(skip)]
    block: Option<Block>,
}

/// One step of a namespace's stream.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum StreamEvent {
    /// The next height, with all of the namespace's blobs in it: often none.
    Block(BlockBlobs),
    /// Heights from this one on are void. Undo them; the stream waits there.
    Undo {
        /// The first height that is void.
        height: u64,
        /// What the fraud proof shows.
        reason: String,
    },
}

impl Sampler {
    fn check_covers(&self, height: u64) -> Result<()> {
        match self.0.state.lock().progress.start {
            _ if height == 0 || height > i64::MAX as u64 => {
                Err(ClientError::Input(format!("{height} is not a height")))
            }
            start if height < start => {
                Err(ClientError::Pruned(format!("this sampler answers for the heights from {start}")))
            }
            _ => Ok(()),
        }
    }

    /// The verdict on a committed block, as it stands now.
    pub async fn report(&self, height: u64) -> Result<BlockReport> {
        self.check_covers(height)?;
        if height > self.0.state.lock().head && self.0.client.check_not_void(height).is_ok() {
            self.0.poke.notify_one();
            let latest = self.0.client.latest().await?.height();
            if height > latest {
                return Err(ClientError::NotYetCommitted(format!(
                    "height {height} is not committed yet; the latest is {latest}"
                )));
            }
        }
        self.known_report(height)
    }

    pub(crate) fn known_report(&self, height: u64) -> Result<BlockReport> {
        // Held throughout, so that a trial that is being forgotten is not taken for an empty block.
        let state = self.0.state.lock();
        let (scanned, trial) = (state.progress.scanned.contains(&height), self.0.store.trial(height)?);
        let empty = (scanned && height >= state.progress.floor).then(|| Block::empty(height));
        let block = trial.as_ref().map(|trial| trial.block).or(empty);
        let failure = trial.as_ref().and_then(|trial| trial.failure.clone());
        let (verdict, reason) = match self.0.client.check_not_void(height) {
            Err(fraud) => (Verdict::Invalid, Some(fraud.to_string())),
            Ok(()) if self.0.client.skips(height) => (Verdict::Skipped, None),
            Ok(()) if failure.is_some() => (Verdict::Unavailable, failure.clone()),
            Ok(()) if !scanned || state.open.contains_key(&height) => (Verdict::Pending, None),
            Ok(()) => (Verdict::Available, None),
        };
        // Cells that have not been asked for stay secret.
        let asked = trial.filter(|trial| trial.bytes_downloaded > 0 || failure.is_some() || trial.missing.is_empty());
        let sampled = |width| asked.as_ref().map_or(1.0, |trial| da::confidence(width, trial.drawn.len()));
        let square = block.map(|block| block.square());
        Ok(BlockReport {
            height,
            verdict,
            reason,
            square_width: square.map(|square| square.width),
            data_root: square.map(|square| square.data_root),
            confidence: square.filter(|_| verdict == Verdict::Available).map(|square| sampled(square.width)),
            bytes_downloaded: asked.as_ref().map_or(0, |trial| trial.bytes_downloaded),
            samples: asked.as_ref().map(|trial| trial.drawn.clone()).unwrap_or_default(),
            missing: asked.map(|trial| trial.missing).unwrap_or_default(),
            block,
        })
    }

    /// The heights of the newest blocks with messages, newest first.
    pub(crate) fn newest_with_messages(&self, most: usize) -> Result<Vec<u64>> {
        self.0.store.trials(u64::MAX, Direction::Reverse).take(most).map(|trial| Ok(trial?.block.height())).collect()
    }

    /// The block at `height` if it is available, to read from through [`Self::client`]. Waits a little for a pending one.
    pub async fn available(&self, height: u64) -> Result<Block> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let (changed, report) = (self.next_change(), self.report(height).await?);
            self.0.client.check_not_void(height)?;
            match (report.verdict, report.block) {
                (Verdict::Available, Some(block)) => return Ok(block),
                (Verdict::Available, None) => return self.0.client.block(height).await,
                (Verdict::Skipped, _) => return Ok(Block::empty(height)),
                (Verdict::Pending, _) if timeout_at(deadline, changed).await.is_ok() => {}
                _ => {
                    let reason = report.reason.unwrap_or_else(|| "it has not been sampled yet".into());
                    return Err(ClientError::Unavailable(format!(
                        "block {height}: {}",
                        reason.trim_start_matches("unavailable: ")
                    )));
                }
            }
        }
    }

    /// The block at `height`, whatever its verdict.
    pub(crate) async fn known_block(&self, height: u64) -> Result<Block> {
        match self.report(height).await?.block {
            Some(block) => Ok(block),
            None => self.0.client.block(height).await,
        }
    }

    /// A block's roots, from the store if they are there.
    pub(crate) async fn roots(&self, block: &Block) -> Result<da::Roots> {
        match self.held(block.height())?.filter(|(roots, _)| roots.id() == block.square()) {
            Some((roots, _)) => Ok(roots),
            None if block.is_empty() => Ok(da::Square::empty().roots().clone()),
            None => self.0.client.roots(block).await,
        }
    }

    /// The blocks with messages from the first of `heights`, for as long as every height is available.
    pub(crate) async fn available_blocks(&self, heights: RangeInclusive<u64>) -> Result<BlockPage<Block>> {
        let (from, to) = heights.into_inner();
        if from > to {
            return Err(ClientError::Input(format!("{from} to {to} is not a range of heights")));
        }
        self.available(from).await?;
        let kept = {
            let state = self.0.state.lock();
            let last_height = to.min(self.available_through(&state, from)).max(from);
            let trials = self.0.store.trials(from, Direction::Forward).map(|trial| Ok(trial?.block));
            let blocks = trials.take_while(|block| block.as_ref().map_or(true, |block| block.height() <= last_height));
            let mut blocks = blocks.take(PAGE_BLOCKS + 1).collect::<Result<Vec<_>>>()?;
            let next_page = blocks.split_off(blocks.len().min(PAGE_BLOCKS)).pop();
            let page = BlockPage { last_height: next_page.map_or(last_height, |next| next.height() - 1), blocks };
            if from >= state.progress.floor { Ok(page) } else { Err(last_height) }
        };
        let mut page = match kept {
            Ok(page) => page,
            Err(last_height) => self.0.client.blocks(from..=last_height).await?,
        };
        page.blocks.retain(|block| !self.0.client.skips(block.height()));
        Ok(page)
    }

    /// As [`crate::client::Client::range`], but ending before the first height that is not available.
    pub async fn range(&self, namespace: Namespace, heights: RangeInclusive<u64>) -> Result<BlockPage<BlockBlobs>> {
        self.0.client.range_in(&self.available_blocks(heights).await?, namespace).await
    }

    /// Every height from `from` on, once and in order. It waits at one that is not available, for as long as that takes.
    pub fn stream(&self, namespace: Namespace, from: u64) -> Result<impl Stream<Item = StreamEvent> + use<>> {
        self.check_covers(from)?;
        let cursor = Cursor { sampler: self.clone(), namespace, next: from, read: VecDeque::new(), read_through: 0 };
        Ok(stream::unfold(cursor, |mut cursor| async move { Some((cursor.step().await, cursor)) }))
    }

    /// Posts blobs. Calls with the same `key` and blobs send one transaction, also across restarts.
    pub async fn submit(&self, blobs: Vec<Blob>, key: &[u8]) -> Result<Receipt> {
        let name = Hash::of_parts(&[&Blob::fingerprint(&blobs).0, key]);
        let mut expired = None;
        loop {
            let mut transaction = self.0.client.transaction(blobs.clone()).await?;
            let only_one = self.0.enveloping.lock().await;
            match self.0.store.envelope(&name)?.filter(|kept| Some(&kept.salt) != expired.as_ref()) {
                Some(kept) => (transaction.salt, transaction.last_height) = (kept.salt, kept.last_height),
                None => self.0.store.keep_envelope(
                    &name,
                    &Envelope { salt: transaction.salt.clone(), last_height: transaction.last_height },
                )?,
            }
            drop(only_one);
            self.0.client.pay_for(&mut transaction)?;
            match self.0.client.submit(&transaction).await {
                Err(ClientError::Expired(_)) if expired.is_none() => expired = Some(transaction.salt),
                outcome => return outcome.inspect(|_| self.0.poke.notify_one()),
            }
        }
    }
}

struct Cursor {
    sampler: Sampler,
    namespace: Namespace,
    next: u64,
    /// The blocks with blobs from `next` to `read_through`.
    read: VecDeque<BlockBlobs>,
    read_through: u64,
}

impl Cursor {
    async fn step(&mut self) -> StreamEvent {
        loop {
            let (sampler, height) = (&self.sampler, self.next);
            let changed = sampler.next_change();
            match sampler.0.client.check_not_void(height) {
                Err(ClientError::Invalid { height: void, reason }) if void < height => {
                    (self.next, self.read_through, self.read) = (void, 0, VecDeque::new());
                    return StreamEvent::Undo { height: void, reason };
                }
                Ok(()) if height <= self.read_through => {
                    self.next += 1;
                    let has_blobs = self.read.front().is_some_and(|block| block.height == height);
                    let block = has_blobs.then(|| self.read.pop_front()).flatten();
                    return StreamEvent::Block(block.unwrap_or(BlockBlobs { height, blobs: Vec::new() }));
                }
                _ => {}
            }
            let last = sampler.available_through(&sampler.0.state.lock(), height);
            if last < height {
                changed.await;
                continue;
            }
            match sampler.range(self.namespace, height..=last).await {
                Ok(page) => (self.read, self.read_through) = (page.blocks.into(), page.last_height),
                Err(error) => {
                    tracing::warn!(height, %error, "a stream is waiting for its data");
                    sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }
}
