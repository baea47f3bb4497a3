//! The state of each currency that this validator accepts: whether it is current, and which blocks it still needs.

use std::{
    collections::HashMap,
    num::NonZeroU64,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::{Condvar, Mutex};

use super::mempool::{Refusal, refuse};
use crate::{
    apps::{engine::Engine, namespace_of},
    chain::CheckCode,
    da::{Hash, Namespace, row::Rows, share},
    store::{
        StoreError,
        app::AppStore,
        ledger::{LedgerStore, Tip},
    },
};

/// How long a proposal waits for its currencies to be run far enough.
pub(super) const CATCH_UP: Duration = Duration::from_millis(300);
/// Up to this many blocks are a passing delay: worth waiting for, and no reason to call the node unhealthy.
const PASSING_LAG: u64 = 16;
/// How many of the newest blocks are looked through for a currency's messages.
const LOOK_BACK: u64 = 64;

/// What whoever follows a currency reports.
#[derive(Clone)]
pub(crate) enum Standing {
    /// It is not being run. It may turn out to need the blocks from this height on.
    Sought { needs_from: u64 },
    /// It is being run, and a crash would take it back no further than `durable`.
    Followed { store: Arc<AppStore>, engine: Arc<Engine>, durable: u64 },
    /// The instance runs this other application.
    NotACurrency(String),
}

struct Book {
    standing: Standing,
    /// Why the last attempt to follow it failed.
    trouble: Option<String>,
}

/// What a proposal can make of a currency's books.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Freshness {
    /// They are right for the next block as long as they are at this height or above.
    Current(u64),
    /// They should be current within a few blocks.
    Delayed,
    Stale,
}

/// A currency for which blocks are kept that `retain_blocks` would prune.
pub(crate) struct HeldBack {
    currency: Hash,
    pub(crate) from: u64,
}

impl std::fmt::Display for HeldBack {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "pruning is held back: the blocks from {} on are kept for currency {}, which has not run them; \
             mend that, or take it out of fees.currencies",
            self.from, self.currency
        )
    }
}

#[derive(Default)]
pub(crate) struct Books {
    books: Mutex<HashMap<Hash, Book>>,
    reported: Condvar,
}

impl Standing {
    /// Read from the store, since a runner goes back as well as forward between its reports.
    fn height(&self) -> Option<u64> {
        match self {
            Self::Followed { store, .. } => Some(store.progress().ok()?.height),
            _ => None,
        }
    }

    fn keeps_up_with(&self, height: u64) -> bool {
        self.height().is_some_and(|reached| reached + PASSING_LAG >= height)
    }

    /// The last block that was run is among them, for its header.
    fn needs_from(&self) -> Option<u64> {
        match self {
            Self::Sought { needs_from } => Some(*needs_from),
            Self::Followed { durable, .. } => Some(self.height().unwrap_or(0).min(*durable)),
            Self::NotACurrency(_) => None,
        }
    }
}

pub(crate) fn not_a_currency(id: &Hash, logic: &str) -> String {
    format!(
        "instance {id} is a {logic}, not a currency, and takes no fees; correct fees.currencies or --accept-currency"
    )
}

impl Books {
    /// Until a currency's first report, it may need every block.
    pub(super) fn new(currencies: impl Iterator<Item = Hash>) -> Self {
        let unopened = |id| (id, Book { standing: Standing::Sought { needs_from: 0 }, trouble: None });
        Self { books: Mutex::new(currencies.map(unopened).collect()), reported: Condvar::new() }
    }

    pub(crate) fn report(&self, currency: Hash, standing: Standing, trouble: Option<String>) {
        self.books.lock().insert(currency, Book { standing, trouble });
        self.reported.notify_all();
    }

    pub(super) fn store(&self, currency: &Hash) -> Result<(Arc<AppStore>, Arc<Engine>), Refusal> {
        match self.books.lock().get(currency).map(|book| &book.standing) {
            Some(Standing::Followed { store, engine, .. }) => Ok((store.clone(), engine.clone())),
            Some(Standing::NotACurrency(logic)) => refuse(CheckCode::Fee, not_a_currency(currency, logic)),
            _ => refuse(CheckCode::NotReady, "this node is still catching up on that currency"),
        }
    }

    pub(super) fn height(&self, currency: &Hash) -> Option<u64> {
        self.books.lock().get(currency)?.standing.height()
    }

    /// Whether the books give the balances after `tip`. If they are only delayed, this waits for them until `deadline`.
    pub(super) fn freshness(&self, currency: &Hash, ledger: &LedgerStore, tip: &Tip, deadline: Instant) -> Freshness {
        let Some(reached) = self.height(currency) else { return Freshness::Stale };
        let needed = last_change(ledger, tip, &namespace_of(currency), reached);
        if needed <= reached {
            return Freshness::Current(needed);
        }
        if reached + PASSING_LAG < tip.height {
            return Freshness::Stale;
        }
        let mut books = self.books.lock();
        while books.get(currency).and_then(|book| book.standing.height()) < Some(needed) {
            if self.reported.wait_until(&mut books, deadline).timed_out() {
                return Freshness::Delayed;
            }
        }
        Freshness::Current(needed)
    }

    /// The lowest height that a currency may still have to read.
    pub(super) fn needs_from(&self) -> Option<u64> {
        self.books.lock().values().filter_map(|book| book.standing.needs_from()).min()
    }

    /// What is wrong with an accepted currency, if anything is more than a passing delay.
    pub(crate) fn ailment(&self, height: u64) -> Option<String> {
        let books = self.books.lock();
        let ailing = books.iter().filter(|(_, book)| !book.standing.keeps_up_with(height));
        let (id, book) = ailing.min_by_key(|(id, _)| id.0)?;
        if let Standing::NotACurrency(logic) = &book.standing {
            return Some(not_a_currency(id, logic));
        }
        let cause = book.trouble.as_ref().map(|trouble| format!(" ({trouble})")).unwrap_or_default();
        Some(format!("currency {id} is not found or not up to date, so its fees are refused{cause}"))
    }

    /// The currency that holds pruning back furthest, by more than a passing delay.
    pub(crate) fn held_back(&self, tip: &Tip, retain: NonZeroU64) -> Option<HeldBack> {
        let books = self.books.lock();
        let ailing = books.iter().filter(|(_, book)| !book.standing.keeps_up_with(tip.height));
        let needs = ailing.filter_map(|(id, book)| Some((book.standing.needs_from()?.max(tip.earliest), *id)));
        let (from, currency) = needs.min_by_key(|(from, _)| *from)?;
        (from.saturating_add(retain.get()) <= tip.height).then_some(HeldBack { currency, from })
    }
}

/// The last block after `reached` that may have changed a currency, or else `reached`.
///
/// A currency for fees has no dependencies, and takes no calls, so only a block that holds something in its own namespace can.
fn last_change(ledger: &LedgerStore, tip: &Tip, namespace: &Namespace, reached: u64) -> u64 {
    let known_from = reached.max(tip.height.saturating_sub(LOOK_BACK));
    let may_change = |height: &u64| may_hold(ledger, *height, namespace).unwrap_or(true);
    (known_from + 1..=tip.height).rev().find(may_change).unwrap_or(known_from)
}

fn may_hold(ledger: &LedgerStore, height: u64, namespace: &Namespace) -> Result<bool, StoreError> {
    let Some(record) = ledger.block(height)?.filter(|_| !ledger.is_convicted(height)) else { return Ok(true) };
    let square = ledger.square(record.block);
    let Some(roots) = square.roots()? else { return Ok(true) };
    // A row's root can span a namespace that the row does not hold.
    for row in roots.rows_spanning(namespace) {
        if square.with_row(row, |row| row.left().iter().any(|one| share::namespace(one) == *namespace))? {
            return Ok(true);
        }
    }
    Ok(false)
}
