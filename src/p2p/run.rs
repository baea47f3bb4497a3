//! Taking part in the network: the tasks, and where each message goes.

use std::{convert::Infallible, sync::Arc};

use futures::{FutureExt, StreamExt, stream};
use tokio::sync::mpsc;

use super::{
    exchange::Exchange,
    messages::Topic,
    network::Network,
    orders::{Arrival, Incoming},
    role::Role,
};
use crate::{
    client::{ClientError, Peers, error::Result},
    port::calls::Calls,
};

const HANDLERS: usize = 256;

/// Takes part until something makes that unsafe.
pub(crate) async fn take_part(
    role: Role,
    network: Network,
    incoming: mpsc::Receiver<Arrival>,
    port: Option<Arc<Calls>>,
) -> ClientError {
    let exchange = Arc::new(Exchange::new(role, network, port));
    let peers: Arc<dyn Peers> = exchange.clone();
    exchange.view().also_ask(Arc::downgrade(&peers));
    let storage = async {
        let Role::Storage(_, store) = &exchange.role else { return std::future::pending().await };
        tokio::select! {
            stopped = exchange.look_ahead(store) => stopped,
            stopped = exchange.gather_missing(store) => stopped,
            stopped = exchange.take_gifts(store) => stopped,
        }
    };
    let Err(error) = tokio::select! {
        stopped = exchange.handle_all(incoming) => stopped,
        stopped = exchange.spread_fraud() => stopped,
        never = exchange.announce_heads() => Ok(never),
        stopped = exchange.follow_heads() => stopped,
        stopped = storage => stopped,
    };
    error
}

impl Exchange {
    async fn handle_all(&self, mut incoming: mpsc::Receiver<Arrival>) -> Result<Infallible> {
        let arrivals = stream::poll_fn(|context| incoming.poll_recv(context));
        let mut handled = arrivals.map(|arrival| self.handle(arrival).boxed()).buffer_unordered(HANDLERS);
        while handled.next().await.transpose()?.is_some() {}
        Err(ClientError::Input("the peer network's task has ended".into()))
    }

    async fn handle(&self, (message, _place): Arrival) -> Result<()> {
        // A reply that nobody waits for any more is simply dropped.
        match message {
            Incoming::Connected(peer) => {
                self.announce_to(peer).await;
                self.sync_fraud(peer).await?;
            }
            Incoming::Gossip(peer, Topic::Fraud(version), proof, relay) => {
                let is_news = self.judge(peer, self.view().convict(&proof).await).await? == Some(true);
                _ = relay.send(is_news && Self::fraud_fits(&proof, version));
            }
            Incoming::Gossip(peer, Topic::Calls(version), call, relay) => {
                if let Some((block, is_due)) =
                    self.judge(peer, self.hear_call(peer, &call, version).await).await?.flatten()
                {
                    _ = relay.send(is_due);
                    self.offer(&block, self.role.held_rows(&block)?, 0, None).await;
                    self.pass_back(&block, self.role.shares(&block, None)?, None).await;
                }
            }
            Incoming::Request(peer, request, reply) => {
                _ = reply
                    .send(self.judge(peer, self.answer(peer, &request).await).await?.flatten().unwrap_or_default());
            }
        }
        Ok(())
    }
}
