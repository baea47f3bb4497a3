//! What waits in CometBFT's mempool, who may join it, and who must leave. The caller tells the time.
//!
//! CometBFT lets go of a transaction only when a recheck refuses it. So a better one joins a full pool at once, in
//! room that is kept spare, and those who must leave are chosen after each block. Only what a recheck has shown to be
//! there counts for that choice: CometBFT's `check_tx` method has a transaction checked, and never adds it.

#[cfg(test)]
mod tests;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap},
    time::{Duration, Instant},
};

use lru::LruCache;

use crate::{
    chain::{Limits, ONCE_WINDOW, validators::Validators},
    da::Hash,
};

/// However fast blocks come, a transaction gets this long to reach the validators.
const LEAST_WAIT: Duration = Duration::from_secs(30);
/// How many blocks with room may pass it over. Between these, it is enough for every validator to propose twice.
const LEAST_PATIENCE: u64 = 20;
const MOST_PATIENCE: u64 = 512;
const LONGEST_REST: Duration = Duration::from_secs(600);
/// How many overdue transactions are remembered: more than can wait at once.
const REMEMBERED: usize = 200_000;

/// The most shares that may wait for free: four squares, between 2 and 48 MiB. Half as many again may wait with a fee.
///
/// CometBFT shows a proposer only `block.max_bytes` of its mempool, and refuses transactions unseen
/// once it is full. Staying well below both lets every proposal choose among all that waits.
pub(super) fn pending_limit(limits: &Limits) -> usize {
    (4 * limits.max_square_width.shares()).clamp(1 << 12, 3 << 15)
}

/// What a full pool may take on top, until the worse transactions have left. The largest transaction is no larger.
fn spare_room(limits: &Limits) -> usize {
    pending_limit(limits) / 4
}

pub(super) fn patience(validators: &Validators) -> u64 {
    let total = validators.powers.values().fold(0u64, |total, power| total.saturating_add(*power));
    let weakest = validators.powers.values().min().copied().unwrap_or(1).max(1);
    (total / weakest).saturating_mul(2).clamp(LEAST_PATIENCE, MOST_PATIENCE)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Pool {
    Free,
    Paid,
    /// References, free or paid. Their bytes are not in CometBFT's mempool, so several of any square may wait.
    Detached,
}

impl Pool {
    fn limit(self, limits: &Limits) -> usize {
        match self {
            Self::Free => pending_limit(limits),
            Self::Paid => pending_limit(limits) / 2,
            Self::Detached => pending_limit(limits).max(3 * limits.max_square_width.shares()),
        }
    }
}

/// Who gives way to whom within a pool, from the worst up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// It was overdue here before.
    Returned,
    /// It has no fee that this node can weigh.
    Plain,
    /// In millionths of the least price.
    Fee(u64),
    ValidatorChange,
}

/// The room that a transaction asks for.
#[derive(Debug, Clone, Copy)]
pub(super) struct Claim {
    pub(super) pool: Pool,
    pub(super) rank: Rank,
    pub(super) shares: usize,
}

/// A claim that has been granted.
pub(super) struct Seat {
    claim: Claim,
    /// Its place in the order of arrival.
    number: u64,
    since: Instant,
    blocks: u64,
    /// How many of those blocks had room for it.
    passed_over: u64,
    is_rechecked: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) enum NoSeat {
    #[error("{0} shares are waiting, which is the limit; send it again shortly")]
    Full(usize),
    #[error("better transactions have taken its place; send it again shortly")]
    Displaced,
    #[error("it has waited too long, and no validator has proposed it")]
    Overdue,
    #[error(
        "it has waited here in vain more than once, so the validators may want a fee, or a better one; \
         send it to a validator, or again in {0} s"
    )]
    Resting(u64),
}

/// What a committed block means for those who wait.
#[derive(Default)]
pub(super) struct Departure {
    pub(super) landed: Vec<Hash>,
    /// The shares that the largest square had left.
    pub(super) room: usize,
}

pub(super) struct Waitlist {
    /// Checked or rechecked since the last block.
    seated: HashMap<Hash, Seat>,
    /// The shares of `seated`, for each pool by rank.
    shares: [BTreeMap<Rank, usize>; 3],
    /// From before the last block, until its recheck.
    staying: HashMap<Hash, Seat>,
    leaving: HashMap<Hash, NoSeat>,
    /// Those that were overdue, each with the time from which it may return.
    overdue: LruCache<Hash, Instant>,
    arrivals: u64,
}

impl Waitlist {
    pub(super) fn new() -> Self {
        Self {
            seated: HashMap::new(),
            shares: Default::default(),
            staying: HashMap::new(),
            leaving: HashMap::new(),
            overdue: LruCache::unbounded(),
            arrivals: 0,
        }
    }

    pub(super) fn holds(&self, hash: &Hash) -> bool {
        self.seated.contains_key(hash)
    }

    pub(super) fn holds_a_validator_change(&self) -> bool {
        self.shares[Pool::Paid as usize].contains_key(&Rank::ValidatorChange)
    }

    pub(super) fn pending_shares(&self) -> usize {
        self.shares.iter().flat_map(BTreeMap::values).sum()
    }

    fn new_seat(&mut self, claim: Claim, now: Instant) -> Seat {
        self.arrivals += 1;
        Seat { claim, number: self.arrivals, since: now, blocks: 0, passed_over: 0, is_rechecked: false }
    }

    /// The seat for a transaction that has just come.
    pub(super) fn arrive(
        &mut self,
        hash: &Hash,
        mut claim: Claim,
        limits: &Limits,
        now: Instant,
    ) -> Result<Seat, NoSeat> {
        if let Some(&from) = self.overdue.peek(hash) {
            if now < from {
                return Err(NoSeat::Resting((from - now).as_secs() + 1));
            }
            claim.rank = Rank::Returned;
        }
        let (by_rank, limit) = (&self.shares[claim.pool as usize], claim.pool.limit(limits));
        let ahead: usize = by_rank.range(claim.rank..).map(|(_, shares)| shares).sum();
        let behind: usize = by_rank.range(..claim.rank).map(|(_, shares)| shares).sum();
        // The last one in may overshoot, or small transactions could keep a large one out for good.
        if ahead >= limit || ahead + behind >= limit + spare_room(limits) {
            return Err(NoSeat::Full(limit));
        }
        Ok(self.new_seat(claim, now))
    }

    /// The seat for a transaction that CometBFT still holds after a block.
    pub(super) fn recheck(&mut self, hash: &Hash, claim: Claim, now: Instant) -> Result<Seat, NoSeat> {
        if let Some(why) = self.leaving.remove(hash) {
            return Err(why);
        }
        let seat = self.staying.remove(hash).unwrap_or_else(|| self.new_seat(claim, now));
        Ok(Seat { is_rechecked: true, ..seat })
    }

    /// For a transaction that it does not hold.
    pub(super) fn take(&mut self, hash: Hash, seat: Seat) {
        *self.shares[seat.claim.pool as usize].entry(seat.claim.rank).or_default() += seat.claim.shares;
        self.seated.insert(hash, seat);
    }

    /// Returns those that the coming recheck will evict. That recheck counts all others afresh.
    pub(super) fn next_block(
        &mut self,
        block: &Departure,
        limits: &Limits,
        patience: u64,
        now: Instant,
    ) -> &HashMap<Hash, NoSeat> {
        (self.staying, self.shares, self.leaving) =
            (std::mem::take(&mut self.seated), Default::default(), HashMap::new());
        for hash in &block.landed {
            self.staying.remove(hash);
        }
        for seat in self.staying.values_mut() {
            seat.blocks += 1;
            seat.passed_over += u64::from(seat.claim.shares <= block.room);
        }
        self.choose_overdue(patience, now);
        for pool in [Pool::Free, Pool::Paid, Pool::Detached] {
            self.choose_displaced(pool, pool.limit(limits));
        }
        &self.leaving
    }

    fn choose_overdue(&mut self, patience: u64, now: Instant) {
        let is_overdue = |seat: &Seat| {
            now - seat.since >= LEAST_WAIT && (seat.passed_over >= patience || seat.blocks >= ONCE_WINDOW)
        };
        for (hash, seat) in self.staying.extract_if(|_, seat| is_overdue(seat)) {
            // The first time, the validators may just have been full, and coming back has it gossiped to them again.
            // After that it stays out until the peers that got it from here have dropped it too.
            let has_returned = self.overdue.contains(&hash);
            let rest = if has_returned { LONGEST_REST.min(2 * (now - seat.since)) } else { Duration::ZERO };
            self.overdue.put(hash, now + rest);
            if self.overdue.len() > REMEMBERED {
                self.overdue.pop_lru();
            }
            self.leaving.insert(hash, NoSeat::Overdue);
        }
    }

    /// Keeps whoever would have got in, had the better ones come first.
    fn choose_displaced(&mut self, pool: Pool, limit: usize) {
        let mut queue: Vec<_> =
            self.staying.iter().filter(|(_, seat)| seat.claim.pool == pool && seat.is_rechecked).collect();
        if queue.iter().map(|(_, seat)| seat.claim.shares).sum::<usize>() <= limit {
            return;
        }
        queue.sort_unstable_by_key(|(_, seat)| (Reverse(seat.claim.rank), seat.number));
        let mut ahead = 0;
        for (hash, seat) in queue {
            if ahead >= limit {
                self.leaving.insert(*hash, NoSeat::Displaced);
            }
            ahead += seat.claim.shares;
        }
    }
}
