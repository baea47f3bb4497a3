//! Whether the head is the chain's newest block. Its age is verified; the reason for its age is a server's word.

use std::time::Duration;

use futures::future::join_all;
use tokio::time::timeout;

use super::driver::View;
use crate::client::transport::{
    rpc::Rpc,
    standing::{self, Standing},
};

/// How long a server gets to explain itself.
const PATIENCE: Duration = Duration::from_secs(4);

impl View {
    pub(crate) fn head_age(&self) -> Option<Duration> {
        self.look(|light| light.head().map(|head| standing::age(head.header.system_time())))
    }

    /// The word of the server that has shown the highest block, if it gives it.
    pub(crate) async fn best_standing(&self) -> Option<Standing> {
        let best = self.servers.ready().into_iter().rev().max_by_key(Rpc::height_shown)?;
        timeout(PATIENCE, best.standing()).await.ok()?.ok()
    }

    /// `None` if the chain has no newer block because nobody has posted.
    async fn excuse_of(&self, rpc: &Rpc, total_power: u64) -> Option<String> {
        let Ok(standing) = rpc.standing().await else { return Some(format!("{} does not say why", rpc.name())) };
        if let Some(handicap) = standing.handicap(total_power) {
            return Some(format!("{} {handicap}", rpc.name()));
        }
        let is_idle = rpc.is_idle_at(self.head_height(), self.block_time()).await;
        (!is_idle).then(|| "the chain has stopped, or this machine's clock is fast".into())
    }

    /// Says so if the head is old, unless a server shows that the chain waits for transactions.
    pub(crate) async fn staleness(&self) -> Option<String> {
        let (head, age) =
            self.head().zip(self.head_age()).filter(|(_, age)| standing::is_old(*age, self.block_time()))?;
        let total_power = head.header.next_power();
        let ask = |rpc: Rpc| async move {
            let excuse = timeout(PATIENCE, self.excuse_of(&rpc, total_power)).await;
            excuse.unwrap_or_else(|_| Some(format!("{} does not say why", rpc.name())))
        };
        let excuses: Option<Vec<_>> = join_all(self.servers.ready().into_iter().map(ask)).await.into_iter().collect();
        let mut excuses = excuses?;
        excuses.dedup();
        Some(format!("block {}, the newest, is {} s old: {}", head.height(), age.as_secs(), excuses.join("; ")))
    }
}
