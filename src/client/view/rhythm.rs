//! When the next block is due, so that it is asked for about once.

use std::{
    collections::VecDeque,
    time::{Duration, SystemTime},
};

use crate::client::platform::tasks::Instant;

/// The block time is learnt from this many heads, and not acted on before there are `FEWEST`.
const HEADS: usize = 9;
const FEWEST: usize = 4;
/// Validators choose the headers' times, so these can never put a poll off for longer.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// A chain that stands still is asked this often, unless its blocks are slower.
const STILL_WAIT: Duration = Duration::from_secs(1);
/// A little early, so that polls creep up to the moment of a block, and one in five or so comes too soon.
const EARLY: f64 = 0.93;

struct Head {
    height: u64,
    time: SystemTime,
    seen: Instant,
}

#[derive(Default)]
pub(super) struct Rhythm {
    heads: VecDeque<Head>,
    polled: Option<Instant>,
}

fn each(span: Duration, blocks: u64) -> Duration {
    span / blocks.try_into().unwrap_or(u32::MAX)
}

impl Rhythm {
    /// A poll that started at `polled` has left the head here.
    pub(super) fn note(&mut self, polled: Instant, height: u64, time: SystemTime) {
        self.polled = self.polled.max(Some(polled));
        if self.heads.back().is_none_or(|last| last.height < height) {
            self.heads.push_back(Head { height, time, seen: polled });
            self.heads.drain(..self.heads.len().saturating_sub(HEADS));
        }
    }

    /// By the headers' times. It is among the shortest, since a chain with no empty blocks makes them in bursts.
    pub(super) fn block_time(&self) -> Option<Duration> {
        let between = |(earlier, later): (&Head, &Head)| {
            each(later.time.duration_since(earlier.time).unwrap_or_default(), later.height - earlier.height)
        };
        let mut times: Vec<_> = self.heads.iter().zip(self.heads.iter().skip(1)).map(between).collect();
        times.sort();
        times.get(times.len() / 4).copied()
    }

    /// The block time to wait by: no longer than this machine has seen blocks take. Zero until it is known.
    pub(super) fn beat(&self) -> Duration {
        let (Some(first), Some(last), true) = (self.heads.front(), self.heads.back(), self.heads.len() >= FEWEST)
        else {
            return Duration::ZERO;
        };
        let seen = each(last.seen.duration_since(first.seen), last.height - first.height);
        self.block_time().unwrap_or_default().min(seen).min(LONGEST_WAIT)
    }

    /// When to poll, at least `least` after the last poll. The longer a block is overdue, the longer the wait.
    pub(super) fn next_poll(&self, least: Duration) -> Option<Instant> {
        let (polled, beat) = (self.polled?, self.beat());
        let due = self.heads.back()?.seen + beat.mul_f64(EARLY);
        let next = match polled.checked_duration_since(due) {
            None => due,
            Some(overdue) => polled + overdue.clamp(beat / 3, beat.max(STILL_WAIT)),
        };
        Some(next.max(polled + least))
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    /// Follows blocks that come at these times. Returns the number of polls, and the longest that a block went unseen.
    fn follow(blocks: &[Duration]) -> (usize, Duration) {
        let (start, mut rhythm) = (Instant::now(), Rhythm::default());
        let (mut now, mut head, mut polls, mut longest) = (blocks[0], 0, 0, Duration::ZERO);
        while head < blocks.len() {
            let reached = blocks.partition_point(|&made| made <= now);
            if reached > head {
                longest = longest.max(now - blocks[head]);
            }
            (head, polls) = (reached, polls + 1);
            rhythm.note(start + now, head as u64, SystemTime::UNIX_EPOCH + blocks[head - 1]);
            now = rhythm.next_poll(Duration::from_millis(100)).unwrap() - start;
        }
        (polls, longest)
    }

    #[test]
    fn a_steady_chain_is_asked_little_more_than_once_a_block() {
        let mut rng = StdRng::seed_from_u64(1);
        for millis in [250, 1000, 6000] {
            let mut time = Duration::ZERO;
            let mut next = || {
                time += Duration::from_millis(millis).mul_f64(rng.gen_range(0.95..1.1));
                time
            };
            let (polls, longest) = follow(&(0..300).map(|_| next()).collect::<Vec<_>>());
            assert!(polls < 450 && longest < Duration::from_millis(millis), "{millis} ms: {polls}, {longest:?}");
        }
    }

    #[test]
    fn a_block_after_a_long_quiet_is_seen_soon() {
        let bursts: Vec<_> = (0..20).flat_map(|n| [600 * n, 600 * n + 1]).map(Duration::from_secs).collect();
        assert!(follow(&bursts).1 <= LONGEST_WAIT);
    }
}
