//! A node's `/metrics` and `/health`.

use axum::{
    Json, Router,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
    routing::get,
};
use rocksdb::Direction;
use serde_json::json;

use super::{error::ApiError, metrics::page};
use crate::{chain::Query, client::transport::rpc::Rpc, node::Ledger};

/// Missing squares are counted up to this many.
const COUNTED: usize = 10_000;

/// `cometbft` is the node's own, if the home says where that is.
pub(crate) fn routes(ledger: Ledger, cometbft: Option<Rpc>) -> Router {
    Router::new().route("/metrics", get(metrics)).route("/health", get(health)).with_state((ledger, cometbft))
}

async fn metrics(State((ledger, _)): State<(Ledger, Option<Rpc>)>) -> Response {
    let (store, tip) = (ledger.store(), ledger.store().tip());
    let gauges = [
        ("height", "The last block committed through CometBFT", tip.as_ref().map_or(0, |tip| tip.height)),
        ("served_height", "The last block that queries can name", store.view().map_or(0, |view| view.height)),
        ("earliest_height", "The first block that is kept", tip.as_ref().map_or(0, |tip| tip.earliest)),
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
    ];
    page(
        "lazyledger_node",
        &gauges,
        &[("squares_computed", "Squares extended and hashed since the start", ledger.squares_computed())],
    )
}

async fn health(State((ledger, cometbft)): State<(Ledger, Option<Rpc>)>) -> Response {
    let store = ledger.store();
    // A query through CometBFT's RPC passes both programs, and the socket between them.
    let unreachable = match &cometbft {
        Some(rpc) => rpc.query(&Query::Params).await.err().map(|error| error.to_string()),
        None => None,
    };
    let fraud = store.first_convicted().map(|height| format!("block {height} is proved fraudulent"));
    let missing = store
        .missing(Direction::Forward)
        .flatten()
        .next()
        .map(|height| format!("the square of block {height} is missing"));
    match fraud.or(missing).or(unreachable) {
        Some(problem) => ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "unhealthy", problem).into_response(),
        None => Json(json!({ "healthy": true, "height": store.tip().map_or(0, |tip| tip.height) })).into_response(),
    }
}
