//! Downloading the instances' namespaces and checking their signatures, ahead of the blocks being run.

use std::{collections::VecDeque, panic::resume_unwind, sync::Arc};

use futures::future::try_join_all;
use tokio::task::{JoinSet, spawn_blocking};

use crate::{
    apps::{checked::Checked, engine::Engine, namespace_of},
    chain::Block,
    client::{
        error::{ClientError, Result},
        reads::reader::Reader,
    },
    da::{Namespace, VerifiedBlob},
};

type Batch = Vec<(Block, Checked)>;

struct Source {
    reader: Reader,
    engine: Arc<Engine>,
    blocks: Vec<Block>,
    /// For each instance, its blobs in the first few of `blocks`. Answers end at different blocks, and nothing is read twice.
    read: Vec<(Namespace, VecDeque<Vec<VerifiedBlob>>)>,
}

impl Source {
    async fn next(mut self) -> Result<(Batch, Self)> {
        let (reader, blocks) = (&self.reader, &self.blocks);
        let drained = self.read.iter_mut().filter(|(_, queue)| queue.is_empty());
        try_join_all(drained.map(|(namespace, queue)| async move {
            queue.extend(reader.blobs_in(blocks, *namespace).await?.into_iter().map(|block| block.blobs));
            Ok::<_, ClientError>(())
        }))
        .await?;
        let checking = spawn_blocking(move || {
            let whole = self.read.iter().map(|(_, queue)| queue.len()).min().unwrap_or(0);
            let mut batch = Vec::new();
            for block in self.blocks.drain(..whole) {
                let blobs: Vec<_> = self.read.iter_mut().filter_map(|(_, queue)| queue.pop_front()).collect();
                batch.push((block, self.engine.check(&block, &blobs)));
            }
            (batch, self)
        });
        match checking.await.map_err(|error| error.try_into_panic()) {
            Ok(checked) => Ok(checked),
            Err(Ok(panic)) => resume_unwind(panic),
            // The runtime is shutting down, and drops this task next.
            Err(Err(_)) => std::future::pending().await,
        }
    }
}

/// Stops its work when it is dropped.
pub(super) struct Feed(JoinSet<Result<(Batch, Source)>>);

impl Feed {
    /// `blocks` are all those with messages in some range of heights.
    pub(super) fn start(reader: Reader, engine: Arc<Engine>, blocks: Vec<Block>) -> Self {
        let read = engine.instances().map(|(id, _)| (namespace_of(&id), VecDeque::new())).collect();
        let mut feed = Self(JoinSet::new());
        feed.go_on(Source { reader, engine, blocks, read });
        feed
    }

    fn go_on(&mut self, source: Source) {
        if !source.blocks.is_empty() {
            self.0.spawn(source.next());
        }
    }

    /// The next few blocks, or `None` after the last.
    pub(super) async fn next(&mut self) -> Result<Option<Batch>> {
        let Some(next) = std::mem::take(&mut self.0).join_all().await.pop() else { return Ok(None) };
        let (batch, source) = next?;
        self.go_on(source);
        Ok(Some(batch))
    }
}
