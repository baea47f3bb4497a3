//! A node's `/metrics` and `/health`.

use std::{num::NonZeroU64, sync::Arc, time::Duration};

use axum::{Router, extract::State, response::Response, routing::get};
use rocksdb::Direction;
use serde_json::json;

use super::{
    metrics::{self, page},
    port::gate::Gate,
};
use crate::{
    client::{
        Client,
        transport::{
            rpc::Rpc,
            standing::{self, Standing},
        },
    },
    node::{Ledger, books::HeldBack, fees::Fees},
};

/// Missing squares are counted up to this many.
const COUNTED: usize = 10_000;

/// All that a node's health depends on.
pub(crate) struct Vitals {
    pub(crate) ledger: Ledger,
    pub(crate) fees: Arc<Fees>,
    /// The node's own, if it serves an RPC.
    pub(crate) cometbft: Option<Rpc>,
    pub(crate) block_time: Duration,
    pub(crate) retain_blocks: Option<NonZeroU64>,
    /// The heights that the operator has chosen to do without.
    pub(crate) skip: Vec<u64>,
    /// What the node is as a light client, or why it has stopped being one.
    pub(crate) client: Result<Option<Client>, String>,
}

#[derive(Clone)]
struct Sources {
    vitals: Arc<Vitals>,
    data_port: Option<Arc<Gate>>,
}

pub(crate) fn routes(vitals: Arc<Vitals>, data_port: Option<Arc<Gate>>) -> Router {
    Router::new()
        .route("/metrics", get(metrics))
        .route("/health", get(health))
        .with_state(Sources { vitals, data_port })
}

impl Vitals {
    pub(super) fn height(&self) -> u64 {
        self.ledger.store().tip().map_or(0, |tip| tip.height)
    }

    pub(super) async fn is_healthy(&self) -> bool {
        self.examine().await.1.is_none()
    }

    fn held_back(&self) -> Option<HeldBack> {
        let tip = self.ledger.store().tip()?;
        self.fees.books.held_back(&tip, self.retain_blocks?)
    }

    fn peers(&self) -> usize {
        self.client.iter().flatten().map(|client| client.view().peer_count()).sum()
    }

    async fn consensus_ailment(&self, rpc: &Rpc, standing: &Standing) -> Option<String> {
        // A query through CometBFT's RPC passes both programs, and the socket between them.
        if let Err(error) = rpc.params().await {
            return Some(error.to_string());
        }
        let total_power = self.ledger.store().tip().map_or(0, |tip| tip.validators.powers.values().sum());
        if let Some(handicap) = standing.handicap(total_power) {
            return Some(format!("CometBFT {handicap}, at height {}", standing.height));
        }
        let (Some(age), block_time) = (standing.head_age, Some(self.block_time)) else {
            return Some("the chain has no block yet".into());
        };
        if standing::is_old(age, block_time) && !rpc.is_idle_at(standing.height, block_time).await {
            return Some(format!(
                "block {}, the newest, is {} s old: the chain has stopped, this node is behind, its clock is fast, \
                 or it lacks the validators' create_empty_blocks = false",
                standing.height,
                age.as_secs()
            ));
        }
        None
    }

    /// What CometBFT says of itself, and why the node is not healthy, if it is not.
    async fn examine(&self) -> (Option<Standing>, Option<String>) {
        let (mut standing, mut consensus) = (None, None);
        if let Some(rpc) = &self.cometbft {
            match rpc.standing().await {
                Ok(told) => (consensus, standing) = (self.consensus_ailment(rpc, &told).await, Some(told)),
                Err(error) => consensus = Some(error.to_string()),
            }
        }
        let store = self.ledger.store();
        let counts = |height: &u64| !self.skip.contains(height);
        // With no peers and no other servers, only the client that runs the currencies knows of a fraud.
        let void = self.client.iter().flatten().find_map(Client::void_from);
        let fraud = store.convicted_heights().into_iter().find(counts).or(void);
        let fraud = fraud.map(|height| format!("block {height} is proved fraudulent"));
        let missing = store.missing(Direction::Forward).flatten().take(COUNTED);
        let missing = missing.filter(counts).find(|&height| !store.is_awaited(height));
        let missing = missing.map(|height| format!("the square of block {height} is missing"));
        let client = match &self.client {
            Ok(client) => client.as_ref().and_then(|client| client.view().check_trust().err()).map(|e| e.to_string()),
            Err(stopped) => Some(stopped.clone()),
        };
        let ailment = fraud.or(consensus).or(missing).or(client).or(self.fees.books.ailment(self.height()));
        // A disk that fills must not be hidden behind its cause.
        match (ailment, self.held_back()) {
            (Some(ailment), Some(held)) => (standing, Some(format!("{ailment}; {held}"))),
            (ailment, _) => (standing, ailment),
        }
    }
}

async fn metrics(State(Sources { vitals, data_port }): State<Sources>) -> Response {
    let ((standing, ailment), ledger) = (vitals.examine().await, &vitals.ledger);
    let (store, tip, standing) = (ledger.store(), ledger.store().tip(), standing.as_ref());
    let mut gauges = vec![
        ("height", "The last block committed through CometBFT", tip.as_ref().map_or(0, |tip| tip.height)),
        ("served_height", "The last block that queries can name", store.view().map_or(0, |view| view.height)),
        ("earliest_height", "The first block that is kept", tip.as_ref().map_or(0, |tip| tip.earliest)),
        (
            "pruning_held_from_height",
            "The first block that is kept beyond retain_blocks for a currency, or 0",
            vitals.held_back().map_or(0, |held| held.from),
        ),
        ("blocks_with_messages", "Leaves in the history", tip.as_ref().map_or(0, |tip| tip.history.size())),
        ("validators", "Validators in the set", tip.as_ref().map_or(0, |tip| tip.validators.powers.len() as u64)),
        (
            "missing_squares",
            "Committed blocks whose square this node lacks",
            store.missing(Direction::Forward).take(COUNTED).count() as u64,
        ),
        (
            "invalid_from_height",
            "The first height that is proved fraudulent, or 0",
            store.first_convicted().unwrap_or(0),
        ),
        ("pending_shares", "Shares that wait in the mempool", ledger.pending_shares() as u64),
        ("healthy", "1 while /health answers 200", ailment.is_none().into()),
        (
            "head_age_seconds",
            "The time since the newest block's, or 0 if CometBFT does not say",
            standing.and_then(|standing| standing.head_age).map_or(0, |age| age.as_secs()),
        ),
        ("catching_up", "1 while CometBFT is syncing", standing.is_some_and(|standing| standing.is_catching_up).into()),
        ("consensus_peers", "CometBFT's peers", standing.and_then(|standing| standing.peers).unwrap_or(0)),
        ("links", "Nodes that are linked to this one", ledger.depot().linkage().connected as u64),
        ("detached_bytes", "Bytes of detached transactions that wait", ledger.depot().waiting_bytes() as u64),
        ("rules", "The version of the chain's rules", tip.as_ref().map_or(0, |tip| tip.rules.version)),
        ("peers", "Connected samplers and storage nodes", vitals.peers() as u64),
    ];
    let mut counters =
        vec![("squares_computed", "Squares extended and hashed since the start", ledger.squares_computed())];
    if let Some(gate) = data_port {
        gauges.extend(gate.gauges());
        counters.extend(gate.totals());
    }
    page("lazyledger_node", &gauges, &counters)
}

async fn health(State(Sources { vitals, .. }): State<Sources>) -> Response {
    let (standing, ailment) = vitals.examine().await;
    let figures = json!({
        "height": vitals.height(),
        "head_age_seconds": standing.as_ref().and_then(|standing| standing.head_age).map(|age| age.as_secs()),
        "catching_up": standing.as_ref().map(|standing| standing.is_catching_up),
        "consensus_peers": standing.and_then(|standing| standing.peers),
        "peers": vitals.peers(),
        "links": vitals.ledger.depot().linkage().connected,
        "pruning_held_from": vitals.held_back().map(|held| held.from),
    });
    metrics::health(ailment, figures)
}
