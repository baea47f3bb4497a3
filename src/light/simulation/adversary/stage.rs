//! The state of the world outside the homes.

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use tendermint::Time;

use super::chain::{Chain, Entry, Origin};
use crate::light::{
    Genesis, LightBlock,
    simulation::{
        dice::Dice,
        log::{Log, Misdeed},
    },
};

const FIRST_MILLIS: u64 = 1_700_000_000_000;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Plot {
    /// Servers may lag or stall, and nobody cheats.
    Honest,
    LyingServers,
    RetiredKeys,
    Fork,
    Remake,
    Cheating(Vec<Misdeed>),
}

/// Who gets the cells of a block that is not given freely.
#[derive(Debug, Clone, Copy)]
pub(super) enum Disclosure {
    /// Everybody gets those that do not suffice.
    Harmless,
    /// The samplers whose bits are set get all that they ask for.
    To(u64),
}

/// What no server shows of the main chain.
#[derive(Default)]
pub(crate) struct Withheld {
    pub(super) headers: BTreeSet<u64>,
    pub(super) first_transactions: BTreeSet<u64>,
    pub(super) cells: BTreeMap<u64, Disclosure>,
    /// The history is shown only under headers from this height on.
    pub(super) history_below: u64,
}

pub(crate) struct Stage {
    pub(crate) dice: Dice,
    pub(crate) log: Log,
    pub(crate) plot: Plot,
    pub(crate) millis: u64,
    pub(crate) is_calm: bool,
    pub(crate) main: Chain,
    pub(super) second: Option<Chain>,
    /// The first height at which the second chain has another block.
    pub(crate) parting: u64,
    pub(super) forged: Vec<Rc<Entry>>,
    /// Fraud proofs that strangers gossip.
    pub(crate) rumours: Vec<Vec<u8>>,
    pub(super) withheld: Withheld,
    /// An honest node's consensus cannot get to this height.
    pub(super) stalls_at: u64,
    pub(super) rotates: bool,
}

pub(super) fn time(millis: u64) -> Time {
    Time::from_unix_timestamp((millis / 1000) as i64, (millis % 1000) as u32 * 1_000_000).unwrap()
}

impl Stage {
    pub(crate) fn new(seed: u64) -> Self {
        let dice = Dice::new(seed);
        let plot = match dice.within(1..=20) {
            1..=2 => Plot::Honest,
            3 => Plot::LyingServers,
            4..=7 => Plot::RetiredKeys,
            8 => Plot::Fork,
            9..=10 => Plot::Remake,
            _ => Plot::Cheating((0..dice.within(1..=4)).filter_map(|_| dice.pick(Misdeed::ALL)).collect()),
        };
        Self {
            rotates: plot == Plot::RetiredKeys || dice.percent(20),
            parting: if plot == Plot::Remake { 1 } else { u64::MAX },
            dice,
            log: Log::default(),
            plot,
            millis: FIRST_MILLIS,
            is_calm: false,
            main: Chain::new(Origin::Main, 0, time(FIRST_MILLIS)),
            second: None,
            forged: Vec::new(),
            rumours: Vec::new(),
            withheld: Withheld::default(),
            stalls_at: u64::MAX,
        }
    }

    pub(crate) fn now(&self) -> Time {
        time(self.millis)
    }

    /// The chain that honest servers have.
    pub(crate) fn served(&self) -> &Chain {
        self.second.as_ref().filter(|_| self.plot == Plot::Remake).unwrap_or(&self.main)
    }

    pub(crate) fn newest_genesis(&self) -> &Genesis {
        &self.served().genesis
    }

    pub(crate) fn entry(&self, header: &LightBlock) -> &Entry {
        let chains = [&self.main].into_iter().chain(&self.second);
        let mut entries = chains.filter_map(|chain| chain.entries.get(&header.height())).chain(&self.forged);
        entries.find(|entry| entry.header == *header).expect("a home holds a header that nobody signed")
    }

    /// The last height that an honest node can commit.
    pub(crate) fn committable(&self) -> u64 {
        self.main.tip().header.height().min(self.stalls_at - 1)
    }

    pub(crate) fn has_one_chain(&self) -> bool {
        self.second.is_none()
    }

    pub(crate) fn has_honest_validators(&self) -> bool {
        matches!(self.plot, Plot::Honest | Plot::LyingServers | Plot::RetiredKeys)
    }

    pub(crate) fn withholds_cells(&self, height: u64) -> bool {
        self.withheld.cells.contains_key(&height)
    }

    pub(crate) fn shows_history_under(&self, height: u64) -> bool {
        height >= self.withheld.history_below
    }

    pub(crate) fn has_rotated(&self) -> bool {
        self.main.tip().next_key > 0
    }

    /// As [`crate::light::simulation::log::Invariant`] defines it.
    pub(crate) fn is_open(&self) -> bool {
        let tip = self.main.tip().header.height();
        let has_every_header = self.withheld.headers.is_empty() && self.main.entries.len() as u64 == tip;
        self.shows_history_under(tip) && (has_every_header || !self.has_rotated())
    }
}
