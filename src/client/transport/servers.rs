//! Several servers: one that is down or slow is gone round, and one that lies is dropped. Each has a way back.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use futures::{FutureExt, StreamExt, TryFutureExt, future::BoxFuture, stream::FuturesUnordered};
use parking_lot::Mutex;

pub(crate) use super::roster::MAX_SERVERS;
use super::{
    address::Address,
    roster::{Roster, Seat, Server},
    rpc::Rpc,
};
use crate::client::{
    error::{ClientError, Result},
    platform::tasks::{Instant, timeout_at},
    slot::Slot,
};

/// When a server has not answered for this long, the next is asked too.
const HEDGE: Duration = Duration::from_secs(1);
/// What is asked of every server is asked of only so many peers.
const POLLED_PEERS: usize = 4;

/// Clones share what is known of each server.
#[derive(Clone)]
pub(crate) struct Servers {
    roster: Arc<Mutex<Roster>>,
    request_timeout: Duration,
    /// Asked first, among those that are doing as well.
    preferred: Option<String>,
    /// The first counts for all clones, and each other for one task.
    meters: Vec<Arc<AtomicU64>>,
}

/// Of two failures, the one that tells more. One that ends a reader's wait must not outrank one that does not.
pub(in crate::client) fn worse(kept: Option<ClientError>, new: ClientError) -> ClientError {
    let weight = |error: &ClientError| match error {
        ClientError::Unreachable { .. } => 0,
        ClientError::Unverified { .. } | ClientError::OtherChain { .. } => 1,
        ClientError::Pruned(_) | ClientError::Input(_) => 2,
        ClientError::NotYetCommitted(_) => 3,
        _ => 4,
    };
    match (kept, new) {
        // The one that does not answer may keep more.
        (Some(down @ ClientError::Unreachable { .. }), ClientError::Pruned(_))
        | (Some(ClientError::Pruned(_)), down @ ClientError::Unreachable { .. }) => down,
        (kept, new) => kept.filter(|kept| weight(kept) >= weight(&new)).unwrap_or(new),
    }
}

impl Servers {
    pub(in crate::client) fn new(addresses: &[Address], request_timeout: Duration) -> Result<Self> {
        if addresses.len() > MAX_SERVERS {
            let given = addresses.len();
            return Err(ClientError::Input(format!("{given} RPC servers were given, and the limit is {MAX_SERVERS}")));
        }
        let server = |(place, address): (usize, &Address)| {
            let rpc = Rpc::at(address.clone(), request_timeout)?;
            let has_namesake = addresses.iter().any(|other| other != address && other.to_string() == rpc.name());
            Ok(Server::new(if has_namesake { rpc.numbered(place + 1) } else { rpc }, Seat::Given))
        };
        let roster = Roster(addresses.iter().enumerate().map(server).collect::<Result<_>>()?);
        Ok(Self { roster: Arc::new(roster.into()), request_timeout, preferred: None, meters: vec![Arc::default()] })
    }

    pub(crate) fn add(&self, rpc: Rpc) {
        self.roster.lock().0.push(Server::new(rpc, Seat::Given));
    }

    /// These are now the peers that answer queries, in order of preference.
    pub(crate) fn seat(&self, peers: &[Rpc]) {
        self.roster.lock().seat(peers);
    }

    pub(in crate::client) fn has(&self, name: &str) -> bool {
        self.roster.lock().named(name).next().is_some()
    }

    pub(crate) fn request_timeout(&self) -> Duration {
        self.request_timeout
    }

    /// With no other server to turn to, the one is worth asking again for a height that the home has seen.
    pub(in crate::client) fn note_head(&self, height: u64) {
        if let [only] = &self.roster.lock().0[..] {
            only.rpc.expect(height);
        }
    }

    /// The time between requests that even the most generous server asks for.
    pub(in crate::client) fn least_gap(&self) -> Duration {
        self.ready().iter().map(|rpc| rpc.gap()).min().unwrap_or_default()
    }

    pub(in crate::client) fn bytes_downloaded(&self) -> u64 {
        self.meters.last().map_or(0, |meter| meter.load(Ordering::Relaxed))
    }

    /// A clone whose [`Self::bytes_downloaded`] starts at zero.
    pub(in crate::client) fn metered(&self) -> Self {
        Self { meters: [&self.meters[..], &[Arc::default()]].concat(), ..self.clone() }
    }

    pub(in crate::client) fn preferring(&self, rpc: &Rpc) -> Self {
        Self { preferred: Some(rpc.name().into()), ..self.clone() }
    }

    /// When an operation that starts now must end, whatever its number of requests.
    pub(in crate::client) fn deadline(&self) -> Instant {
        Instant::now() + 3 * self.request_timeout
    }

    /// Dropped ones come back early when no other is left: all is verified anyway.
    fn ranked<'a>(&self, roster: &'a Roster) -> Vec<&'a Server> {
        let mut ranked: Vec<_> = roster.present().collect();
        if !ranked.iter().all(|server| server.is_dropped()) {
            ranked.retain(|server| !server.is_dropped());
        }
        let is_other = |server: &Server| self.preferred.as_deref() != Some(server.rpc.name());
        ranked.sort_by_cached_key(|server| (server.is_slow(), server.is_resting(), is_other(server)));
        ranked
    }

    pub(in crate::client) fn all(&self) -> Vec<Rpc> {
        self.roster.lock().present().map(|server| server.rpc.clone()).collect()
    }

    /// The servers to ask, in order.
    pub(in crate::client) fn in_use(&self) -> Vec<Rpc> {
        self.ranked(&self.roster.lock()).iter().map(|server| server.rpc.counted_by(&self.meters)).collect()
    }

    /// Those of [`Self::in_use`] that are not being left alone, or else all of them. Of peers, only the first few.
    pub(in crate::client) fn ready(&self) -> Vec<Rpc> {
        let roster = self.roster.lock();
        let (resting, mut ready): (Vec<_>, Vec<_>) =
            self.ranked(&roster).into_iter().partition(|server| server.is_resting());
        if ready.is_empty() {
            ready = resting;
        }
        let (given, peers): (Vec<_>, Vec<_>) = ready.into_iter().partition(|server| server.seat == Seat::Given);
        given.iter().chain(peers.iter().take(POLLED_PEERS)).map(|server| server.rpc.counted_by(&self.meters)).collect()
    }

    /// Whether it has lately failed or been overtaken.
    pub(in crate::client) fn is_lagging(&self, rpc: &Rpc) -> bool {
        self.roster.lock().named(rpc.name()).any(|server| server.is_resting() || server.is_slow())
    }

    /// Each server's name, and whether it has been dropped.
    pub(crate) fn report(&self) -> Vec<(String, bool)> {
        self.roster.lock().present().map(|server| (server.rpc.name().into(), server.is_dropped())).collect()
    }

    pub(in crate::client) fn note_answer(&self, rpc: &Rpc) {
        self.roster.lock().named(rpc.name()).for_each(Server::answered);
    }

    pub(in crate::client) fn note_slow(&self, rpc: &Rpc) {
        self.roster.lock().named(rpc.name()).for_each(Server::was_overtaken);
    }

    /// Holds an error against the server that it names, if it names one.
    pub(in crate::client) fn note(&self, error: &ClientError) {
        let mut roster = self.roster.lock();
        let has_others = roster.0.len() > 1;
        match error {
            ClientError::Unverified { server, .. } | ClientError::OtherChain { server, .. } => {
                for server in roster.named(server) {
                    if !server.is_dropped() && has_others {
                        tracing::warn!(%error, "dropping a server");
                    }
                    server.lied();
                }
            }
            ClientError::Unreachable { server, .. } => roster.named(server).for_each(Server::failed),
            _ => {}
        }
    }

    /// The first answer that `question` accepts.
    pub(in crate::client) fn ask<T: Send, F>(
        &self,
        question: impl Fn(Rpc) -> F + Sync,
    ) -> impl Future<Output = Result<T>>
    where
        F: Future<Output = Result<T>> + Send,
    {
        self.answer_to(self.in_use(), HEDGE, question)
    }

    /// The same for a large answer, which a second download beside it would only slow.
    pub(crate) fn download<T: Send, F>(&self, question: impl Fn(Rpc) -> F + Sync) -> impl Future<Output = Result<T>>
    where
        F: Future<Output = Result<T>> + Send,
    {
        self.answer_to(self.in_use(), self.request_timeout / 2, question)
    }

    /// The same, asking last those that have been `tried`, in that order.
    pub(in crate::client) fn hand_over<T: Send, F>(
        &self,
        tried: &[Rpc],
        question: impl Fn(Rpc) -> F + Sync,
    ) -> impl Future<Output = Result<T>>
    where
        F: Future<Output = Result<T>> + Send,
    {
        let mut order = self.in_use();
        order.sort_by_key(|rpc| tried.iter().position(|other| other.name() == rpc.name()));
        self.answer_to(order, self.request_timeout / 2, question)
    }

    async fn answer_to<T: Send, F>(
        &self,
        order: Vec<Rpc>,
        patience: Duration,
        question: impl Fn(Rpc) -> F + Sync,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>> + Send,
    {
        let slot = Slot::new();
        self.ask_in_turn(order, patience, &|rpc| question(rpc).map_ok(|answer| slot.put(answer)).boxed()).await?;
        slot.take()
    }

    async fn ask_in_turn<'a>(
        &self,
        order: Vec<Rpc>,
        patience: Duration,
        question: &(dyn Fn(Rpc) -> BoxFuture<'a, Result<()>> + Sync),
    ) -> Result<()> {
        let deadline = self.deadline();
        let (mut next, mut running, mut unanswered) = (0..order.len(), FuturesUnordered::new(), Vec::new());
        let mut failure: Option<ClientError> = None;
        loop {
            if let Some(turn) = next.next() {
                let answer = question(order[turn].clone());
                running.push(async move { (turn, answer.await) });
                unanswered.push(turn);
            }
            // A server that is known to lag does not hold up another's refusal.
            let has_refusal = failure.as_ref().is_some_and(|error| !matches!(error, ClientError::Unreachable { .. }));
            let is_last_chance = has_refusal && unanswered.iter().all(|&turn| self.is_lagging(&order[turn]));
            let is_hurried = !next.is_empty() || is_last_chance;
            let until = if is_hurried { deadline.min(Instant::now() + patience) } else { deadline };
            match timeout_at(until, running.next()).await {
                Ok(Some((turn, Ok(())))) => {
                    unanswered.iter().filter(|&&other| other < turn).for_each(|&other| self.note_slow(&order[other]));
                    return Ok(());
                }
                Ok(Some((_, Err(error)))) if error.is_final() || error.is_unproved() => return Err(error),
                Ok(Some((turn, Err(error)))) => {
                    unanswered.retain(|&other| other != turn);
                    self.note(&error);
                    failure = Some(worse(failure, error));
                }
                Err(_) if until < deadline && !next.is_empty() => {}
                Ok(None) | Err(_) => break,
            }
        }
        for turn in unanswered {
            self.note_slow(&order[turn]);
            failure = Some(worse(failure, order[turn].unreachable("timed out; --request-timeout allows longer")));
        }
        Err(failure.unwrap_or(ClientError::NoServers))
    }
}
