//! Counting what each address uses, and what all use together. Nothing here reads a clock or waits.
//!
//! Each lane has limits of its own, so that a flood of one kind leaves the others as they were. Within a lane, the
//! last quarter of every overall limit is kept for modest callers: those within a sixteenth of their own limits.

use std::{collections::HashMap, net::IpAddr, time::Duration};

use super::{callers::Caller, options::Allowed};
use crate::chain::allowance::Allowance;

const MIB: f64 = (1 << 20) as f64;
const BURST_SECONDS: f64 = 2.0;
const MODEST: f64 = 1.0 / 16.0;
const FOR_THE_REST: f64 = 3.0 / 4.0;
/// Beyond this many, the accounts with nothing open are forgotten.
const MAX_IDLE_ACCOUNTS: usize = 65_536;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Lane {
    Connections,
    Streams,
    Small,
    Large,
    Posts,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Limit {
    Open,
    Rate,
    Memory,
    Bytes,
    Turn,
}

/// Which limit was reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Reached {
    pub(super) limit: Limit,
    pub(super) is_overall: bool,
}

/// What is in use now.
#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    pub(super) open: u64,
    pub(super) held_bytes: u64,
}

/// A lane's limits, or a part of them. Bytes may overshoot by one answer, whose size is known only afterwards.
struct Meter {
    most: Load,
    requests: Allowance,
    bytes: Allowance,
}

impl Meter {
    fn new(allowed: &Allowed, lane: Lane, part: f64) -> Self {
        let (requests, mib) = match lane {
            Lane::Posts => (allowed.posts_per_second, allowed.posted_mib_per_second),
            _ => (allowed.requests_per_second, allowed.mib_per_second),
        };
        // What holds a connection for long must leave connections for samples.
        let (open, memory) = match lane {
            Lane::Connections | Lane::Small => (1.0, 0.125),
            Lane::Streams => (0.5, 0.125),
            Lane::Large => (0.25, 0.5),
            Lane::Posts => (0.125, 0.25),
        };
        let share = |whole: f64| (whole * part).ceil() as u64;
        let rate = |per_second: f64| Allowance::new(per_second * part, per_second * part * BURST_SECONDS);
        let open = share(allowed.connections as f64 * open);
        let most = Load { open, held_bytes: share(allowed.memory_mib as f64 * MIB * memory) };
        Self { most, requests: rate(requests as f64), bytes: rate(mib as f64 * MIB) }
    }

    fn check(&mut self, load: Load, now: Duration) -> Result<(), Limit> {
        if load.open >= self.most.open {
            return Err(Limit::Open);
        }
        if !self.requests.try_spend(0.0, now) {
            return Err(Limit::Rate);
        }
        if load.held_bytes >= self.most.held_bytes {
            return Err(Limit::Memory);
        }
        if !self.bytes.try_spend(0.0, now) {
            return Err(Limit::Bytes);
        }
        Ok(())
    }
}

struct Account {
    load: Load,
    whole: Meter,
    /// For an address, what counts as modest. For all together, what the others may have.
    part: Meter,
}

impl Account {
    fn new(allowed: &Allowed, lane: Lane, part: f64) -> Self {
        Self { load: Load::default(), whole: Meter::new(allowed, lane, 1.0), part: Meter::new(allowed, lane, part) }
    }

    fn open(&mut self, counts_for_part: bool) {
        self.load.open += 1;
        self.whole.requests.spend(1.0);
        if counts_for_part {
            self.part.requests.spend(1.0);
        }
    }

    fn hold(&mut self, bytes: u64, counts_for_part: bool) {
        self.load.held_bytes += bytes;
        self.whole.bytes.spend(bytes as f64);
        if counts_for_part {
            self.part.bytes.spend(bytes as f64);
        }
    }

    fn close(&mut self, held_bytes: u64) {
        self.load.open -= 1;
        self.load.held_bytes -= held_bytes;
    }
}

/// One connection, stream or request that was let in.
pub(super) struct Entry {
    caller: Caller,
    lane: Lane,
    is_modest: bool,
    held_bytes: u64,
}

pub(super) struct Accounts {
    per_address: Allowed,
    in_all: [Account; 5],
    /// Bytes for modest callers while the others' large bodies or answers have left the overall rate in debt.
    spare: [Allowance; 5],
    addresses: HashMap<(IpAddr, Lane), Account>,
    forget_at: usize,
}

fn own_limit(limit: Limit) -> Reached {
    Reached { limit, is_overall: false }
}

fn overall_limit(limit: Limit) -> Reached {
    Reached { limit, is_overall: true }
}

impl Accounts {
    pub(super) fn new(in_all: &Allowed, per_address: Allowed) -> Self {
        let lanes = [Lane::Connections, Lane::Streams, Lane::Small, Lane::Large, Lane::Posts];
        let spare = lanes.map(|lane| Meter::new(in_all, lane, 1.0 - FOR_THE_REST).bytes);
        let in_all = lanes.map(|lane| Account::new(in_all, lane, FOR_THE_REST));
        Self { per_address, in_all, spare, addresses: HashMap::new(), forget_at: MAX_IDLE_ACCOUNTS }
    }

    pub(super) fn load(&self, lane: Lane) -> Load {
        self.in_all[lane as usize].load
    }

    /// The caller's account, unless it needs none, and the overall one.
    fn of(&mut self, caller: Caller, lane: Lane) -> (Option<&mut Account>, &mut Account) {
        let overall = &mut self.in_all[lane as usize];
        let Caller::Address(address) = caller else { return (None, overall) };
        let fresh = || Account::new(&self.per_address, lane, MODEST);
        (Some(self.addresses.entry((address, lane)).or_insert_with(fresh)), overall)
    }

    pub(super) fn open(&mut self, caller: Caller, lane: Lane, now: Duration) -> Result<Entry, Reached> {
        if self.addresses.len() >= self.forget_at {
            self.addresses.retain(|_, account| account.load.open > 0);
            self.forget_at = self.addresses.len() + MAX_IDLE_ACCOUNTS;
        }
        let has_spare = self.spare[lane as usize].try_spend(0.0, now);
        let (mut own, overall) = self.of(caller, lane);
        let mut is_modest = true;
        if let Some(own) = &mut own {
            own.whole.check(own.load, now).map_err(own_limit)?;
            is_modest = own.part.check(own.load, now).is_ok();
        }
        match overall.whole.check(overall.load, now) {
            Err(Limit::Bytes) if is_modest && has_spare => {}
            checked => checked.map_err(overall_limit)?,
        }
        if !is_modest {
            overall.part.check(overall.load, now).map_err(overall_limit)?;
        }
        overall.open(!is_modest);
        if let Some(own) = own {
            own.open(is_modest);
        }
        Ok(Entry { caller, lane, is_modest, held_bytes: 0 })
    }

    /// Whether the entry may take more bytes. What it holds itself is left out, so that one body always fits.
    pub(super) fn check_room(&mut self, entry: &Entry) -> Result<(), Reached> {
        let (own, overall) = self.of(entry.caller, entry.lane);
        let others = |account: &Account| account.load.held_bytes - entry.held_bytes;
        if let Some(own) = own
            && others(own) >= own.whole.most.held_bytes
        {
            return Err(own_limit(Limit::Memory));
        }
        let meter = if entry.is_modest { &overall.whole } else { &overall.part };
        if others(overall) >= meter.most.held_bytes {
            return Err(overall_limit(Limit::Memory));
        }
        Ok(())
    }

    /// Counts bytes against the rates, and as held until the entry is closed.
    pub(super) fn hold(&mut self, entry: &mut Entry, bytes: u64, now: Duration) {
        if entry.is_modest {
            self.spare[entry.lane as usize].try_spend(bytes as f64, now);
        }
        let (own, overall) = self.of(entry.caller, entry.lane);
        entry.held_bytes += bytes;
        overall.hold(bytes, !entry.is_modest);
        if let Some(own) = own {
            own.hold(bytes, entry.is_modest);
        }
    }

    /// What the entry held has been sent.
    pub(super) fn release(&mut self, entry: &mut Entry) {
        let (own, overall) = self.of(entry.caller, entry.lane);
        let sent = std::mem::take(&mut entry.held_bytes);
        overall.load.held_bytes -= sent;
        if let Some(own) = own {
            own.load.held_bytes -= sent;
        }
    }

    pub(super) fn close(&mut self, entry: &Entry) {
        let (own, overall) = self.of(entry.caller, entry.lane);
        overall.close(entry.held_bytes);
        if let Some(own) = own {
            own.close(entry.held_bytes);
        }
    }
}

#[cfg(test)]
mod tests;
