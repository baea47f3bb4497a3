//! All that one home has answered, across its processes and restarts, held to what was really signed.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

use rangemap::RangeSet;

use crate::{
    chain::Block,
    light::{
        Conviction, Light, LightBlock,
        simulation::{
            adversary::{
                chain::{Entry, Origin},
                stage::Stage,
            },
            log::{Event, Invariant},
        },
    },
};

#[derive(Default)]
pub(crate) struct Audit {
    pub(crate) name: String,
    pub(crate) is_misled: bool,
    settled: RangeSet<u64>,
    blocks: BTreeMap<u64, Block>,
    /// Which of two chains it has answered from.
    side: Option<Origin>,
}

impl Audit {
    pub(crate) fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    /// The home says that `blocks` are all that these heights hold, bar those that it skips.
    pub(crate) fn gave(
        &mut self,
        stage: &Stage,
        light: &Light,
        under: &LightBlock,
        heights: Range<u64>,
        blocks: &[Block],
    ) {
        let (log, name, entry) = (&stage.log, &self.name, stage.entry(under));
        log.require(Invariant::OneChain, light.fork().is_none(), || format!("{name} answers after a fork"));
        if heights.end > stage.parting {
            let side = *self.side.get_or_insert(entry.origin);
            log.require(Invariant::OneChain, side == entry.origin, || {
                format!("{name} gives {heights:?} of another chain")
            });
        }

        let counts = |block: &Block| heights.contains(&block.height()) && !light.docket().skips(block.height());
        let truth = if entry.origin == Origin::Retired && !self.is_misled { stage.main.tip() } else { entry };
        let is_named =
            heights.end <= truth.header.height() + 1 && truth.blocks().filter(counts).eq(blocks.iter().copied());
        log.require(Invariant::CompleteReads, is_named, || {
            format!("{name} gives for {heights:?} what no header names")
        });

        let before = self.blocks.values().copied().filter(counts);
        let again = blocks.iter().copied().filter(|block| self.settled.contains(&block.height()));
        log.require(Invariant::CompleteReads, before.eq(again), || format!("{name} changes its word on {heights:?}"));

        self.settled.insert(heights);
        self.blocks.extend(blocks.iter().map(|block| (block.height(), *block)));
        self.forget(light.docket().skipped());
    }

    fn forget(&mut self, skipped: &BTreeSet<u64>) {
        for &height in skipped {
            self.settled.remove(height..height + 1);
            self.blocks.remove(&height);
        }
    }

    pub(crate) fn reported_a_rewrite(&mut self, stage: &Stage, height: u64) {
        stage.log.saw("a rewrite reported");
        stage.log.tell(format!("{}: reports a rewrite from {height}", self.name));
        self.settled.remove(height..u64::MAX);
        self.blocks.split_off(&height);
    }

    /// The lowest height at which this header denies what the home gave.
    pub(super) fn denied_by(&self, entry: &Entry) -> Option<u64> {
        let heights = self.blocks.keys().copied().chain(entry.blocks().map(|block| block.height()));
        let given = |height| self.blocks.get(&height).copied().unwrap_or_else(|| Block::empty(height));
        heights.filter(|height| self.settled.contains(height) && given(*height) != entry.says(*height)).min()
    }

    /// `trusted_key` signs for the chain, as far as the home knew before it believed this header.
    pub(crate) fn believed(&mut self, stage: &Stage, header: &LightBlock, trusted_key: usize) {
        let entry = stage.entry(header);
        if entry.origin == Origin::Retired && !self.is_misled {
            let how = || format!("{} believes a key that it saw retire", self.name);
            stage.log.require(Invariant::CompleteReads, entry.key >= trusted_key, how);
            stage.log.saw("a misled home");
            stage.log.tell(format!("{}: is misled to {}", self.name, header.height()));
            self.is_misled = true;
        }
    }

    pub(crate) fn convicted(&self, stage: &Stage, conviction: &Conviction, trusted_key: usize) {
        let (name, height) = (&self.name, conviction.height);
        stage.log.note(Event::Convicted(conviction.fault));
        stage.log.tell(format!("{name}: convicts {height}: {}", conviction.reason));
        if stage.has_honest_validators() && !self.is_misled {
            let mut sides = conviction.charge.sides().into_iter().map(|side| stage.entry(&side.header));
            let is_excused = sides.any(|side| side.origin == Origin::Retired && side.key >= trusted_key);
            let how = || format!("{name} convicts {height} on the word of a key that it saw retire");
            stage.log.require(Invariant::HonestChainNeverConvicted, is_excused, how);
        }
    }
}
