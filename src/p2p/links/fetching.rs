//! Getting the bytes of a reference: once, from one link, and from the next only if that is slow or lacks them.

use std::{
    cmp::Reverse,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures::{
    FutureExt, StreamExt,
    future::Shared,
    stream::{self, FuturesUnordered},
};
use tokio::{
    task::spawn_blocking,
    time::{sleep, timeout},
};

use super::{
    hub::{Hub, Link, Transfer},
    swarm::Order,
    wire::Request,
};
use crate::{chain::Reference, da::Hash};

/// How many of a block's transactions are sought at a time.
pub(super) const AT_ONCE: usize = 48;
/// A transfer gets this long, and its length at the rate below, before another link is asked too.
const HEAD_START: Duration = Duration::from_secs(1);
const BYTES_PER_SECOND: f64 = (2 << 20) as f64;
/// A neighbour that lacks what a proposal names is fetching it too.
const ASK_AGAIN: Duration = Duration::from_millis(50);

pub(super) fn head_start(reference: Reference) -> Duration {
    HEAD_START + Duration::from_secs_f64(reference.length() as f64 / BYTES_PER_SECOND)
}

impl Hub {
    /// The transfers of this reference that have not failed.
    pub(super) fn under_way(&self, reference: Reference) -> Vec<Shared<Transfer>> {
        let transfers = self.transfers.lock();
        let alive =
            transfers.iter().filter(|(of, ..)| *of == reference).filter_map(|(.., transfer)| transfer.upgrade());
        alive.filter(|transfer| transfer.peek() != Some(&None)).collect()
    }

    async fn take_from(&self, link: &Link, reference: Reference) -> Option<Bytes> {
        let bytes = self.ask(link, Request::Take(reference)).await??;
        let (hash, bytes) = spawn_blocking(|| (Hash::of(&bytes), bytes)).await.ok()?;
        if hash != reference.hash {
            tracing::warn!(peer = %link.peer, "dropping a link that gave wrong bytes for transaction {}", reference.hash);
            self.order(Order::Ban(link.peer));
            return None;
        }
        *link.last_gave.lock() = Some(Instant::now());
        self.ledger.depot().supply(&reference, &bytes);
        Some(bytes)
    }

    /// It goes on, and holds `room`, even if the caller stops waiting. A link is never asked twice at once.
    pub(super) fn transfer(
        self: &Arc<Self>,
        link: &Arc<Link>,
        reference: Reference,
        room: impl Send + 'static,
    ) -> Shared<Transfer> {
        let mut transfers = self.transfers.lock();
        transfers.retain(|(.., transfer)| transfer.upgrade().is_some_and(|transfer| transfer.peek() != Some(&None)));
        let same = transfers.iter().find(|(of, peer, _)| (*of, *peer) == (reference, link.peer));
        if let Some(transfer) = same.and_then(|(.., transfer)| transfer.upgrade()) {
            return transfer;
        }
        let (hub, peer, link) = (self.clone(), link.peer, link.clone());
        let transfer = async move {
            let _room = room;
            hub.take_from(&link, reference).await
        };
        let transfer = transfer.boxed().shared();
        transfers.extend(transfer.downgrade().map(|transfer| (reference, peer, transfer)));
        tokio::spawn(transfer.clone());
        transfer
    }

    /// Those that have offered it, then the named ones, then whoever gave something last. A stranger's offer counts
    /// only once it has given something.
    fn likeliest(&self, reference: Reference) -> Vec<Arc<Link>> {
        let mut links: Vec<_> = self.links.lock().values().cloned().collect();
        links.sort_by_cached_key(|link| {
            let (is_named, last_gave) = (link.is_named(), *link.last_gave.lock());
            let has_offered = (is_named || last_gave.is_some()) && link.has_offered.lock().contains(&reference);
            Reverse((has_offered, is_named, last_gave))
        });
        links
    }

    /// For a block. `None` once every link has been asked in vain.
    pub(super) async fn fetch(self: &Arc<Self>, reference: Reference) -> Option<Bytes> {
        let (mut links, patience) = (self.likeliest(reference).into_iter(), head_start(reference));
        let (mut running, mut has_waited) = (FuturesUnordered::new(), false);
        loop {
            if let Some(bytes) = self.ledger.depot().bytes(&reference) {
                return Some(bytes);
            }
            if running.is_empty() {
                running.extend(self.under_way(reference));
            }
            if running.is_empty() || has_waited {
                match links.next() {
                    Some(link) => {
                        let room = timeout(patience, link.for_blocks.take(reference)).await.ok();
                        // It may have come, or set out, while there was no room.
                        let is_needed = self.ledger.depot().bytes(&reference).is_none()
                            && (has_waited || self.under_way(reference).is_empty());
                        running.extend(room.filter(|_| is_needed).map(|room| self.transfer(&link, reference, room)));
                    }
                    None if running.is_empty() => return None,
                    None => {}
                }
            }
            match timeout(patience, running.next()).await {
                Ok(Some(Some(bytes))) => return Some(bytes),
                // The others that are running have had their head start.
                Ok(Some(None)) => has_waited = !running.is_empty(),
                Ok(None) => has_waited = false,
                Err(_) => has_waited = true,
            }
        }
    }

    async fn insist(self: &Arc<Self>, reference: Reference) {
        loop {
            match self.fetch(reference).await {
                Some(bytes) => return self.ledger.depot().supply(&reference, &bytes),
                None => sleep(ASK_AGAIN).await,
            }
        }
    }

    /// Fetches what a vote waits for, for as long as it waits.
    pub(super) async fn supply_votes(self: &Arc<Self>) {
        let mut wanted = self.ledger.depot().wanted();
        loop {
            let references = wanted.borrow_and_update().clone();
            let supply = stream::iter(references).for_each_concurrent(AT_ONCE, |reference| self.insist(reference));
            tokio::select! {
                _ = wanted.changed() => {}
                () = supply.then(|()| std::future::pending()) => {}
            }
        }
    }
}
