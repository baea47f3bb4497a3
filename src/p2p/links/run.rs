//! Starting the links, and giving each its tasks.

use std::{
    collections::HashMap,
    sync::{Arc, atomic::Ordering},
};

use libp2p::{Multiaddr, PeerId};
use tokio::{
    sync::mpsc,
    task::{AbortHandle, JoinSet},
};

use super::{
    finishing::Finisher,
    hub::{Hub, Link},
    swarm::{LinkOptions, News, Order, Worker},
    wire::{Answer, Request},
};
use crate::{
    chain::Reference,
    client::transport::rpc::Rpc,
    da::Hash,
    node::{Ledger, depot::Linkage},
    store::StoreError,
};

/// One link's offers that may wait: as many as the largest mempool admits.
const WAITING_OFFERS: usize = 1 << 15;

pub(crate) struct Links {
    hub: Arc<Hub>,
    swarm: Option<(Worker, mpsc::UnboundedReceiver<Order>)>,
    news: mpsc::UnboundedReceiver<News>,
    only_listens: bool,
    /// Where it listens, or why it cannot.
    pub(crate) listening: Option<Result<Multiaddr, String>>,
}

impl Links {
    /// A node that has no links still has to notice what it lacks.
    pub(crate) fn none(ledger: &Ledger) -> Self {
        let hub = Hub::new(ledger.clone(), None, mpsc::unbounded_channel().0).into();
        Self { hub, swarm: None, news: mpsc::unbounded_channel().1, only_listens: false, listening: None }
    }

    /// `cometbft` is the node's own.
    pub(crate) async fn start(
        ledger: &Ledger,
        cometbft: Option<Rpc>,
        chain_id: &str,
        secret: Hash,
        options: &LinkOptions,
    ) -> Result<Self, String> {
        let ((orders, obeyed), (told, news)) = (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        let mut worker = Worker::new(chain_id, secret, &options.links, told).map_err(|error| error.to_string())?;
        let mut listening = None;
        if let Some(address) = &options.listen {
            let outcome = worker.listen(address).await;
            listening = Some(outcome.map_err(|cause| format!("cannot listen for links on {address}: {cause}")));
        }
        let only_listens = matches!(listening, Some(Ok(_))) && options.links.is_empty();
        ledger.depot().set_linkage(Linkage { connected: 0, only_listens });
        let hub = Hub::new(ledger.clone(), cometbft, orders).into();
        Ok(Self { hub, swarm: Some((worker, obeyed)), news, only_listens, listening })
    }

    /// Ends only if the store fails.
    pub(crate) async fn run(mut self) -> StoreError {
        let (finisher, mut tasks) = (Finisher::new(self.hub.clone(), self.swarm.is_some()), JoinSet::new());
        if let Some((worker, orders)) = self.swarm.take() {
            let (for_votes, for_stranded) = (self.hub.clone(), self.hub.clone());
            tasks.spawn(worker.run(orders));
            tasks.spawn(async move { for_votes.supply_votes().await });
            tasks.spawn(async move { for_stranded.send_stranded_inline().await });
            tasks.spawn(self.follow_news());
        }
        let Err(error) = finisher.run().await;
        error
    }

    async fn follow_news(mut self) {
        let (mut tasks, mut of_links) = (JoinSet::new(), HashMap::<PeerId, AbortHandle>::new());
        while let Some(news) = self.news.recv().await {
            while tasks.try_join_next().is_some() {}
            let (hub, mut links) = (self.hub.clone(), self.hub.links.lock());
            match news {
                News::Linked { peer, is_named } => {
                    let link = links.entry(peer).or_insert_with(|| {
                        let (offers, offered) = mpsc::channel(WAITING_OFFERS);
                        let link = Arc::new(Link::new(peer, offers));
                        of_links.insert(peer, tasks.spawn(tend(hub, link.clone(), offered)));
                        link
                    });
                    link.is_named.fetch_or(is_named, Ordering::Relaxed);
                }
                News::Unlinked(peer) => {
                    links.remove(&peer);
                    of_links.remove(&peer).inspect(|task| task.abort());
                }
                News::Request(peer, request, channel) => {
                    let Some(link) = links.get(&peer).cloned() else { continue };
                    tasks.spawn(async move { hub.order(Order::Answer(channel, answer(&hub, &link, request).await)) });
                    continue;
                }
            }
            self.hub.ledger.depot().set_linkage(Linkage { connected: links.len(), only_listens: self.only_listens });
        }
    }
}

async fn tend(hub: Arc<Hub>, link: Arc<Link>, offered: mpsc::Receiver<Reference>) {
    tokio::join!(hub.make_offers(&link), hub.take_offers(&link, offered));
}

async fn answer(hub: &Hub, link: &Link, request: Request) -> Answer {
    match request {
        Request::Take(reference) => hub.serve(link, reference).await,
        Request::Offer(references) => {
            hub.note_offers(link, references);
            Answer::default()
        }
    }
}
