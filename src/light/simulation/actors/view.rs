//! One process's rules, with the driver that meets their needs and writes down what they conclude.

use std::{rc::Rc, sync::Arc, time::Duration};

use super::{
    home::Home,
    net::{Net, Peer},
    records::Records,
};
use crate::{
    chain::Block,
    da::Sample,
    light::{
        Anchor, Answer, Binding, Conviction, Fact, Light, LightBlock, Need, News, Result, Rules, Shown, Stop,
        Testimony,
        simulation::{
            adversary::{
                server::Server,
                stage::{Plot, Stage},
            },
            log::Invariant,
        },
    },
};

const RULES: Rules = Rules { trusting_period: None, clock_drift: Duration::from_secs(10) };
/// Far more than any rule needs in a history this short.
const MAX_NEEDS: usize = 400;

/// Who gives the headers for one rule.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Server(Server),
    Peer(&'a dyn Peer),
}

pub(crate) struct View {
    pub(crate) home: Rc<Home>,
    pub(crate) light: Light,
    pub(crate) records: Records,
    /// It has met a fork or a chain made anew, and its process ends.
    pub(super) has_stopped: bool,
    /// The trust file as this process last saw it.
    synced: Option<(Vec<u8>, Vec<u8>)>,
    rewrites_seen: usize,
    /// The key that it trusted before it last went on to a newer header.
    key_before_last_move: Option<usize>,
}

impl View {
    /// Goes on from the home's folder. It may have stopped already.
    pub(super) fn start(stage: &Stage, home: &Rc<Home>, records: Records) -> Self {
        let folder = home.folder.borrow();
        let mut light = Light::new(Anchor::Genesis(&home.genesis.borrow()), RULES, home.skip.borrow().clone());
        folder.proofs.values().for_each(|proof| light.recall(Conviction::kept(proof).unwrap()));
        let (synced, has_stopped) = (folder.trust.clone(), folder.has_fork);
        let mut view = Self {
            home: home.clone(),
            light,
            records,
            has_stopped,
            synced,
            rewrites_seen: 0,
            key_before_last_move: None,
        };
        if let Some((newest, binding)) = &folder.trust {
            let resumed =
                view.light.resume(&LightBlock::from_bytes(newest).unwrap(), Binding::from_bytes(binding).unwrap());
            view.heed(stage, resumed.as_ref().err());
        }
        view
    }

    pub(crate) fn name(&self) -> String {
        self.home.audit.borrow().name.clone()
    }

    pub(super) fn servers(&self) -> Vec<Server> {
        if self.home.servers.is_empty() {
            vec![Server::Until(self.records.committed)]
        } else {
            self.home.servers.clone()
        }
    }

    /// The key that signs the next header, as far as this process knows.
    pub(super) fn trusted_key(&self, stage: &Stage) -> usize {
        let committed = stage.main.entries.get(&self.records.committed).map(|entry| entry.next_key);
        self.light.newest().map(|newest| stage.entry(newest).next_key).or(committed).unwrap_or(0)
    }

    pub(super) fn apply<T>(
        &mut self,
        net: &Net,
        source: Source,
        rule: impl Fn(&mut Light, &Shown) -> Result<T>,
    ) -> Result<T> {
        let (stage, mut shown) = (net.stage, Shown::new(net.stage.now()));
        let (first_newest, first_key) = (self.light.newest().cloned(), self.trusted_key(stage));
        for _ in 0..MAX_NEEDS {
            let trusted_key = self.trusted_key(stage);
            let outcome = self.light.apply(|light| rule(light, &shown));
            if self.light.newest() != first_newest.as_ref() {
                self.key_before_last_move = Some(first_key);
            }
            self.write_down(stage, trusted_key);
            let Err(Stop::Need(need)) = outcome else {
                self.heed(stage, outcome.as_ref().err());
                return outcome;
            };
            let fact = self.fetch(net, source, &need);
            shown.add(need, fact);
        }
        panic!("a rule of {} never stops asking", self.name());
    }

    /// With headers from one server after another, for as long as another might do better.
    pub(super) fn through_servers<T>(
        &mut self,
        net: &Net,
        rule: impl Fn(&mut Light, &Shown) -> Result<T>,
    ) -> Result<T> {
        let mut outcome = Err(Stop::NotYet(0));
        for server in self.servers() {
            outcome = self.apply(net, Source::Server(server), &rule);
            match &outcome {
                Err(Stop::NotShown(Need::Header(_) | Need::Between(..)) | Stop::Early(_)) => {}
                Err(Stop::Lie(_) | Stop::Rival(_) | Stop::Unproved(_)) => {}
                _ => break,
            }
        }
        outcome
    }

    fn fetch(&self, net: &Net, source: Source, need: &Need) -> Option<Fact> {
        let stage = net.stage;
        let from_server = |server: Server| {
            let checked = need.check(server.answer(stage, need).filter(|_| net.reaches_servers)?);
            if checked.is_err() {
                stage.log.saw("a server's lie");
                self.blame(stage, "a proof");
            }
            checked.ok()
        };
        let from_peer =
            |peer: &dyn Peer| peer.answers(stage, need).into_iter().find_map(|answer| need.check(answer).ok());
        match (need, source) {
            (Need::Kept(height), _) => need.check(Answer::Kept(self.records.at(*height)?.clone().into())).ok(),
            (Need::Committed(height), _) => {
                need.check(Answer::Committed(stage.main.entries[height].header.hash())).ok()
            }
            (Need::Header(_) | Need::Between(..), Source::Server(server)) => from_server(server),
            (Need::Header(_) | Need::Between(..), Source::Peer(peer)) => from_peer(peer),
            _ => {
                let first = match source {
                    Source::Server(server) => from_server(server),
                    Source::Peer(peer) => from_peer(peer),
                };
                first.or_else(|| self.servers().into_iter().find_map(from_server)).or_else(|| {
                    let fact = net.neighbours.iter().find_map(|peer| from_peer(*peer))?;
                    fact.history_proof().inspect(|_| stage.log.saw("a history proof from a peer"));
                    Some(fact)
                })
            }
        }
    }

    fn blame(&self, stage: &Stage, what: &str) {
        let how = || format!("{} blames an honest party for {what}", self.name());
        stage.log.require(Invariant::HonestChainFollowed, stage.plot != Plot::Honest, how);
    }

    pub(super) fn heed(&mut self, stage: &Stage, stop: Option<&Stop>) {
        let sight = match stop {
            Some(Stop::Fork(_)) => "a stop at a fork",
            Some(Stop::MadeAnew) => "a stop at a chain made anew",
            Some(Stop::Early(_)) => "an early header refused",
            Some(Stop::Pending { .. }) => "a pending link",
            Some(Stop::Rival(_)) => "a rival refused",
            _ => "",
        };
        if !sight.is_empty() {
            stage.log.saw(sight);
        }
        if let Some(stop @ (Stop::Lie(_) | Stop::Rival(_) | Stop::Unproved(_))) = stop {
            stage.log.tell(format!("{}: refuses: {stop:?}", self.name()));
            self.blame(stage, "a header");
        }
        // What a node commits settles any fork, so it goes on.
        if matches!(stop, Some(Stop::Fork(_) | Stop::MadeAnew)) && !self.home.servers.is_empty() && !self.has_stopped {
            stage.log.tell(format!("{}: stops: {stop:?}", self.name()));
            self.has_stopped = true;
        }
    }

    pub(super) fn write_down(&mut self, stage: &Stage, trusted_key: usize) {
        let (mut audit, mut folder) = (self.home.audit.borrow_mut(), self.home.folder.borrow_mut());
        if let Some(newest) = self.light.newest() {
            audit.believed(stage, newest, trusted_key);
        }
        // Of two ways on from where it last stood, it cannot tell which is the true one.
        for header in self.light.fork().into_iter().flatten() {
            audit.believed(stage, header, self.key_before_last_move.unwrap_or(trusted_key));
        }
        for news in self.light.take_news() {
            match news {
                News::Convicted(conviction) => {
                    audit.convicted(stage, &conviction, trusted_key);
                    folder.proofs.insert(conviction.height, conviction.proof().into());
                }
                News::Dismissed(conviction) => {
                    stage.log.saw("a dismissal");
                    stage.log.tell(format!("{}: dismisses {}", audit.name, conviction.height));
                    folder.proofs.remove(&conviction.height);
                }
            }
        }
        folder.has_fork |= self.light.fork().is_some() && !self.home.servers.is_empty();
        if let Some(height) = self.light.rewritten(&mut self.rewrites_seen) {
            audit.reported_a_rewrite(stage, height);
        }
    }

    /// Takes what other processes of the home wrote, and writes the history down. It comes before every answer.
    pub(super) fn save(&mut self, net: &Net) -> Result<()> {
        let on_disk = self.home.folder.borrow().trust.clone();
        if let Some((_, binding)) = on_disk.as_ref().filter(|_| on_disk != self.synced) {
            let inherited = self.light.inherit(Binding::from_bytes(binding).unwrap());
            self.heed(net.stage, inherited.as_ref().err());
            inherited?;
            self.synced = on_disk;
        }
        if !self.light.is_reconciled() {
            self.through_servers(net, Light::reconcile)?;
        }
        if let Some(newest) = self.light.newest() {
            self.synced = Some((newest.to_bytes(), self.light.binding().to_bytes()));
            self.home.folder.borrow_mut().trust.clone_from(&self.synced);
        }
        Ok(())
    }
}

impl Peer for View {
    fn head(&self) -> Option<&Testimony> {
        self.light.head()
    }

    fn testimony_from(&self, height: u64) -> Option<Testimony> {
        self.records.testimony_from(height).or(self.light.head().filter(|head| head.height() >= height)).cloned()
    }

    fn answers(&self, stage: &Stage, need: &Need) -> Vec<Answer> {
        let own = |height| self.light.linked(height).or(self.records.at(height).filter(|kept| kept.height() == height));
        let kept = match need {
            Need::Header(height) => own(*height).map(|kept| Answer::Header(kept.header.clone())),
            Need::Between(low, high) => self.light.known_between(*low, *high).cloned().map(Answer::Header),
            Need::FirstTransaction(header) => {
                own(header.height()).and_then(Testimony::own).map(|(_, proof)| Answer::FirstTransaction(proof.clone()))
            }
            Need::History(_, from, _) => self
                .records
                .at(*from)
                .and_then(|kept| kept.page_with(*from))
                .map(|page| Answer::History(page.proof.clone())),
            Need::Kept(_) | Need::Committed(_) => None,
        };
        kept.into_iter().chain(self.servers().into_iter().filter_map(|server| server.answer(stage, need))).collect()
    }

    fn convictions(&self) -> Vec<Arc<Conviction>> {
        self.light.docket().convictions().cloned().collect()
    }

    fn samples(&self, block: &Block) -> &[Sample] {
        self.records.samples(block)
    }
}
