//! A sampler: it learns each height's block, draws cells and rows, serves what is available, and drops old samples.

use std::{collections::BTreeMap, num::NonZeroU32, ops::Range, rc::Rc};

use super::{
    home::Home,
    net::{Net, Peer},
    records::Records,
    trial::Trial,
    view::View,
};
use crate::{
    chain::Block,
    light::{
        Binding, Retention, Tally, Testimony, Verdict,
        simulation::{adversary::stage::Stage, log::Invariant},
    },
};

/// A gap of up to this many heights is taken header by header.
const WALK: u64 = 3;

pub(crate) struct Sampler {
    pub(crate) home: Rc<Home>,
    pub(super) view: Option<View>,
    number: usize,
    retention: Retention,
    samples: usize,
    one_of: Option<NonZeroU32>,
    every_header: bool,
    tally: Tally,
    rewrites_seen: usize,
    /// What its store records beside the tally.
    binding: Binding,
    trials: BTreeMap<u64, Trial>,
    /// Its store, while it does not run.
    closed: Records,
    /// For the checks alone: each block whose cells all came, and when.
    sampled: BTreeMap<u64, (Block, u64)>,
}

impl Sampler {
    pub(super) fn new(stage: &Stage, number: usize, home: Home) -> Self {
        let (brief, long) = (Retention { heights: 3, millis: 30_000 }, Retention { heights: 1000, millis: 86_400_000 });
        Self {
            home: home.into(),
            view: None,
            number,
            retention: if stage.dice.percent(40) { brief } else { long },
            samples: stage.dice.within(3..=7) as usize,
            one_of: stage.dice.pick([0, 0, 0, 1, 3, 8]).and_then(NonZeroU32::new),
            every_header: stage.dice.percent(25),
            tally: Tally::default(),
            rewrites_seen: 0,
            binding: Binding::default(),
            trials: BTreeMap::new(),
            closed: Records::default(),
            sampled: BTreeMap::new(),
        }
    }

    pub(super) fn open(&mut self, stage: &Stage) {
        if self.tally.start == 0 {
            let tip = stage.served().tip().header.height();
            self.tally = Tally::starting_at(if stage.dice.percent(20) { tip } else { 1 });
        }
        self.tally = Tally::from_bytes(&self.tally.to_bytes()).unwrap();
        self.trials.iter().for_each(|(height, trial)| self.tally.reopen(*height, trial.has_failed));
        self.rewrites_seen = 0;
        let mut view = View::start(stage, &self.home, std::mem::take(&mut self.closed));
        let inherited = view.light.inherit(Binding::from_bytes(&self.binding.to_bytes()).unwrap());
        view.heed(stage, inherited.as_ref().err());
        stage.log.tell(format!(
            "{}: starts from {}, skipping {:?}",
            view.name(),
            self.tally.start,
            self.home.skip.borrow()
        ));
        self.put_back(view);
    }

    pub(super) fn close(&mut self) {
        if let Some(view) = self.view.take() {
            self.closed = view.records;
        }
    }

    fn put_back(&mut self, view: View) {
        let has_stopped = view.has_stopped;
        self.view = Some(view);
        if has_stopped {
            self.close();
        }
    }

    /// The height that a user would tell it to skip.
    pub(super) fn stuck_at(&self) -> Option<u64> {
        let through = self.available_through()?;
        self.view.as_ref()?.light.docket().void_from().or((through + 1 < self.tally.end()).then_some(through + 1))
    }

    pub(super) fn turn(&mut self, net: &Net) {
        let Some(mut view) = self.view.take() else { return };
        view.poll(net);
        view.hear_of_fraud(net);
        for peer in &net.neighbours {
            if let Some(head) = view.new_head_of(*peer) {
                _ = view.hear_from(net, *peer, &head);
            }
        }
        if view.save(net).is_ok() && !view.has_stopped {
            self.scan(net, &mut view);
        }
        if view.save(net).is_ok() && !view.has_stopped {
            self.heed_rewrites(&mut view);
            self.sample(net, &mut view);
            self.expire(net.stage, &mut view);
            self.serve(net, &mut view);
        }
        self.heed_rewrites(&mut view);
        self.put_back(view);
    }

    fn heed_rewrites(&mut self, view: &mut View) {
        if let Some(height) = view.light.rewritten(&mut self.rewrites_seen) {
            self.tally.unlearn_from(height);
            self.trials.split_off(&height);
            self.sampled.split_off(&height);
            view.records.forget(height..u64::MAX);
            self.binding = view.light.binding();
        }
    }

    /// A height that cannot be learnt holds up neither the next few nor the head.
    fn scan(&mut self, net: &Net, view: &mut View) {
        self.heed_rewrites(view);
        for gap in self.tally.gaps(view.light.docket(), view.head_height() + 1) {
            let (mut from, mut failures) = (gap.start, 0);
            while from < gap.end && !view.has_stopped {
                let heights = from..gap.end;
                let is_walked = self.every_header || gap.end - from <= WALK;
                let read = if is_walked { view.about(net, &heights) } else { view.settle(net, &heights) };
                self.heed_rewrites(view);
                match read.ok().and_then(|testimony| self.record(net, view, &testimony, &heights)) {
                    Some(end) => from = end,
                    None if failures < WALK => (from, failures) = (from + 1, failures + 1),
                    None => from = (gap.end - 1).max(from + 1),
                }
            }
        }
    }

    fn record(&mut self, net: &Net, view: &mut View, testimony: &Testimony, heights: &Range<u64>) -> Option<u64> {
        let (heights, blocks) = self.tally.record(testimony, heights).ok()??;
        net.stage.log.tell(format!("{}: learns {heights:?} under {}", view.name(), testimony.height()));
        view.records.keep(testimony, &heights);
        self.binding = view.light.binding();
        for block in blocks {
            self.trials.insert(block.height(), Trial::draw(net.stage, block, self.samples, self.one_of));
        }
        _ = view.give(net, testimony, &heights);
        Some(heights.end)
    }

    fn sample(&mut self, net: &Net, view: &mut View) {
        for (height, _) in self.tally.open(view.light.docket()).collect::<Vec<_>>() {
            let trial = self.trials.get_mut(&height).unwrap();
            trial.attempt(net, view, self.number);
            self.tally.attempted(height, trial.is_complete());
            if trial.is_complete() {
                self.sampled.insert(height, (trial.block, net.stage.millis));
                self.trials.remove(&height);
            }
        }
    }

    fn expire(&mut self, stage: &Stage, view: &mut View) {
        for heights in self.tally.expire(view.light.docket(), self.retention, stage.millis) {
            let is_old = |(_, (_, when)): (_, &(Block, u64))| when + self.retention.millis <= stage.millis;
            let is_due = self.sampled.range(heights.clone()).all(is_old)
                && self.trials.range(heights.clone()).next().is_none()
                && heights.end + self.retention.heights <= view.head_height().max(self.tally.end()) + 1;
            let how = || format!("{} drops the samples of {heights:?} too soon", view.name());
            stage.log.require(Invariant::AvailableMeansSampled, is_due, how);
            stage.log.saw("samples dropped");
            stage.log.tell(format!("{}: drops {heights:?}", view.name()));
            view.records.forget(heights);
        }
    }

    /// Somebody asks for a few heights. One whose samples are gone is looked up again.
    fn serve(&mut self, net: &Net, view: &mut View) {
        let stage = net.stage;
        for &height in (0..2).filter_map(|_| stage.dice.pick(stage.served().entries.keys())) {
            let heights = height..height + 1;
            let is_available = |sampler: &Self, view: &View| {
                !view.has_stopped && sampler.tally.verdict(view.light.docket(), height) == Verdict::Available
            };
            if !is_available(self, view) {
                continue;
            }
            let is_kept = self.tally.kept_until(height) > height;
            let testimony = if is_kept { view.records.at(height).cloned() } else { view.about(net, &heights).ok() };
            self.heed_rewrites(view);
            let is_known = |testimony: &Testimony| is_kept || self.tally.has_sampled(testimony, &heights);
            let Some(testimony) = testimony.filter(is_known).filter(|_| is_available(self, view)) else { continue };
            if let Some(block) = testimony.block(height) {
                let is_sampled = self.sampled.get(&height).map_or(block.is_empty(), |(sampled, _)| *sampled == block);
                let how = || format!("{} serves a block {height} that it did not sample", view.name());
                stage.log.require(Invariant::AvailableMeansSampled, is_sampled, how);
            }
            if view.give(net, &testimony, &heights).is_ok() && !is_kept {
                stage.log.saw("a forgotten block served");
            }
        }
    }

    pub(crate) fn start(&self) -> u64 {
        self.tally.start
    }

    pub(crate) fn verdict(&self, height: u64) -> Verdict {
        self.view.as_ref().map_or(Verdict::Pending, |view| self.tally.verdict(view.light.docket(), height))
    }

    pub(crate) fn available_through(&self) -> Option<u64> {
        self.view.as_ref().map(|view| self.tally.available_through(view.light.docket(), self.tally.start))
    }

    pub(crate) fn has_sampled(&self, block: &Block) -> bool {
        self.sampled.get(&block.height()).is_some_and(|(sampled, _)| sampled == block)
    }

    pub(crate) fn accepted_at(&self, height: u64) -> Option<Block> {
        let block = self.sampled.get(&height).map_or_else(|| Block::empty(height), |(block, _)| *block);
        (self.verdict(height) == Verdict::Available).then_some(block)
    }

    /// The blocks with messages that it calls available, and still has the samples of.
    pub(crate) fn accepted(&self) -> Vec<Block> {
        let kept = self.sampled.keys().filter(|&&height| self.tally.kept_until(height) > height);
        kept.filter_map(|height| self.accepted_at(*height)).collect()
    }
}
