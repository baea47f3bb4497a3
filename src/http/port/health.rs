//! The node's health, for a load balancer. The reason stays on the metrics port, since it may name files and servers.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use serde_json::json;
use tokio::sync::Mutex;

use super::answer::{self, Answer, JSON};
use crate::{chain::QueryCode, http::node::Vitals};

/// Finding out takes calls to CometBFT, which the public must not be able to multiply.
const FRESH_FOR: Duration = Duration::from_secs(1);

pub(super) struct Health {
    vitals: Arc<Vitals>,
    last: Arc<Mutex<Option<(Instant, bool)>>>,
}

impl Health {
    pub(super) fn new(vitals: Arc<Vitals>) -> Self {
        Self { vitals, last: Arc::default() }
    }

    async fn is_healthy(&self) -> bool {
        let mut last = self.last.clone().lock_owned().await;
        if let Some((when, is_healthy)) = *last
            && when.elapsed() < FRESH_FOR
        {
            return is_healthy;
        }
        let vitals = self.vitals.clone();
        // Apart, so that the finding is kept even if this caller hangs up.
        let finding = tokio::spawn(async move {
            let is_healthy = vitals.is_healthy().await;
            *last = Some((Instant::now(), is_healthy));
            is_healthy
        });
        finding.await.unwrap_or(false)
    }

    pub(super) async fn answer(&self) -> Answer {
        let is_healthy = self.is_healthy().await;
        let body = json!({ "healthy": is_healthy, "height": self.vitals.height() });
        answer::new((!is_healthy).then_some(QueryCode::Unavailable), JSON, body.to_string())
    }
}
