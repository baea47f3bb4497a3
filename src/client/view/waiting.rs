//! Waiting for the next block: until a data port pushes it, or until it is time to ask.

use std::time::Duration;

use futures::{StreamExt, stream::FuturesUnordered};

use super::{driver::View, polls::Poll};
use crate::client::{
    platform::tasks::{Instant, sleep_until, timeout_at},
    transport::rpc::Rpc,
};

/// A stream can stall unseen. So if it brings no block for this long, and for three blocks' time, the server is asked.
const OVERDUE: Duration = Duration::from_secs(10);

/// Ends when the server has pushed a height above `head`, or its open stream has ended.
async fn news_from(rpc: &Rpc, head: u64) {
    let mut news = rpc.feed.news();
    let was_open = news.borrow().height.is_some();
    _ = news.wait_for(|news| news.height.map_or(was_open, |height| height > head)).await;
}

impl View {
    /// Waits until there is likely to be a block above `head`, and says how to learn of it. No server is asked
    /// more often than once in `least`.
    pub(crate) async fn await_block(&self, head: u64, least: Duration) -> Poll {
        let ready = self.servers.ready();
        // Roots are wanted once, from the server that will be asked for the samples.
        ready.iter().enumerate().for_each(|(place, rpc)| rpc.listen(place == 0));
        let pushed: Vec<_> = ready.iter().map(|rpc| rpc.pushed().map(|header| header.height())).collect();
        let (polled, beat, woken_at) = {
            let pace = self.shared.pace.lock();
            (pace.polled.unwrap_or_else(Instant::now), pace.rhythm.beat(), pace.woken_at)
        };
        // A pushed block that could not be taken is not news twice.
        if woken_at == Some(head) && pushed.iter().any(|height| *height > Some(head)) {
            sleep_until(self.next_poll(least).max(Instant::now() + least)).await;
            return Poll::Ask;
        }
        let do_all_push = !pushed.is_empty() && pushed.iter().all(Option::is_some);
        let due = if do_all_push { Instant::now() + OVERDUE.max(3 * beat).max(least) } else { self.next_poll(least) };
        let mut news: FuturesUnordered<_> = ready.iter().map(|rpc| news_from(rpc, head)).collect();
        if !matches!(timeout_at(due, news.next()).await, Ok(Some(()))) {
            sleep_until(due).await;
            return Poll::Ask;
        }
        self.shared.pace.lock().woken_at = Some(head);
        if !do_all_push {
            sleep_until(polled + least).await;
        }
        Poll::AsPushed
    }
}
