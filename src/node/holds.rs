//! Keeping blocks from being pruned while another node may be syncing from them.
//!
//! A newcomer's CometBFT gathers offers for 5 s, fetches a snapshot, and 3 s later asks for the blocks after it. If
//! either is gone by then, it waits for good and reports no error. Any peer can ask for an offer, but each holds only
//! recent blocks, and for a fixed time.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

const HELD_FOR: Duration = Duration::from_secs(120);

/// Each height from which blocks are held, and until when.
#[derive(Default)]
pub(super) struct Holds(BTreeMap<u64, Instant>);

impl Holds {
    pub(super) fn hold(&mut self, height: u64, now: Instant) {
        self.expire(now);
        self.0.insert(height, now + HELD_FOR);
    }

    /// The lowest height that must stay.
    pub(super) fn lowest(&mut self, now: Instant) -> Option<u64> {
        self.expire(now);
        self.0.keys().next().copied()
    }

    fn expire(&mut self, now: Instant) {
        self.0.retain(|_, until| now < *until);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn asking_again_and_again_holds_only_the_last_two_minutes() {
        let (mut holds, start) = (Holds::default(), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        (0..=300).for_each(|second| holds.hold(second, at(second)));
        assert_eq!([300, 419, 420].map(|second| holds.lowest(at(second))), [Some(181), Some(300), None]);
    }
}
