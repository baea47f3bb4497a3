//! What a node does beside consensus waits out every failure but that of a store.

use std::time::Duration;

use anyhow::Result;
use tokio::time::sleep;

use crate::{client::ClientError, store::StoreError};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// For a server that is down or behind. Asking costs next to nothing, and fees wait on the answer.
const PASSING_PAUSE: Duration = Duration::from_millis(250);

pub(super) fn is_fatal(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(ClientError::Store(StoreError::Database(_) | StoreError::Damaged(_))))
}

/// Logs a failure once, however often it repeats, and pauses twice as long each time.
#[derive(Default)]
pub(super) struct Complaints {
    said: Option<String>,
    pause: Duration,
}

impl Complaints {
    pub(super) async fn wait_after(&mut self, what: &str, error: anyhow::Error) -> Result<()> {
        if is_fatal(&error) {
            return Err(error.context(format!("cannot {what}")));
        }
        if self.said.replace(error.to_string()) != self.said {
            tracing::warn!(%error, "cannot {what} just now");
        }
        let is_passing = error.downcast_ref().is_some_and(ClientError::is_passing);
        self.pause = (2 * self.pause).clamp(FIRST_PAUSE, if is_passing { PASSING_PAUSE } else { LONGEST_PAUSE });
        sleep(self.pause).await;
        Ok(())
    }

    pub(super) fn succeeded(&mut self) {
        self.pause = Duration::ZERO;
    }
}
