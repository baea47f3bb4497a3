//! The sampler: the paper's probabilistic validity rule, applied to every block of a chain.
//!
//! [`Sampler`] is the handle, and [`Sampler::run`] the worker. It has two halves: one learns which
//! block each height holds and draws its cells, and the other asks for those cells until they come.

mod reads;
mod scan;
mod trials;

use std::{
    collections::BTreeMap,
    path::PathBuf,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::{Client, ClientError, Result, Sampling};
use crate::store::sampler::{Progress, SamplerStore};

pub use reads::{BlockReport, StreamEvent, Verdict};
pub(crate) use trials::ShareSource;

/// A sampler's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SamplerOptions {
    /// The folder of its store.
    pub store: PathBuf,
    /// How many cells to draw in each block.
    pub sampling: Sampling,
    /// The first height to answer for. `None`: where an earlier run began, or else the chain's first.
    pub from_height: Option<u64>,
    /// How many heights of samples to keep below the accepted head.
    pub window: u64,
    /// Verify every header, and take no block from the history.
    pub every_header: bool,
    /// How often to ask for a new block.
    pub poll_interval: Duration,
}

impl SamplerOptions {
    /// The default settings, with the store in this folder.
    pub fn new(store: impl Into<PathBuf>) -> Self {
        let (sampling, poll_interval) = (Sampling::default(), Duration::from_millis(100));
        Self { store: store.into(), sampling, from_height: None, window: 100_000, every_header: false, poll_interval }
    }
}

/// Where a sampler stands.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct SamplerStatus {
    /// The chain's id.
    pub chain_id: String,
    /// The first height that it answers for.
    pub start_height: u64,
    /// The newest verified header.
    pub head_height: u64,
    /// Every block from the start up to this one is available.
    pub accepted_height: u64,
    /// The heights up to the head that have no verdict yet.
    pub pending: u64,
    /// The blocks whose samples were withheld.
    pub unavailable: u64,
    /// The first height that is proved fraudulent.
    pub invalid_from: Option<u64>,
    /// The bytes of query values received since it started.
    pub bytes_downloaded: u64,
    /// The peers that it is connected to.
    pub peers: usize,
    /// Why it cannot follow the chain just now.
    pub problem: Option<String>,
}

/// A block with messages that is not known to be available.
struct Open {
    due: Instant,
    failures: u32,
    busy: bool,
}

struct State {
    progress: Progress,
    head: u64,
    open: BTreeMap<u64, Open>,
    problem: Option<String>,
}

struct Shared {
    client: Client,
    options: SamplerOptions,
    store: SamplerStore,
    state: Mutex<State>,
    /// Sent whenever a verdict or the head changes.
    changed: watch::Sender<()>,
    /// Asks for a look at the chain now, ahead of the next poll.
    poke: Notify,
    peers: OnceLock<std::sync::Weak<dyn ShareSource>>,
    /// One submit at a time makes its transaction, so that two with one key make one.
    enveloping: tokio::sync::Mutex<()>,
}

/// Follows a chain, samples every block, and gives out only what it has verified. Clones share it.
#[derive(Clone)]
pub struct Sampler(Arc<Shared>);

impl Sampler {
    /// Opens or makes the store. Nothing is sampled until [`Self::run`].
    pub async fn open(client: Client, options: SamplerOptions) -> Result<Self> {
        options.sampling.check()?;
        let store = SamplerStore::open(&options.store)?;
        let chain_id = client.chain_id().to_string();
        let mut progress = match store.progress(&chain_id)? {
            Some(progress) => progress,
            None => Progress { chain_id, start: client.initial_height().await?, ..Progress::default() },
        };
        if let Some(start) = options.from_height {
            progress.start = start.max(client.initial_height().await.unwrap_or(1));
        }
        let open = |height| {
            Ok((
                height,
                Open {
                    due: Instant::now(),
                    failures: store.trial(height)?.is_some_and(|trial| trial.failure.is_some()).into(),
                    busy: false,
                },
            ))
        };
        let open = store
            .open_heights()?
            .into_iter()
            .filter(|&height| height >= progress.start)
            .map(open)
            .collect::<Result<_>>()?;
        store.begin(&progress, &[])?;
        let head = progress.scanned.last().map_or(0, |range| range.end - 1);
        Ok(Self(Arc::new(Shared {
            state: Mutex::new(State { progress, head, open, problem: Some("no server has answered yet".into()) }),
            changed: watch::Sender::new(()),
            poke: Notify::new(),
            peers: OnceLock::new(),
            enveloping: tokio::sync::Mutex::new(()),
            client,
            options,
            store,
        })))
    }

    /// Follows and samples until something makes that unsafe: a fork, expired trust, or a failing store.
    /// Call it once; drop the future to stop.
    pub async fn run(&self) -> ClientError {
        let Err(error) = tokio::select! {
                    stopped = self.follow() => stopped,
                    stopped = self.catch_up() => stopped,
        stopped = self.0.client.watch_for_fraud() => stopped,
                    stopped = self.sample_open_blocks() => stopped,
                };
        self.0.state.lock().problem = Some(error.to_string());
        error
    }

    /// The client that it asks through.
    pub fn client(&self) -> &Client {
        &self.0.client
    }

    /// Where it stands.
    pub fn status(&self) -> SamplerStatus {
        let (client, state) = (&self.0.client, self.0.state.lock());
        let start = state.progress.start;
        let unscanned: u64 =
            state.progress.scanned.gaps(&(start..start.max(state.head + 1))).map(|gap| gap.end - gap.start).sum();
        let open = || state.open.iter().filter(|(height, _)| !client.skips(**height));
        let unavailable = open().filter(|(_, open)| open.failures > 0).count() as u64;
        SamplerStatus {
            chain_id: state.progress.chain_id.clone(),
            start_height: start,
            head_height: state.head,
            accepted_height: self.available_through(&state, start),
            pending: unscanned + open().count() as u64 - unavailable,
            unavailable,
            invalid_from: client.void_from(),
            bytes_downloaded: client.bytes_downloaded(),
            peers: self.0.peers.get().and_then(std::sync::Weak::upgrade).map_or(0, |peers| peers.peer_count()),
            problem: state.problem.clone(),
        }
    }

    /// The end of the unbroken run of available heights from `from`: one below it if there is none.
    fn available_through(&self, state: &State, from: u64) -> u64 {
        let unscanned = state.progress.scanned.get(&from).map_or(from, |range| range.end);
        let open = state.open.range(from..).map(|(height, _)| *height).find(|&height| !self.0.client.skips(height));
        [Some(unscanned), open, self.0.client.void_from()].into_iter().flatten().min().unwrap_or(from).max(from) - 1
    }

    /// Completes at the next change of any verdict, or of the head.
    pub(crate) fn next_change(&self) -> impl Future<Output = ()> + use<> {
        let (mut verdicts, mut fraud) = (self.0.changed.subscribe(), self.0.client.fraud_changes());
        async move {
            tokio::select! {
                _ = verdicts.changed() => {}
                _ = fraud.changed() => {}
            }
        }
    }
}
