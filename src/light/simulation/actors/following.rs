//! What every process does with its view: poll servers, judge proofs, and read blocks.

use std::{ops::Range, sync::Arc};

use prost::Message;

use super::{
    net::{Net, Peer},
    view::{Source, View},
};
use crate::{
    chain::Block,
    light::{Charge, FraudWire, Heard, Light, Result, Shown, Stop, Testimony, simulation::log::Invariant},
};

impl View {
    pub(super) fn poll(&mut self, net: &Net) {
        let stage = net.stage;
        for server in self.servers().into_iter().filter(|_| net.reaches_servers) {
            let Some(tip) = server.tip(stage) else { continue };
            let is_rival = self.light.head().is_some_and(|head| head.height() == tip.height() && head.header != tip);
            let is_fork = is_rival && stage.entry(&tip).key == self.trusted_key(stage) && self.records.committed == 0;
            _ = self.apply(net, Source::Server(server), |light, shown| light.follow(&tip, shown));
            let how = || format!("{} goes on after two headers for {}", self.name(), tip.height());
            stage.log.require(Invariant::OneChain, !is_fork || self.light.fork().is_some(), how);
        }
        stage.log.tell(format!("{}: head {}", self.name(), self.head_height()));
        _ = self.save(net);
    }

    /// Returns whether the proof held, and was news.
    fn convict(&mut self, net: &Net, proof: &[u8], bringer: Option<&dyn Peer>) -> bool {
        let charge = Charge::read(proof);
        let how = || format!("{} cannot read a proof: {:?}", self.name(), charge.as_ref().err());
        net.stage.log.require(Invariant::FalseHistoryProved, charge.is_ok(), how);
        let Some(charge) = charge.ok().filter(|charge| self.light.docket().at(charge.height).is_none()) else {
            return false;
        };
        let admit = |light: &mut Light, shown: &Shown| light.admit(&charge, shown);
        let mut admitted = self.through_servers(net, admit);
        // A stalled node has no server that shows a change of validators. The peer that brought the proof can.
        if let (Err(Stop::Stranger(_) | Stop::NotShown(_)), Some(peer)) = (&admitted, bringer) {
            _ = self.hear_from(net, peer, charge.sides()[0]);
            admitted = self.apply(net, Source::Peer(peer), admit);
        }
        let Ok(admitted) = admitted else { return false };
        let is_news = self.light.uphold(&Arc::new(admitted.judge().unwrap()));
        self.write_down(net.stage, self.trusted_key(net.stage));
        is_news
    }

    pub(super) fn accuse(&mut self, net: &Net, proof: &FraudWire) {
        self.convict(net, &proof.encode_to_vec(), None);
    }

    pub(super) fn hear_of_fraud(&mut self, net: &Net) {
        let stage = net.stage;
        if self.light.has_doubts() {
            _ = self.through_servers(net, Light::review);
        }
        for &peer in &net.neighbours {
            for conviction in peer.convictions() {
                let docket = self.light.docket();
                let matters =
                    docket.at(conviction.height).is_none() && docket.check_not_void(conviction.height).is_ok();
                if matters && self.convict(net, conviction.proof(), Some(peer)) {
                    stage.log.saw("a proof passed on");
                }
            }
        }
        if let Some(rumour) = stage.dice.pick(&stage.rumours).filter(|_| !stage.is_calm) {
            self.convict(net, rumour, None);
        }
    }

    /// What a neighbour says of its head, unless that header is part of this history already.
    pub(super) fn new_head_of(&self, peer: &dyn Peer) -> Option<Testimony> {
        let header = &peer.head()?.header;
        let is_linked = self.light.linked(header.height()).is_some_and(|linked| linked.header == *header);
        if is_linked { None } else { peer.testimony_from(header.height()) }
    }

    pub(super) fn hear_from(&mut self, net: &Net, peer: &dyn Peer, testimony: &Testimony) -> Result<Heard> {
        self.apply(net, Source::Peer(peer), |light, shown| light.hear_peer(testimony, shown))
    }

    /// The first of `heights` and as many more as one proof reaches, from the history or from a peer's testimony.
    pub(super) fn settle(&mut self, net: &Net, heights: &Range<u64>) -> Result<Testimony> {
        let mut settled = self.through_servers(net, |light, shown| light.settle(heights, shown));
        for peer in &net.neighbours {
            if settled.is_ok() || self.has_stopped || heights.start > self.head_height() {
                break;
            }
            let Some(theirs) = peer.testimony_from(heights.start) else { continue };
            if theirs.block(heights.start).is_some() && matches!(self.hear_from(net, *peer, &theirs), Ok(Heard::Linked))
            {
                settled = self.through_servers(net, |light, shown| light.read(theirs.clone(), heights, shown));
            }
        }
        self.save(net).and(settled)
    }

    /// What a height held: by its own header if that can be had, and else by the history.
    pub(super) fn about(&mut self, net: &Net, heights: &Range<u64>) -> Result<Testimony> {
        match self.through_servers(net, |light, shown| light.signed(heights.start, shown)) {
            Ok(testimony) => self.save(net).map(|()| testimony),
            Err(stop @ (Stop::Invalid { .. } | Stop::Fork(_) | Stop::MadeAnew)) => Err(stop),
            Err(_) => self.settle(net, heights),
        }
    }

    /// Answers for `heights` from a testimony that has been read. Returns the blocks with messages.
    pub(super) fn give(&self, net: &Net, testimony: &Testimony, heights: &Range<u64>) -> Result<Vec<Block>> {
        let (blocks, last) = self.light.blocks(testimony, heights)?;
        self.home.audit.borrow_mut().gave(net.stage, &self.light, &testimony.header, heights.start..last + 1, &blocks);
        Ok(blocks)
    }
}
