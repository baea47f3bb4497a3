//! Applying a rule: each time that it stops for a need, that is fetched, and the rule is applied again.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use futures::future::BoxFuture;
use parking_lot::Mutex;
use tendermint::Time;
use tokio::sync::watch;

use super::{
    explain::{Failures, Outcome, explain},
    folder::Folder,
    records::Records,
    rhythm::Rhythm,
    sources::{Peers, Source, from_server},
};
use crate::{
    client::{
        error::{ClientError, Result},
        platform::tasks::{Instant, timeout, timeout_at},
        slot::Slot,
        transport::{rpc::Rpc, servers::Servers},
    },
    light::{self, Docket, Fact, Light, Need, News, Shown, Stop},
};

/// A rule asks for no more than this after its time is up, when every need counts as refused.
const MAX_REFUSED: usize = 256;

/// A rule that passes its result out by itself.
type Rule<'a> = &'a (dyn Fn(&mut Light, &Shown) -> light::Result<()> + Sync);

/// The home's beliefs and the servers that feed them. Clones share both.
#[derive(Clone)]
pub(crate) struct View {
    pub(crate) servers: Servers,
    pub(super) shared: Arc<Shared>,
    /// Whoever uses this clone records its history in a store of its own, so the folder may lag a little.
    pub(super) has_own_store: bool,
    asks_peers: bool,
}

pub(super) struct Shared {
    pub(super) chain_id: String,
    pub(super) folder: Option<Folder>,
    light: Mutex<Light>,
    docket: watch::Sender<Docket>,
    /// With the committed height that the rules were last told of.
    records: Mutex<(Records, u64)>,
    peers: Mutex<Option<Weak<dyn Peers>>>,
    /// For all the needs of one rule.
    patience: Duration,
    pub(super) pace: Mutex<Pace>,
}

/// What has been asked of the servers lately.
#[derive(Default)]
pub(super) struct Pace {
    pub(super) polled: Option<Instant>,
    pub(super) rhythm: Rhythm,
    pub(super) asked_for_fraud: Option<Instant>,
    /// The head that a pushed block last ended a wait at.
    pub(super) woken_at: Option<u64>,
    /// By server.
    pub(super) polls: std::collections::HashMap<String, Polls>,
    /// A height that a server has, and why the home cannot go there.
    pub(super) held_back: Option<(u64, String)>,
    /// A server and what was wrong with its newest header, if that was the best that the last poll brought.
    pub(super) disowned: Option<(String, String)>,
}

#[derive(Default)]
pub(super) struct Polls {
    /// The last height whose header the home has taken from it. It may have claimed a higher one.
    pub(super) taken: u64,
    pub(super) unanswered: usize,
}

impl View {
    pub(super) fn new(servers: Servers, light: Light, folder: Option<Folder>, request_timeout: Duration) -> Self {
        let shared = Shared {
            chain_id: light.chain_id().into(),
            folder,
            docket: watch::Sender::new(light.docket().clone()),
            light: light.into(),
            records: Mutex::default(),
            peers: Mutex::default(),
            patience: 2 * request_timeout,
            pace: Mutex::default(),
        };
        Self { servers, shared: shared.into(), has_own_store: false, asks_peers: true }
    }

    pub(crate) fn chain_id(&self) -> &str {
        &self.shared.chain_id
    }

    pub(crate) fn docket(&self) -> Docket {
        self.shared.docket.borrow().clone()
    }

    pub(crate) fn docket_changes(&self) -> watch::Receiver<Docket> {
        self.shared.docket.subscribe()
    }

    pub(in crate::client) fn metered(&self) -> Self {
        Self { servers: self.servers.metered(), ..self.clone() }
    }

    /// A clone for whoever keeps blocks in these records.
    pub(in crate::client) fn keeping(&self, records: Records) -> Self {
        *self.shared.records.lock() = (records, 0);
        Self { has_own_store: true, ..self.clone() }
    }

    pub(crate) fn records(&self) -> Records {
        self.shared.records.lock().0.clone()
    }

    pub(crate) fn also_ask(&self, peers: Weak<dyn Peers>) {
        *self.shared.peers.lock() = Some(peers);
    }

    /// A clone to answer peers with, so that no question goes round in a circle.
    pub(crate) fn without_peers(&self) -> Self {
        Self { asks_peers: false, ..self.clone() }
    }

    pub(in crate::client) fn peers(&self) -> Option<Arc<dyn Peers>> {
        self.shared.peers.lock().as_ref().filter(|_| self.asks_peers)?.upgrade()
    }

    pub(crate) fn peer_count(&self) -> usize {
        self.peers().map_or(0, |peers| peers.count())
    }

    pub(crate) fn look<T>(&self, look: impl FnOnce(&Light) -> T) -> T {
        look(&self.shared.light.lock())
    }

    /// Applies a rule that needs nothing.
    pub(crate) fn decide<T>(&self, rule: impl FnOnce(&mut Light, &Shown) -> light::Result<T>) -> Result<T> {
        let (mut rule, slot) = (Some(rule), Slot::new());
        self.decide_by(&mut |light, shown| {
            rule.take().map_or(Ok(()), |rule| rule(light, shown).map(|value| slot.put(value)))
        })?;
        slot.take()
    }

    fn decide_by(&self, rule: &mut dyn FnMut(&mut Light, &Shown) -> light::Result<()>) -> Result<()> {
        let outcome = self.step(&Shown::new(Time::now()), rule)?;
        outcome.or_else(|stop| explain(stop, None, &self.shared.chain_id, self.evidence(), Failures::new()).flatten())
    }

    fn evidence(&self) -> Option<std::path::PathBuf> {
        self.shared.folder.as_ref().and_then(Folder::fork_file)
    }

    /// One application, after which all that it concluded is on disk.
    fn step(
        &self,
        shown: &Shown,
        rule: &mut dyn FnMut(&mut Light, &Shown) -> light::Result<()>,
    ) -> Result<light::Result<()>> {
        let mut light = self.shared.light.lock();
        self.tell_of_commits(&mut light, shown.now)?;
        let had_fork = light.fork().is_some();
        let (outcome, news) = (light.apply(|light| rule(light, shown)), light.take_news());
        if !news.is_empty() {
            self.shared.docket.send_replace(light.docket().clone());
        }
        for item in &news {
            match item {
                News::Convicted(conviction) => {
                    let (height, reason) = (conviction.height, &conviction.reason);
                    tracing::error!(height, reason, "FRAUD is proved: this block and all later ones are void");
                }
                News::Dismissed(conviction) => {
                    tracing::warn!(
                        height = conviction.height,
                        "a fraud proof is dismissed: its header is not the chain's"
                    );
                }
            }
        }
        if let Some(folder) = &self.shared.folder {
            news.iter().try_for_each(|item| folder.note(item))?;
            if let Some(fork) = light.fork().filter(|_| !had_fork) {
                folder.save_fork(fork);
            }
        }
        Ok(outcome)
    }

    fn tell_of_commits(&self, light: &mut Light, now: Time) -> Result<()> {
        let (records, told) = &mut *self.shared.records.lock();
        let Records::Node(store) = &*records else { return Ok(()) };
        let Some(checkpoint) = store.checkpoint(*told)? else { return Ok(()) };
        *told = checkpoint.height;
        if light.commit(checkpoint) {
            store.give_up(*told + 1)?;
        }
        let mut shown = Shown::new(now);
        while let Err(Stop::Need(need)) = light.drop_uncommitted(&shown) {
            let fact = records.fact(&need)?;
            shown.add(need, fact);
        }
        Ok(())
    }

    /// Applies a rule with headers from one source, and proofs from anybody.
    pub(super) async fn apply(&self, source: Source<'_>, rule: Rule<'_>) -> Outcome {
        let (mut shown, mut failures) = (Shown::new(Time::now()), Failures::new());
        let (deadline, mut refused) = (Instant::now() + self.shared.patience, 0);
        loop {
            shown.now = Time::now();
            let need = match self.step(&shown, &mut |light, shown| rule(light, shown))? {
                Ok(()) => return Ok(Ok(())),
                Err(Stop::Need(need)) if refused < MAX_REFUSED => need,
                Err(stop) => return explain(stop, Some(source), self.chain_id(), self.evidence(), failures),
            };
            let fetched = if matches!(need, Need::Kept(_) | Need::Committed(_)) {
                Ok(self.records().fact(&need)?)
            } else if let Ok(fetched) = timeout_at(deadline, self.fetch(source, &need)).await {
                fetched.map(Some)
            } else {
                refused += 1;
                Err(ClientError::Unavailable("timed out; --request-timeout allows longer".into()))
            };
            match fetched {
                Ok(fact) => shown.add(need, fact),
                Err(error) => {
                    shown.add(need.clone(), None);
                    failures.push((need, error));
                }
            }
        }
    }

    async fn fetch(&self, source: Source<'_>, need: &Need) -> Result<Fact> {
        let is_header = matches!(need, Need::Header(_) | Need::Between(..));
        match source {
            Source::Peer(peer) if is_header => peer.fact(need).await,
            Source::Server(rpc) | Source::Helper(rpc) if is_header => {
                let near = self.look(|light| light.newest().cloned());
                from_server(rpc, need, near.as_ref()).await.inspect_err(|error| self.servers.note(error))
            }
            Source::Peer(peer) => match peer.fact(need).await {
                Err(_) => self.fetch_proof(&self.servers, need).await,
                fact => fact,
            },
            Source::Server(rpc) | Source::Helper(rpc) => self.fetch_proof(&self.servers.preferring(rpc), need).await,
        }
    }

    /// Peers get their turn even if a server stalls for as long as it may.
    pub(super) async fn fetch_proof(&self, servers: &Servers, need: &Need) -> Result<Fact> {
        let from_servers = servers.ask(|rpc| async move { from_server(&rpc, need, None).await });
        let Some(peers) = self.peers() else { return from_servers.await };
        let failure = match timeout(self.shared.patience / 2, from_servers).await {
            Ok(Ok(fact)) => return Ok(fact),
            Ok(Err(error)) => error,
            Err(_) => ClientError::Unavailable("the servers timed out".into()),
        };
        peers.fact(need).await.ok_or(failure)
    }

    /// Applies a rule with headers from one server after another, for as long as another might do better.
    pub(super) async fn through_servers<T: Send>(
        &self,
        rule: impl Fn(&mut Light, &Shown) -> light::Result<T> + Sync,
    ) -> Result<T> {
        let slot = Slot::new();
        self.in_turn(|rpc| Source::Server(rpc), &|light, shown| rule(light, shown).map(|value| slot.put(value)))
            .await?;
        slot.take()
    }

    /// The same for a rule about what a peer or a file brought.
    pub(super) async fn with_helpers<T: Send>(
        &self,
        rule: impl Fn(&mut Light, &Shown) -> light::Result<T> + Sync,
    ) -> Result<T> {
        let slot = Slot::new();
        self.in_turn(|rpc| Source::Helper(rpc), &|light, shown| rule(light, shown).map(|value| slot.put(value)))
            .await?;
        slot.take()
    }

    fn in_turn<'a>(&'a self, source: fn(&Rpc) -> Source<'_>, rule: Rule<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move { self.servers.ask(|rpc| async move { self.apply(source(&rpc), rule).await }).await? })
    }
}
