//! Letting callers in, within the limits, and counting what becomes of them.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::time::sleep;

use super::{
    accounts::{Accounts, Entry, Lane, Limit, Reached},
    callers::Caller,
    options::PortOptions,
};
use crate::http::metrics::Figure;

const MAX_PACING: Duration = Duration::from_secs(1);
const PACING_STEP: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    pub(super) fn add(&self, amount: usize) {
        self.0.fetch_add(amount as u64, Ordering::Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub(super) struct Counters {
    pub(super) requests: Counter,
    pub(super) posts: Counter,
    pub(super) sent_bytes: Counter,
    pub(super) received_bytes: Counter,
    pub(super) too_slow: Counter,
    over_own_limit: Counter,
    over_overall_limit: Counter,
}

pub(crate) struct Gate {
    pub(super) options: PortOptions,
    pub(super) counters: Counters,
    accounts: Mutex<Accounts>,
    start: Instant,
}

/// Why a caller is not served now.
#[derive(Debug, Clone, Copy, thiserror::Error)]
#[error(
    "{} reached the limit for {} on {}; ask again shortly",
    if .reached.is_overall { "this node has" } else { "your address has" },
    match .lane {
        Lane::Connections => "connections",
        Lane::Streams => "streams",
        Lane::Small => "small queries",
        Lane::Large => "large queries",
        Lane::Posts => "posts",
    },
    match .reached.limit {
        Limit::Open => "how many are open at once",
        Limit::Rate => "how many come in a second",
        Limit::Memory => "memory",
        Limit::Bytes => "bytes a second",
        Limit::Turn => "waiting for a turn",
    }
)]
pub(super) struct Busy {
    lane: Lane,
    reached: Reached,
}

/// Counts against the limits until it is dropped.
pub(super) struct Pass {
    gate: Arc<Gate>,
    lane: Lane,
    entry: Entry,
}

impl Gate {
    pub(super) fn new(options: PortOptions) -> Self {
        let accounts = Mutex::new(Accounts::new(&options.in_all, options.per_address));
        Self { options, counters: Counters::default(), accounts, start: Instant::now() }
    }

    fn busy(&self, lane: Lane, reached: Reached) -> Busy {
        let counter =
            if reached.is_overall { &self.counters.over_overall_limit } else { &self.counters.over_own_limit };
        counter.add(1);
        Busy { lane, reached }
    }

    fn try_admit(self: &Arc<Self>, caller: Caller, lane: Lane) -> Result<Pass, Reached> {
        let mut accounts = self.accounts.lock();
        // The time is read under the lock, so that it never goes back.
        let entry = accounts.open(caller, lane, self.start.elapsed())?;
        Ok(Pass { gate: self.clone(), lane, entry })
    }

    pub(super) fn admit(self: &Arc<Self>, caller: Caller, lane: Lane) -> Result<Pass, Busy> {
        self.try_admit(caller, lane).map_err(|reached| self.busy(lane, reached))
    }

    /// A download or an upload that is merely fast is slowed to the rate, since a refusal would pause it for far longer.
    pub(super) async fn admit_paced(self: &Arc<Self>, caller: Caller, lane: Lane) -> Result<Pass, Busy> {
        let deadline = Instant::now() + MAX_PACING;
        loop {
            match self.try_admit(caller, lane) {
                Err(Reached { limit: Limit::Bytes, .. }) if Instant::now() < deadline => sleep(PACING_STEP).await,
                admitted => return admitted.map_err(|reached| self.busy(lane, reached)),
            }
        }
    }

    pub(in crate::http) fn gauges(&self) -> [Figure; 5] {
        let accounts = self.accounts.lock();
        let requests = [Lane::Small, Lane::Large, Lane::Posts].map(|lane| accounts.load(lane));
        [
            ("data_connections", "Connections to the data port", accounts.load(Lane::Connections).open),
            ("data_max_connections", "The most that it takes", self.options.in_all.connections),
            ("data_streams", "Streams that are being read", accounts.load(Lane::Streams).open),
            ("data_open_requests", "Requests that are not fully answered", requests.iter().map(|load| load.open).sum()),
            ("data_held_bytes", "Bodies and answers in flight", requests.iter().map(|load| load.held_bytes).sum()),
        ]
    }

    pub(in crate::http) fn totals(&self) -> [Figure; 7] {
        let counters = &self.counters;
        [
            ("data_requests", "Requests to the data port", counters.requests.get()),
            ("data_posts", "Transactions that were posted whole", counters.posts.get()),
            ("data_sent_bytes", "Bytes sent, HTTP's framing included", counters.sent_bytes.get()),
            ("data_received_bytes", "Bytes received, HTTP's framing included", counters.received_bytes.get()),
            ("data_address_refusals", "Refusals for the limits of one address", counters.over_own_limit.get()),
            ("data_overall_refusals", "Refusals for the overall limits", counters.over_overall_limit.get()),
            ("data_slow_callers", "Callers that were dropped for being too slow", counters.too_slow.get()),
        ]
    }
}

impl Pass {
    pub(super) fn gate(&self) -> &Gate {
        &self.gate
    }

    pub(super) fn check_room(&self) -> Result<(), Busy> {
        self.gate.accounts.lock().check_room(&self.entry).map_err(|reached| self.gate.busy(self.lane, reached))
    }

    pub(super) fn hold(&mut self, bytes: usize) {
        self.gate.accounts.lock().hold(&mut self.entry, bytes as u64, self.gate.start.elapsed());
    }

    /// For a stream, which is asked for its next frame only once a large one has been sent.
    pub(super) fn hold_instead(&mut self, bytes: usize) {
        let mut accounts = self.gate.accounts.lock();
        accounts.release(&mut self.entry);
        accounts.hold(&mut self.entry, bytes as u64, self.gate.start.elapsed());
    }

    pub(super) fn waited_too_long(&self) -> Busy {
        self.gate.busy(self.lane, Reached { limit: Limit::Turn, is_overall: true })
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        self.gate.accounts.lock().close(&self.entry);
    }
}
