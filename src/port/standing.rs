//! What the node's CometBFT says of itself, asked once for all who want to know.

use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use super::reply::{Form, Reply};
use crate::client::transport::rpc::Rpc;

const FRESH: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Standings(Mutex<Option<(Instant, Reply)>>);

impl Standings {
    pub(super) async fn reply(&self, cometbft: &Rpc) -> Reply {
        let mut last = self.0.lock().await;
        if let Some((_, reply)) = last.as_ref().filter(|(asked, _)| asked.elapsed() < FRESH) {
            return reply.clone();
        }
        let reply = match cometbft.report().await {
            Ok(report) => Reply::new(Form::Json, serde_json::json!(report).to_string()),
            Err(_) => Reply::no_cometbft(),
        };
        last.insert((Instant::now(), reply)).1.clone()
    }
}
