//! A storage node: it commits what consensus gives it, takes later blocks from peers, and rebuilds or convicts them.

use std::{ops::Range, rc::Rc};

use super::{
    home::Home,
    net::{Net, Peer},
    records::Records,
    view::{Source, View},
};
use crate::{
    chain::Block,
    da::{Repair, Repaired},
    light::{
        FraudWire, Heard, Intake, Light, Testimony,
        simulation::adversary::{server::Server, squares::Specimen, stage::Stage},
    },
};

/// A node that prunes keeps this many of the blocks that it has committed.
const RETAINED: u64 = 3;

pub(crate) struct Node {
    pub(super) home: Rc<Home>,
    pub(super) view: Option<View>,
    prunes: bool,
    intake: Intake,
    /// The committed height that the rules were last told of.
    told: u64,
    /// Its store, while it does not run.
    closed: Records,
    /// For the checks alone.
    held: Vec<Block>,
}

impl Node {
    pub(super) fn new(stage: &Stage, home: Home) -> Self {
        let (prunes, intake, closed) = (stage.dice.percent(30), Intake::default(), Records::default());
        Self { home: home.into(), view: None, prunes, intake, told: 0, closed, held: Vec::new() }
    }

    pub(super) fn open(&mut self, stage: &Stage) {
        (self.intake, self.told) = (Intake::after(self.closed.committed), 0);
        let view = View::start(stage, &self.home, std::mem::take(&mut self.closed));
        stage.log.tell(format!("{}: starts", view.name()));
        self.view = Some(view);
    }

    pub(super) fn close(&mut self) {
        if let Some(view) = self.view.take() {
            self.closed = view.records;
        }
    }

    pub(crate) fn has_held(&self, block: &Block) -> bool {
        self.held.contains(block)
    }

    pub(super) fn turn(&mut self, net: &Net) {
        let Some(mut view) = self.view.take() else { return };
        self.commit(net, &mut view);
        view.poll(net);
        view.hear_of_fraud(net);
        for peer in &net.neighbours {
            self.take_from(net, &mut view, *peer);
        }
        self.gather(net, &mut view);
        _ = view.save(net);
        self.view = Some(view);
    }

    fn commit(&mut self, net: &Net, view: &mut View) {
        let (stage, before) = (net.stage, view.records.committed);
        let last = if stage.is_calm || stage.dice.percent(50) { stage.committable() } else { before };
        for height in before + 1..=last {
            let entry = &stage.main.entries[&height];
            view.records.forget(height..height + 1);
            view.records.keep(&entry.testimony(), &(height..height + 1));
            if !entry.block.is_empty() {
                self.hold(view, entry.block);
            }
        }
        view.records.committed = last;
        if self.prunes && last > RETAINED.max(before) {
            view.records.forget(0..last + 1 - RETAINED);
            stage.log.saw("a node's pruning");
        }
        if last > std::mem::replace(&mut self.told, last) {
            stage.log.tell(format!("{}: commits {last}", view.name()));
            if view.light.commit(stage.main.entries[&last].checkpoint()) {
                view.records.forget(last + 1..u64::MAX);
                self.intake = Intake::after(last);
            }
            _ = view.apply(net, Source::Server(Server::Until(last)), Light::drop_uncommitted);
        }
    }

    fn hold(&mut self, view: &mut View, block: Block) {
        view.records.add_square(block);
        self.held.push(block);
    }

    /// The neighbour's head first, and then each height that the node lacks.
    fn take_from(&mut self, net: &Net, view: &mut View, peer: &dyn Peer) {
        if let Some(head) = view.new_head_of(peer) {
            self.take(net, view, peer, &head, peer.head_height());
        }
        let mut wanted = self.intake.wanted(view.records.committed + 1);
        while wanted <= peer.head_height()
            && let Some(testimony) = peer.testimony_from(wanted)
            && let Some(offered) = testimony.first_run_from(wanted)
        {
            self.take(net, view, peer, &testimony, wanted);
            wanted = self.intake.wanted(offered.end);
        }
    }

    fn take(&mut self, net: &Net, view: &mut View, peer: &dyn Peer, testimony: &Testimony, from: u64) {
        let log = &net.stage.log;
        let Ok(heard) = view.hear_from(net, peer, testimony) else { return };
        let Some(heights) = heard.run(testimony, from) else { return };
        self.intake.take(heights.clone());
        log.tell(format!("{}: takes {heights:?} under {}: {heard:?}", view.name(), testimony.height()));
        if heights.start > 1 && !net.stage.main.entries.contains_key(&(heights.start - 1)) {
            log.saw("a block taken across a gap");
        }
        if heard == Heard::Pending {
            log.saw("a block taken while pending");
        }
        if let Some(proof) = contradiction(&view.records, testimony, &heights) {
            view.accuse(net, &proof);
        }
        view.records.keep(testimony, &heights);
    }

    fn gather(&mut self, net: &Net, view: &mut View) {
        let mut lacking = Vec::new();
        for (heights, testimony) in view.records.within(&(view.records.committed + 1..u64::MAX)) {
            let blocks = blocks(testimony, &heights).into_iter().filter(|block| !view.records.holds(block));
            lacking.extend(blocks.map(|block| (block, testimony.clone())));
        }
        for (block, testimony) in lacking {
            let (height, roots) = (block.height(), &Specimen::of(&block).roots);
            if view.light.docket().check_not_void(height).is_err() || net.call(&block).next().is_none() {
                continue;
            }
            let mut repair = Repair::new(roots.clone());
            net.call(&block).for_each(|sample| repair.add(sample.clone()));
            match repair.solve() {
                Repaired::Square(square) => {
                    assert_eq!(square.id(), block.square());
                    net.stage.log.saw("a repair");
                    self.hold(view, block);
                }
                Repaired::Fraud(axis) => {
                    view.accuse(net, &FraudWire::against_square(&testimony, height, roots, Some(&axis)))
                }
                Repaired::NotEnough(_) => {}
            }
        }
    }
}

fn blocks(testimony: &Testimony, heights: &Range<u64>) -> Vec<Block> {
    testimony.blocks(heights.start, heights.end - 1).unwrap_or_default().0
}

/// The proof, if the store has another block for one of these heights.
fn contradiction(records: &Records, new: &Testimony, heights: &Range<u64>) -> Option<FraudWire> {
    records.within(heights).into_iter().find_map(|(shared, kept)| {
        let named = [blocks(kept, &shared), blocks(new, &shared)].concat();
        let height = named.iter().map(Block::height).filter(|&height| kept.block(height) != new.block(height)).min()?;
        FraudWire::two_blocks(height, kept, new)
    })
}
