//! Heads pass from neighbour to neighbour, so that what one sampler is shown, every peer hears of.
//!
//! Each peer tells its neighbours only the height and hash of its head. One whose own servers do not bring that
//! head soon asks that neighbour for it, and for the blocks on the way. Nothing is relayed: a peer tells of a head
//! once it has taken it as its own, so a neighbour who stays silent hides nothing.

use std::{
    collections::HashSet,
    convert::Infallible,
    time::{Duration, Instant},
};

use futures::{StreamExt, stream::FuturesUnordered};
use libp2p::PeerId;
use tokio::time::{sleep, sleep_until, timeout, timeout_at};

use super::{
    exchange::{Announced, Exchange},
    messages::{Kind, Request},
    role::Role,
};
use crate::client::error::{Result, unproved};

/// A new head is told of no more often than the first of these, and an old one no less often than the second.
const TELL_EVERY: Duration = Duration::from_secs(2);
const REPEAT_EVERY: Duration = Duration::from_secs(10);
/// How long this peer's own servers get to bring a head.
const GRACE: Duration = Duration::from_secs(2);
/// A storage node whose CometBFT keeps moving gives that this long to get there.
const LONGEST_GRACE: Duration = Duration::from_secs(60);
/// How many neighbours' heads are looked into at once, and for how long each.
const AT_ONCE: usize = 32;
const TURN: Duration = Duration::from_secs(30);
/// Between two requests, to stay well within the neighbour's allowance.
const PAUSE: Duration = Duration::from_millis(10);
const POLL: Duration = Duration::from_millis(250);

impl Exchange {
    fn head_request(&self) -> Option<Request> {
        let head = self.view().head()?.header;
        Some(Request { hash: head.hash().0.into(), ..Request::new(Kind::Head, head.height()) })
    }

    pub(super) async fn announce_to(&self, peer: PeerId) {
        if let Some(request) = self.head_request() {
            self.network.tell(peer, &request).await;
        }
    }

    pub(super) async fn announce_heads(&self) -> Infallible {
        let (mut told, mut told_at) = (None, Instant::now());
        loop {
            sleep(TELL_EVERY).await;
            let request = self.head_request();
            if request != told || told_at.elapsed() >= REPEAT_EVERY {
                (told, told_at) = (request, Instant::now());
                for peer in self.network.peers() {
                    self.announce_to(peer).await;
                }
            }
        }
    }

    pub(super) fn note_head(&self, peer: PeerId, request: &Request) -> Result<()> {
        let (height, hash) = (request.height, request.hash[..].try_into().map_err(unproved)?);
        self.announced.lock().entry(peer).or_insert(Announced { height, hash, at: Instant::now() });
        Ok(())
    }

    fn is_due(&self, head: &Announced) -> bool {
        let waited = head.at.elapsed();
        let Role::Storage(_, store) = &self.role else { return waited >= GRACE };
        let is_committed = store.tip().is_some_and(|tip| tip.height >= head.height);
        waited >= LONGEST_GRACE || waited >= GRACE && (is_committed || self.is_stuck(store))
    }

    pub(super) async fn follow_heads(&self) -> Result<Infallible> {
        let (mut turns, mut busy) = (FuturesUnordered::new(), HashSet::new());
        loop {
            let connected = self.network.peers();
            self.announced.lock().retain(|peer, _| connected.contains(peer));
            let mut waiting: Vec<_> = self.announced.lock().iter().map(|(peer, head)| (*peer, *head)).collect();
            waiting.retain(|(peer, head)| !busy.contains(peer) && self.is_due(head));
            waiting.sort_by_key(|(_, head)| head.at);
            for (peer, head) in waiting.into_iter().take(AT_ONCE - busy.len()) {
                self.announced.lock().remove(&peer);
                busy.insert(peer);
                turns.push(async move {
                    let outcome = timeout(TURN, self.look_into(peer, head)).await.unwrap_or(Ok(()));
                    self.judge(peer, outcome).await.map(|_| peer)
                });
            }
            let next_round = tokio::time::Instant::now() + POLL;
            while let Ok(Some(peer)) = timeout_at(next_round, turns.next()).await {
                busy.remove(&peer?);
            }
            sleep_until(next_round).await;
        }
    }

    /// The first height from `from` on that this peer would take from a neighbour.
    fn lacks(&self, from: u64) -> u64 {
        match &self.role {
            // What lies below its head, a sampler asks for as it catches up.
            Role::Sampler(_) => from.max(self.view().head_height() + 1),
            Role::Storage(_, store) => self.with_intake(store, |intake| intake.wanted(from)),
        }
    }

    /// Takes the neighbour's first testimony from this height on. Returns the height after it.
    async fn take_from(&self, peer: PeerId, from: u64) -> Result<Option<u64>> {
        let (testimony, heard) = self.testimony_from(peer, from).await?;
        let Some(heights) = heard.run(&testimony, from) else { return Ok(None) };
        if let Role::Storage(_, store) = &self.role {
            self.take(store, &testimony, heights.clone()).await?;
        }
        Ok(Some(heights.end))
    }

    async fn look_into(&self, peer: PeerId, head: Announced) -> Result<()> {
        let linked = self.view().look(|light| light.linked(head.height).map(|linked| linked.header.hash()));
        if linked.or(self.view().records().committed(head.height)?) != Some(head.hash) {
            self.view().refresh().await?;
            self.take_from(peer, head.height).await?;
        }
        let mut from = self.lacks(1);
        while from <= head.height
            && let Some(next) = self.take_from(peer, from).await?
        {
            from = self.lacks(next);
            sleep(PAUSE).await;
        }
        Ok(())
    }
}
