//! Giving a link the bytes that it asks for, from memory or out of a stored square.

use std::time::Duration;

use tokio::{
    task::spawn_blocking,
    time::{sleep, timeout},
};

use super::{
    hub::{Hub, Link},
    wire::Answer,
};
use crate::chain::Reference;

/// A request that has had no room for this long is answered with nothing.
const PATIENCE: Duration = Duration::from_secs(10);
const EARNING: Duration = Duration::from_millis(10);

impl Hub {
    pub(super) async fn serve(&self, link: &Link, reference: Reference) -> Answer {
        let room = async {
            let room = self.room(link, |rooms| &rooms.for_sending, reference).await;
            while !link.may_take.lock().try_spend(reference.length() as f64, link.since.elapsed()) {
                sleep(EARNING).await;
            }
            room
        };
        let Ok(Some(room)) = timeout(PATIENCE, room).await else { return Answer::default() };
        // In this order, since the depot lets go only of what the store has.
        let mut transaction = self.ledger.depot().bytes(&reference);
        if transaction.is_none() {
            let store = self.ledger.store().clone();
            let read =
                move || store.detached(&reference).inspect_err(|error| tracing::error!(%error, "cannot serve a link"));
            transaction = spawn_blocking(read).await.ok().and_then(Result::ok).flatten();
        }
        Answer { transaction, room }
    }
}
