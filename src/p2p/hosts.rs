//! Peers that answer queries, as a client's servers. They are believed no more than any other.

use std::{collections::HashMap, convert::Infallible, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{FutureExt, future::BoxFuture};
use libp2p::PeerId;
use tokio::{
    sync::Semaphore,
    time::{sleep, timeout},
};

use super::{network::Network, query_stream::Question, serving::Lane};
use crate::client::{
    Client,
    transport::{courier::Courier, rpc::Rpc, servers::Servers},
};

/// How soon a peer that has come is asked, and a liar's seat goes to another.
const REVIEW: Duration = Duration::from_millis(250);

type Carried = Result<(u32, Vec<u8>), String>;

struct Host {
    network: Network,
    peer: PeerId,
    /// For each lane, as many as a node gives one peer.
    places: [Arc<Semaphore>; 3],
    patience: Duration,
}

impl Courier for Host {
    fn carry<'a>(&'a self, path: &'a str, body: Option<Bytes>, cap: usize) -> BoxFuture<'a, Carried> {
        let ask = async move {
            let place = self.places[Lane::of(path) as usize].clone().acquire_owned().await;
            let question = Question::new(path, body.unwrap_or_default(), cap);
            let response = self.network.query(self.peer, question, place.map_err(|error| error.to_string())?).await?;
            Ok((response.code.into(), response.body.into()))
        };
        timeout(self.patience, ask).map(|outcome| outcome.unwrap_or_else(|_| Err("timed out".into()))).boxed()
    }
}

/// Stands in while there is no host, so that this is a passing fault like any server's.
struct Nobody;

impl Courier for Nobody {
    fn carry<'a>(&'a self, _: &'a str, _: Option<Bytes>, _: usize) -> BoxFuture<'a, Carried> {
        async { Err("none that answers queries is connected; name a storage node with --peer, or give --rpc".into()) }
            .boxed()
    }
}

pub(crate) struct Hosts {
    network: Network,
    servers: Servers,
    known: HashMap<PeerId, Rpc>,
    nobody: Rpc,
}

impl Hosts {
    pub(crate) fn new(client: &Client, network: Network) -> Self {
        let nobody = Rpc::over("any peer", Arc::new(Nobody));
        Self { network, servers: client.view().servers.clone(), known: HashMap::new(), nobody }
    }

    fn host(&self, peer: PeerId) -> Rpc {
        let places = Lane::ALL.map(|lane| Arc::new(Semaphore::new(lane.for_each_peer().0)));
        let host = Host { network: self.network.clone(), peer, places, patience: self.servers.request_timeout() };
        Rpc::over(&format!("/p2p/{peer}"), Arc::new(host))
    }

    fn review(&mut self) {
        let serving = self.network.neighbours.borrow().serving.clone();
        let as_server = |peer: &PeerId| self.known.get(peer).cloned().unwrap_or_else(|| self.host(*peer));
        let hosts: Vec<_> = serving.iter().map(as_server).collect();
        self.servers.seat(if hosts.is_empty() { std::slice::from_ref(&self.nobody) } else { &hosts });
        self.known = serving.into_iter().zip(hosts).collect();
    }

    /// Returns whether a host came in time.
    pub(crate) async fn await_first(&mut self, patience: Duration) -> bool {
        let mut neighbours = self.network.neighbours.clone();
        _ = timeout(patience, neighbours.wait_for(|neighbours| !neighbours.serving.is_empty())).await;
        self.review();
        !self.known.is_empty()
    }

    /// Keeps the client's servers up with the peers that come and go.
    pub(crate) async fn run(mut self) -> Infallible {
        loop {
            self.review();
            sleep(REVIEW).await;
        }
    }
}
