//! Spreading what the mempool admits: offering it to each link, and taking what each link offers.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use futures::{StreamExt, future::Shared, stream};
use tokio::{
    sync::{OwnedSemaphorePermit, mpsc},
    time::{sleep, timeout},
};

use super::{
    fetching::head_start,
    hub::{Hub, Link, Transfer},
    swarm::Order,
    wire::{MOST_OFFERED, Request},
};
use crate::{
    chain::{CheckCode, Reference, rules},
    client::transport::rpc::Rpc,
    port::posting::{hand_over, hand_over_reference},
    store::ledger::Tip,
};

/// An idle link gets an empty offer this often. One that leaves an offer unanswered for the second is dropped.
const HEARTBEAT: Duration = Duration::from_secs(3);
const SILENCE: Duration = Duration::from_secs(15);
/// Bytes wait this long for room in the mempool, and what it has refused is not taken again for as long.
const PATIENCE: Duration = Duration::from_secs(30);
const TRY_AGAIN: Duration = Duration::from_millis(250);
/// An offer that comes to nothing holds its room for this long, which bounds the rate of junk.
const PENALTY: Duration = Duration::from_secs(1);

impl Hub {
    /// Offers all that waits, and then each new admission. Ends when the link falls silent.
    pub(super) async fn make_offers(&self, link: &Link) {
        let (depot, mut told) = (self.ledger.depot(), 0);
        let mut admissions = depot.admissions();
        loop {
            admissions.mark_unchanged();
            let admitted = depot.admitted_after(told, MOST_OFFERED);
            if admitted.is_empty() && timeout(HEARTBEAT, admissions.changed()).await.is_ok() {
                continue;
            }
            told = admitted.last().map_or(told, |(number, _)| *number);
            let is_news = |reference: &Reference| !link.has_offered.lock().contains(reference);
            let news = admitted.into_iter().map(|(_, reference)| reference).filter(is_news).collect();
            if !matches!(timeout(SILENCE, self.ask(link, Request::Offer(news))).await, Ok(Some(_))) {
                return self.order(Order::Disconnect(link.peer));
            }
        }
    }

    /// What there is no room to note is fetched if a block names it.
    pub(super) fn note_offers(&self, link: &Link, references: Vec<Reference>) {
        if link.may_offer.lock().try_spend(1.0, link.since.elapsed()) {
            for reference in references {
                link.has_offered.lock().put(reference, ());
                _ = link.offers.try_send(reference);
            }
        }
    }

    fn lacks(&self, reference: &Reference) -> bool {
        let store = self.ledger.store();
        let may_be_held = |tip: Arc<Tip>| {
            tip.rules.version >= rules::DETACHING && reference.length() <= tip.limits.max_transaction_bytes()
        };
        store.tip().is_some_and(may_be_held)
            && !self.ledger.depot().is_admitted(reference)
            && self.refused.lock().peek(reference).is_none_or(|at| at.elapsed() > PATIENCE)
            && matches!(store.last_holder(&reference.hash, reference.length()), Ok(None))
    }

    pub(super) async fn take_offers(self: &Arc<Self>, link: &Arc<Link>, mut offers: mpsc::Receiver<Reference>) {
        let Some(cometbft) = &self.cometbft else { return std::future::pending().await };
        let lacking =
            stream::poll_fn(|context| offers.poll_recv(context)).filter(|one| std::future::ready(self.lacks(one)));
        let with_room = lacking.then(|reference| async move {
            (reference, self.room(link, |rooms| &rooms.for_offers, reference).await.unwrap_or_default())
        });
        let take = |(reference, room): (Reference, Vec<_>)| async move {
            let room = Arc::new(room);
            if !self.take_offer(link, cometbft, reference, room.clone()).await {
                sleep(PENALTY).await;
            }
        };
        with_room.for_each_concurrent(None, take).await;
    }

    /// Returns whether the offer was a good one.
    async fn take_offer(
        self: &Arc<Self>,
        link: &Arc<Link>,
        cometbft: &Rpc,
        reference: Reference,
        room: Arc<Vec<OwnedSemaphorePermit>>,
    ) -> bool {
        let others = self.under_way(reference);
        let mut bytes = match others.is_empty() {
            true => None,
            false => timeout(head_start(reference), first_of(&others)).await.ok().flatten(),
        };
        if !self.lacks(&reference) {
            return true;
        }
        bytes = bytes.or_else(|| self.ledger.depot().bytes(&reference));
        let own = bytes.is_none().then(|| self.transfer(link, reference, room));
        if let Some(own) = own.clone() {
            bytes = own.await;
        }
        match bytes {
            Some(bytes) => self.admit(cometbft, reference, bytes).await,
            None => !self.lacks(&reference),
        }
    }

    /// While the mempool is full the bytes stay, where a vote finds them, and so the link's next offers wait.
    async fn admit(&self, cometbft: &Rpc, reference: Reference, bytes: Bytes) -> bool {
        let (delivery, began) = (self.ledger.depot().receive(reference, bytes, false), Instant::now());
        while self.lacks(&reference) {
            let code = hand_over_reference(cometbft, reference, &delivery).await.map(|(code, _)| code);
            let is = |wanted: CheckCode| code == Some(wanted as u32);
            let is_passing = code.is_none() || is(CheckCode::MempoolFull) || is(CheckCode::NotReady);
            if code == Some(0) {
                break;
            }
            if !is_passing || began.elapsed() > PATIENCE {
                self.refused.lock().put(reference, Instant::now());
                return is(CheckCode::AlreadyCommitted);
            }
            sleep(TRY_AGAIN).await;
        }
        true
    }

    /// What was posted here and does not reach the validators by the links goes through CometBFT.
    pub(super) async fn send_stranded_inline(&self) {
        loop {
            sleep(TRY_AGAIN).await;
            for transaction in self.ledger.depot().take_stranded() {
                let Some(cometbft) = &self.cometbft else { continue };
                let code = hand_over(cometbft, &transaction).await.map(|(code, _)| code);
                tracing::info!(
                    code,
                    "sending inline a detached transaction that no block has taken; are the links up?"
                );
            }
        }
    }
}

async fn first_of(transfers: &[Shared<Transfer>]) -> Option<Bytes> {
    let each: stream::FuturesUnordered<_> = transfers.iter().cloned().collect();
    each.filter_map(std::future::ready).next().await
}
