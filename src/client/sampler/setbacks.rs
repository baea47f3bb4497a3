//! Why blocks have not been sampled, where that is not known to be withholding.

use std::{
    collections::BTreeMap,
    ops::Range,
    time::{Duration, Instant},
};

use rangemap::RangeSet;

use crate::client::error::ClientError;

const FIRST_RETRY: Duration = Duration::from_millis(250);
const SLOWEST_RETRY: Duration = Duration::from_secs(16);
/// A block that has been asked for in vain this often is a problem, whatever the cause.
const TOLERATED: u32 = 3;

pub(super) const WHEN_PRUNED: &str = "add an --rpc server that keeps more, or give a --from-height that is kept; \
                                      `lazyledger status` shows the first";

/// An open block that is being asked for, or has been.
struct Retry {
    due: Instant,
    failures: u32,
    is_busy: bool,
    /// What went wrong last, if that says nothing of the block.
    passing: Option<ClientError>,
}

#[derive(Default)]
pub(super) struct Setbacks {
    retries: BTreeMap<u64, Retry>,
    /// By the servers' word: open blocks, and heights whose history is not shown.
    pruned: RangeSet<u64>,
}

impl Setbacks {
    pub(super) fn is_due(&self, height: u64) -> bool {
        self.retries.get(&height).is_none_or(|retry| !retry.is_busy && retry.due <= Instant::now())
    }

    pub(super) fn claim(&mut self, height: u64) {
        let fresh = Retry { due: Instant::now(), failures: 0, is_busy: false, passing: None };
        self.retries.entry(height).or_insert(fresh).is_busy = true;
    }

    /// Ends a claim.
    pub(super) fn attempted(&mut self, height: u64, failure: Option<ClientError>) {
        let failures = self.retries.remove(&height).map_or(0, |retry| retry.failures);
        if !failure.as_ref().is_some_and(ClientError::is_passing) {
            self.set_pruned(height..height + 1, matches!(failure, Some(ClientError::Pruned(_))));
        }
        if let Some(failure) = failure {
            let due = Instant::now() + SLOWEST_RETRY.min(FIRST_RETRY * (1 << failures.min(10)));
            let passing = Some(failure).filter(ClientError::is_passing);
            self.retries.insert(height, Retry { due, failures: failures.saturating_add(1), is_busy: false, passing });
        }
    }

    pub(super) fn set_pruned(&mut self, heights: Range<u64>, is_pruned: bool) {
        if is_pruned {
            self.pruned.insert(heights);
        } else {
            self.pruned.remove(heights);
        }
    }

    pub(super) fn forget_from(&mut self, height: u64) {
        self.retries.split_off(&height);
        self.pruned.remove(height..u64::MAX);
    }

    pub(super) fn is_pruned(&self, height: u64) -> bool {
        self.pruned.contains(&height)
    }

    pub(super) fn pruned_among(&self, heights: &Range<u64>) -> u64 {
        self.pruned.overlapping(heights).map(|run| run.end.min(heights.end) - run.start.max(heights.start)).sum()
    }

    pub(super) fn passing_fault(&self, height: u64) -> Option<&ClientError> {
        self.retries.get(&height)?.passing.as_ref()
    }

    /// A server that never answers for a block must not leave the sampler looking well.
    pub(super) fn problem(&self) -> Option<String> {
        if let (Some(first), Some(last)) = (self.pruned.first(), self.pruned.last()) {
            return Some(format!("pruned: no server keeps heights {} to {}; {WHEN_PRUNED}", first.start, last.end - 1));
        }
        self.retries.iter().filter(|(_, retry)| retry.failures >= TOLERATED).find_map(|(height, retry)| {
            retry.passing.as_ref().map(|error| format!("cannot sample block {height}: {error}"))
        })
    }
}
