//! What must hold once the calm has lasted.

use std::collections::BTreeSet;

use crate::{
    chain::Block,
    light::{
        Conviction, Verdict,
        simulation::{
            actors::{cast::Cast, node::Node, sampler::Sampler, view::View},
            adversary::{
                chain::Origin,
                squares::{Specimen, are_enough},
                stage::{Plot, Stage},
            },
            log::Invariant,
        },
    },
};

struct Ending<'a> {
    stage: &'a Stage,
    cast: &'a Cast,
    /// Those that run, with their places in the cast.
    samplers: Vec<(usize, &'a Sampler, &'a View)>,
    nodes: Vec<(usize, &'a Node, &'a View)>,
}

pub(crate) fn check(stage: &Stage, cast: &Cast) {
    if !stage.has_one_chain() {
        return;
    }
    let ending = Ending { stage, cast, samplers: cast.running_samplers(), nodes: cast.running_nodes() };
    if stage.has_honest_validators() {
        ending.honest_chain_never_convicted();
        ending.honest_chain_followed();
    }
    if cast.homes().any(|home| home.audit.borrow().is_misled) {
        return;
    }
    if stage.is_open() || !stage.has_rotated() {
        ending.soundness();
    }
    if stage.is_open() {
        ending.bad_squares_refused();
        ending.false_history_proved();
        ending.agreement();
    }
}

fn has_convicted_by(view: &View, height: u64) -> bool {
    view.light.docket().convictions().any(|conviction| conviction.height <= height)
}

impl Ending<'_> {
    fn views(&self) -> impl Iterator<Item = &View> {
        self.samplers.iter().map(|(.., view)| *view).chain(self.nodes.iter().map(|(.., view)| *view))
    }

    fn can_be_rebuilt(&self, block: &Block) -> bool {
        are_enough(self.samplers.iter().flat_map(|(.., view)| view.records.samples(block)).map(|sample| sample.cell()))
    }

    /// Each block that soundness covers, with the sampler that accepts it and a node that should have it.
    fn owed(&self) -> Vec<(Block, &View, &Node, &View)> {
        let mut owed = Vec::new();
        for (place, sampler, view) in &self.samplers {
            for block in sampler.accepted().into_iter().filter(|block| self.can_be_rebuilt(block)) {
                let nodes = self.nodes.iter().filter(|(other, ..)| self.cast.are_neighbours(*place, *other));
                owed.extend(nodes.map(|(_, node, node_view)| (block, *view, *node, *node_view)));
            }
        }
        owed
    }

    fn soundness(&self) {
        for (block, sampler, node, view) in self.owed() {
            let height = block.height();
            if height > view.records.committed {
                self.stage.log.saw("soundness put to the test");
            }
            let how = || format!("{} accepts {height}, which {} lacks", sampler.name(), view.name());
            self.stage.log.require(Invariant::Soundness, node.has_held(&block) || has_convicted_by(view, height), how);
        }
    }

    fn bad_squares_refused(&self) {
        let log = &self.stage.log;
        for (block, sampler, ..) in self.owed() {
            let how = || format!("{} still accepts the bad square at {}", sampler.name(), block.height());
            // Past a fraud that its user skips, a sampler goes on where the nodes do not.
            let has_gone_on = has_convicted_by(sampler, block.height());
            log.require(Invariant::BadSquaresRefused, Specimen::of(&block).flaw.is_none() || has_gone_on, how);
        }
        let is_true = |conviction: &Conviction| self.stage.entry(&conviction.accused().header).origin == Origin::Main;
        let convictions = self.views().flat_map(|view| view.light.docket().convictions());
        for conviction in convictions.filter(|conviction| conviction.is_against_a_square() && is_true(conviction)) {
            for (_, sampler, view) in &self.samplers {
                let how = || format!("{} does not void the convicted square at {}", view.name(), conviction.height);
                log.require(Invariant::BadSquaresRefused, has_convicted_by(view, conviction.height), how);
                if conviction.block().is_some_and(|block| sampler.has_sampled(&block)) {
                    log.saw("a bad square taken back");
                }
            }
        }
    }

    fn false_history_proved(&self) {
        for witness in self.views().filter(|view| view.home.has_an_honest_server()) {
            let Some(height) = witness.home.audit.borrow().denied_by(self.stage.main.tip()) else { continue };
            if witness.light.docket().void_from().is_some()
                && !self.stage.shows_history_under(witness.light.head().map_or(0, |head| head.height()))
            {
                continue;
            }
            self.stage.log.saw("a false history put to the test");
            for view in self.views() {
                let how = || {
                    format!("{} gave a block {height} that is denied, and {} voids none", witness.name(), view.name())
                };
                self.stage.log.require(Invariant::FalseHistoryProved, has_convicted_by(view, height), how);
            }
        }
    }

    fn agreement(&self) {
        let named = self.stage.main.entries.values().flat_map(|entry| entry.blocks()).map(|block| block.height());
        let heights: BTreeSet<_> = named.chain(self.stage.main.entries.keys().copied()).collect();
        let is_held = |block: &Block| block.is_empty() || self.nodes.iter().any(|(.., view)| view.records.holds(block));
        let is_served = |view: &View| {
            let is_shown = view.light.head().is_none_or(|head| self.stage.shows_history_under(head.height()));
            view.home.has_an_honest_server() && is_shown
        };
        for height in heights {
            if self.views().any(|view| view.light.docket().check_not_void(height).is_err()) {
                break;
            }
            for (_, one, one_view) in &self.samplers {
                let Some(block) = one.accepted_at(height).filter(is_held) else { continue };
                for (_, other, view) in self.samplers.iter().filter(|(.., view)| is_served(view)) {
                    if height < other.start() || other.verdict(height) == Verdict::Skipped {
                        continue;
                    }
                    if self.stage.withholds_cells(height) && view.name() != one_view.name() {
                        self.stage.log.saw("agreement on a withheld block");
                    }
                    let how = || {
                        format!(
                            "{} accepts {height}, and {} has it {:?}",
                            one_view.name(),
                            view.name(),
                            other.verdict(height)
                        )
                    };
                    self.stage.log.require(Invariant::Agreement, other.accepted_at(height) == Some(block), how);
                }
            }
        }
    }

    fn honest_chain_never_convicted(&self) {
        let samplers = self.samplers.iter().map(|(.., view)| *view);
        let samplers = samplers.filter(|view| view.home.has_an_honest_server() && !view.home.audit.borrow().is_misled);
        for view in samplers.chain(self.nodes.iter().map(|(.., view)| *view)) {
            let docket = view.light.docket();
            let how = || format!("{} still voids from {:?}", view.name(), docket.void_from());
            self.stage.log.require(Invariant::HonestChainNeverConvicted, docket.is_empty(), how);
        }
    }

    fn honest_chain_followed(&self) {
        let (log, tip) = (&self.stage.log, self.stage.main.tip().header.height());
        for sampler in self.cast.samplers() {
            let audit = sampler.home.audit.borrow();
            if sampler.home.has_an_honest_server() && !audit.is_misled {
                let through = sampler.available_through();
                let how = || format!("{} has all through {through:?} of {tip}", audit.name);
                log.require(Invariant::HonestChainFollowed, through == Some(tip), how);
            }
        }
        if self.stage.plot == Plot::Honest {
            log.saw("a wholly honest history");
        }
    }
}
