//! What a node does beside consensus waits out every failure but that of a store.

use std::time::Duration;

use anyhow::Result;
use tokio::time::sleep;

use crate::{client::ClientError, store::StoreError};

/// Logs a failure once, however often it repeats.
#[derive(Default)]
pub(super) struct Complaints(Option<String>);

impl Complaints {
    pub(super) async fn wait_after(&mut self, what: &str, error: anyhow::Error) -> Result<()> {
        if let Some(ClientError::Store(StoreError::Database(_) | StoreError::Damaged(_))) = error.downcast_ref() {
            return Err(error.context(format!("cannot {what}")));
        }
        if self.0.replace(error.to_string()) != self.0 {
            tracing::warn!(%error, "cannot {what} just now");
        }
        sleep(Duration::from_millis(250)).await;
        Ok(())
    }
}
