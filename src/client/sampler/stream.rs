//! A namespace, height by height.

use std::{collections::VecDeque, time::Duration};

use futures::{Stream, stream};
use tokio::time::sleep;

use super::handle::Sampler;
use crate::{
    client::{error::Result, reads::blobs::BlockBlobs},
    da::Namespace,
};

/// One step of a namespace's stream.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum StreamEvent {
    /// The next height, with all of the namespace's blobs in it: often none.
    Block(BlockBlobs),
    /// Heights from this one on are void. Undo them; the stream waits there.
    Undo {
        /// The first height that is void.
        height: u64,
        /// What the fraud proof shows.
        reason: String,
    },
}

impl Sampler {
    /// Every height from `from` on, once and in order. It waits at one that is not available, for as long as that takes.
    pub fn stream(&self, namespace: Namespace, from: u64) -> Result<impl Stream<Item = StreamEvent> + use<>> {
        self.check_covers(from)?;
        let (sampler, rewrites_seen) = (self.clone(), self.0.current()?.rewrites_seen);
        let cursor = Cursor { sampler, namespace, next: from, read: VecDeque::new(), read_through: 0, rewrites_seen };
        Ok(stream::unfold(cursor, |mut cursor| async move { Some((cursor.step().await, cursor)) }))
    }
}

struct Cursor {
    sampler: Sampler,
    namespace: Namespace,
    next: u64,
    /// The blocks with blobs from `next` to `read_through`.
    read: VecDeque<BlockBlobs>,
    read_through: u64,
    rewrites_seen: usize,
}

impl Cursor {
    /// Drops what was read ahead of a height that no longer holds. Goes back to it, if it has been given out.
    fn undo(&mut self) -> Option<StreamEvent> {
        let (height, reason) = self.sampler.0.view().setback(self.next, &mut self.rewrites_seen)?;
        (self.read_through, self.read) = (0, VecDeque::new());
        let first = height.max(self.sampler.status().start_height);
        if first >= self.next {
            return None;
        }
        self.next = first;
        Some(StreamEvent::Undo { height, reason })
    }

    async fn step(&mut self) -> StreamEvent {
        loop {
            let changed = self.sampler.next_change();
            if let Some(undo) = self.undo() {
                return undo;
            }
            let (books, height) = (&self.sampler.0, self.next);
            if height <= self.read_through {
                self.next += 1;
                let has_blobs = self.read.front().is_some_and(|block| block.height == height);
                let block = has_blobs.then(|| self.read.pop_front()).flatten();
                return StreamEvent::Block(block.unwrap_or(BlockBlobs { height, blobs: Vec::new() }));
            }
            let last = books.state.lock().progress.tally.available_through(&books.view().docket(), height);
            if last < height {
                changed.await;
                continue;
            }
            match self.sampler.range(self.namespace, height..=last).await {
                Ok(page) => (self.read, self.read_through) = (page.blocks.into(), page.last_height),
                Err(error) => {
                    tracing::warn!(height, %error, "a stream is waiting for its data");
                    sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }
}
