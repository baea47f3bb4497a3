//! Learning each server's newest block. No server sets the pace: a late answer is taken in the background.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use futures::{StreamExt, stream::FuturesUnordered};
use tokio::sync::watch;

use super::{driver::View, sources::Source};
use crate::{
    chain::Params,
    client::{
        error::{ClientError, Result, if_possible},
        platform::tasks::{Instant, JoinHandle, spawn, timeout, timeout_at},
        transport::{rpc::Rpc, servers::worse},
    },
    light::{Header, Light, LightBlock, Testimony},
};

/// The other servers get this long after the first has answered.
const STRAGGLERS: Duration = Duration::from_millis(500);
const HEAD_START: Duration = Duration::from_secs(1);
/// A read asks for the newest block unless that was done within this time.
const FRESH: Duration = Duration::from_secs(1);
/// Under a rate limit, polls are this many requests apart, which leaves most of them for the blocks.
const LIMITED_POLL: u32 = 10;

/// How a server's newest height is learnt.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Poll {
    Ask,
    /// From its stream, if it has one open. That may be a moment behind what the caller has heard elsewhere.
    AsPushed,
}

impl View {
    pub(in crate::client) async fn params_of(&self, rpc: &Rpc) -> Result<Params> {
        let params = rpc.params().await?;
        if params.chain_id == self.chain_id() {
            Ok(params)
        } else {
            Err(rpc.other_chain(self.chain_id(), &params.chain_id))
        }
    }

    async fn follow(&self, rpc: &Rpc, how: Poll) -> Result<()> {
        let height = match rpc.pushed().filter(|pushed| how == Poll::AsPushed && pushed.chain_id() == self.chain_id()) {
            Some(pushed) => pushed.height(),
            None => self.params_of(rpc).await?.latest_height,
        };
        if height == 0 {
            return Err(ClientError::NotYetCommitted("the chain has no block yet".into()));
        }
        let is_seen = self.shared.pace.lock().polls.get(rpc.name()).is_some_and(|polls| polls.taken == height);
        if is_seen && self.head().is_some() {
            return Ok(());
        }
        let near = self.look(|light| light.newest().cloned());
        let tip = rpc.light_block(height, near.as_ref()).await?;
        match self.apply(Source::Server(rpc), &|light, shown| light.follow(&tip, shown)).await? {
            Ok(()) | Err(ClientError::Invalid { .. }) => {
                self.shared.pace.lock().polls.entry(rpc.name().into()).or_default().taken = height;
                Ok(())
            }
            Err(error) => {
                self.shared.pace.lock().held_back = Some((height, error.to_string()));
                Err(error)
            }
        }
    }

    async fn poll(self, rpc: Rpc, how: Poll) -> (Rpc, Result<()>) {
        let followed = timeout_at(self.servers.deadline(), self.follow(&rpc, how)).await;
        let outcome = followed.unwrap_or_else(|_| Err(rpc.unreachable("timed out")));
        match &outcome {
            Ok(()) => self.servers.note_answer(&rpc),
            Err(error) => self.servers.note(error),
        }
        self.shared.pace.lock().polls.entry(rpc.name().into()).or_default().unanswered -= 1;
        (rpc, outcome)
    }

    /// The servers to poll. One that lags is given a single question at a time, while there is another to ask.
    fn due_for_a_poll(&self) -> Vec<Rpc> {
        let (ready, mut pace) = (self.servers.ready(), self.shared.pace.lock());
        pace.polls.retain(|name, polls| polls.unanswered > 0 || self.servers.has(name));
        let is_busy = |rpc: &Rpc| {
            self.servers.is_lagging(rpc) && pace.polls.get(rpc.name()).is_some_and(|polls| polls.unanswered > 0)
        };
        let (busy, free): (Vec<_>, Vec<_>) = ready.into_iter().partition(is_busy);
        let due = if free.is_empty() { busy } else { free };
        due.iter().for_each(|rpc| pace.polls.entry(rpc.name().into()).or_default().unanswered += 1);
        due
    }

    /// A home that has been away trusts validators who may have left, and follows whichever server comes first.
    /// So at the first poll, the user's first server has a head start.
    fn start_polls(&self, servers: &[Rpc], how: Poll) -> FuturesUnordered<JoinHandle<(Rpc, Result<()>)>> {
        let (is_first_poll, (first_running, first_ended)) =
            (self.shared.pace.lock().polled.is_none(), watch::channel(()));
        let mut first_running = Some(first_running);
        let start = |rpc: &Rpc| {
            let (poll, running, mut ended) =
                (self.clone().poll(rpc.clone(), how), first_running.take(), first_ended.clone());
            spawn(async move {
                if is_first_poll && running.is_none() {
                    _ = timeout(HEAD_START, ended.changed()).await;
                }
                poll.await
            })
        };
        servers.iter().map(start).collect()
    }

    /// The head of the history, after the servers have had their say.
    pub(crate) async fn latest(&self) -> Result<Header> {
        self.latest_by(Poll::Ask).await
    }

    pub(crate) async fn latest_by(&self, how: Poll) -> Result<Header> {
        self.check_trust()?;
        let (started, mut awaited) = (Instant::now(), self.due_for_a_poll());
        let mut polls = self.start_polls(&awaited, how);
        let (mut cutoff, mut failure) = (None, None);
        while cutoff.is_none() || !awaited.iter().all(|rpc| self.servers.is_lagging(rpc)) {
            let next = match cutoff {
                Some(cutoff) => timeout_at(cutoff, polls.next()).await.ok().flatten(),
                None => polls.next().await,
            };
            let Some(Ok((rpc, outcome))) = next else { break };
            awaited.retain(|other| other.name() != rpc.name());
            match outcome {
                Ok(()) => _ = cutoff.get_or_insert(Instant::now() + STRAGGLERS),
                Err(error) if error.is_final() => return Err(error),
                Err(error) => failure = Some(worse(failure, error)),
            }
        }
        self.shared.pace.lock().disowned = match &failure {
            Some(ClientError::Unverified { server, cause }) if cutoff.is_none() => {
                Some((server.clone(), cause.clone()))
            }
            _ => None,
        };
        if cutoff.is_none() {
            return Err(failure.unwrap_or(ClientError::NoServers));
        }
        awaited.iter().filter(|rpc| !self.servers.is_lagging(rpc)).for_each(|rpc| self.servers.note_slow(rpc));
        self.shared.pace.lock().polled = Some(Instant::now());
        self.save_soon().await?;
        let head = self.decide(|light, shown| light.latest(shown))?;
        self.servers.note_head(head.height());
        self.shared.pace.lock().rhythm.note(started, head.height(), head.light_block().system_time());
        Ok(head)
    }

    /// When another block is likely to be there, and at least `least` after the last poll.
    pub(crate) fn next_poll(&self, least: Duration) -> Instant {
        let least = least.max(LIMITED_POLL * self.servers.least_gap());
        self.shared.pace.lock().rhythm.next_poll(least).unwrap_or_else(|| Instant::now() + least)
    }

    /// By the headers' times, once there have been two.
    pub(in crate::client) fn block_time(&self) -> Option<Duration> {
        self.shared.pace.lock().rhythm.block_time()
    }

    /// Makes the head recent, if the servers allow. An old one would let validators who have left speak for the chain.
    pub(crate) async fn refresh(&self) -> Result<()> {
        if self.shared.pace.lock().polled.is_some_and(|polled| polled.elapsed() < FRESH) {
            return Ok(());
        }
        if_possible(self.latest_by(Poll::AsPushed).await).map(drop)
    }

    /// Fails while no server follows this home's chain, and one follows another under its id. The home's own
    /// records would still answer, and their user may well mean the other chain.
    pub(in crate::client) fn check_not_disowned(&self) -> Result<()> {
        match self.shared.pace.lock().disowned.clone() {
            Some((server, cause)) => Err(ClientError::Unverified { server, cause }),
            None => Ok(()),
        }
    }

    /// Holds the home's stores to the chain that the servers have now.
    pub(in crate::client) async fn reconcile(&self) -> Result<()> {
        self.refresh().await?;
        if self.look(Light::is_reconciled) { Ok(()) } else { self.through_servers(Light::reconcile).await }
    }

    pub(crate) fn head(&self) -> Option<Testimony> {
        self.look(|light| light.head().cloned())
    }

    /// 0 if there is no head.
    pub(crate) fn head_height(&self) -> u64 {
        self.look(|light| light.head().map_or(0, Testimony::height))
    }

    /// Why the home is below a height that a server has, if it is.
    pub(in crate::client) fn held_back(&self) -> Option<String> {
        let (height, cause) = self.shared.pace.lock().held_back.clone()?;
        (height > self.head_height()).then_some(cause)
    }
}

impl LightBlock {
    pub(crate) fn system_time(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_nanos(self.time().unix_timestamp_nanos().clamp(0, u64::MAX.into()) as u64)
    }
}
