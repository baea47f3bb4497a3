//! A cheating majority on real CometBFT: its one validator commits squares whose bodies it gives to no node, and shows
//! their cells only through a front of its own. The validator's node is honest, and so serves as the storage node.

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;
use lazyledger::chain::{BlockCommitment, BlockRef, Query, QueryCode};
use parking_lot::Mutex;
use prost::Message;

use super::front::{Act, Front};
use crate::support::{
    cluster::{Machine, validators},
    interposer::{Meddler, interpose},
    mock::Data,
    until,
};

const GATHERS: &str = "--no-discovery --p2p-listen 127.0.0.1:0";

#[derive(Default)]
struct Plot {
    waiting: Mutex<Option<Data>>,
    played: Mutex<BTreeMap<u64, Data>>,
}

fn height_of(proposal: &[Bytes]) -> u64 {
    proposal.first().and_then(BlockCommitment::parse).map_or(0, |commitment| commitment.height)
}

impl Meddler for Plot {
    fn change_proposal(&self, transactions: &mut Vec<Bytes>) {
        let (height, mut played) = (height_of(transactions), self.played.lock());
        played.extend(self.waiting.lock().take().map(|data| (height, data)));
        if let Some(data) = played.get(&height) {
            *transactions = vec![data.commitment(height)];
        }
    }

    fn vouches_for(&self, proposal: &[Bytes]) -> bool {
        self.played.lock().contains_key(&height_of(proposal))
    }
}

pub struct Cheat {
    pub front: Front,
    pub machine: Machine,
    /// Where its node takes peers.
    pub p2p: String,
    plot: Arc<Plot>,
}

impl Cheat {
    pub async fn start() -> Self {
        let (mut machine, plot) = (validators(1, "").await.remove(0), Arc::new(Plot::default()));
        interpose(&mut machine, plot.clone()).await;
        machine.open_data_port();
        let p2p = machine.start(GATHERS).await["p2p"].as_str().unwrap().into();
        machine.rpc.reaches(2).await;
        let cheat = Self { front: Front::before(&machine.data()).await, machine, p2p, plot };
        cheat.show(true);
        cheat
    }

    /// Another storage node, whose CometBFT never gets a block.
    pub async fn cut_off_node(&self, flags: &str) -> Machine {
        let mut apart = Machine::new().await;
        apart.user.json(&format!("network join {}", self.machine.genesis())).await;
        apart.edit(self.machine.peer(), "");
        apart.open_data_port();
        apart.start(&format!("{GATHERS} {flags}")).await;
        until("its chain has begun", async || apart.rpc.json("/params").await).await;
        apart
    }

    /// Whether its front gives the cells and rows of its squares. It never tells of a fraud.
    pub fn show(&self, shows: bool) {
        let plot = self.plot.clone();
        self.front.set(move |query| {
            let data = match query {
                Some(Query::Roots(at) | Query::Samples(at, _) | Query::Row(at, _) | Query::Namespace(at, ..)) => plot
                    .played
                    .lock()
                    .iter()
                    .find(|(height, _)| at == BlockRef::Height(**height))
                    .map(|(_, data)| data.clone()),
                _ => None,
            };
            match (query, data) {
                (Some(Query::Fraud(..)), _) => Act::Answer(Vec::new()),
                (Some(Query::Roots(_)), Some(data)) => Act::Answer(data.roots().encode_to_vec()),
                (Some(Query::Samples(..) | Query::Row(..)), Some(_)) if !shows => Act::Refuse(QueryCode::Unavailable),
                (Some(Query::Samples(_, cells)), Some(data)) => Act::Answer(data.samples(&cells)),
                (Some(Query::Row(_, row)), Some(data)) => Act::Answer(data.whole_row(row.into())),
                (Some(Query::Namespace(_, namespace, row)), Some(data)) => Act::Answer(data.namespace(&namespace, row)),
                _ => Act::Pass,
            }
        });
    }

    /// Returns its height, once a later block's history holds it.
    pub async fn commit(&self, data: Data) -> u64 {
        let before = self.plot.played.lock().len();
        *self.plot.waiting.lock() = Some(data);
        let height =
            until("the square is proposed", async || self.plot.played.lock().keys().nth(before).copied()).await;
        self.machine.rpc.reaches(height + 1).await;
        height
    }
}
