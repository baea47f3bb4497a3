//! Downloading the instances' namespaces and checking their signatures, ahead of the blocks being run.

use std::{collections::VecDeque, panic::resume_unwind, sync::Arc};

use futures::future::try_join_all;
use rayon::prelude::*;
use tokio::task::{JoinSet, spawn_blocking};

use super::block::Underway;
use crate::{
    apps::{Attestation, engine::Engine, message::Scope, namespace_of},
    chain::Block,
    client::{
        error::{ClientError, Result},
        reads::reader::Reader,
    },
    da::{Hash, Namespace, VerifiedBlob},
};

type Batch = Vec<Underway>;

/// Long work, done beside the tasks.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(value) => value,
        Err(Ok(panic)) => resume_unwind(panic),
        // The runtime is shutting down, and drops this task next.
        Err(Err(_)) => std::future::pending().await,
    }
}

struct Source {
    reader: Reader,
    engine: Arc<Engine>,
    /// The instance whose attestations are read. Their namespace is then the last.
    attested: Option<Hash>,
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
        Ok(blocking(move || (self.check(), self)).await)
    }

    /// Takes the blocks that have been read in every namespace.
    fn check(&mut self) -> Batch {
        let (whole, mut batch) = (self.read.iter().map(|(_, queue)| queue.len()).min().unwrap_or(0), Vec::new());
        for block in self.blocks.drain(..whole) {
            let mut blobs: Vec<_> = self.read.iter_mut().filter_map(|(_, queue)| queue.pop_front()).collect();
            let mut attestations = Vec::new();
            if let Some(instance) = self.attested {
                let (scope, posted) = (Scope { chain_id: self.reader.view.chain_id(), instance }, blobs.pop());
                let read = |blob| Attestation::posted(blob, block.height(), scope);
                attestations = posted.par_iter().flatten().filter_map(read).collect();
            }
            batch.push(Underway::new(block, self.engine.check(&block, &blobs), attestations));
        }
        batch
    }
}

/// Stops its work when it is dropped.
pub(super) struct Feed(JoinSet<Result<(Batch, Source)>>);

impl Feed {
    /// `blocks` are all those with messages in some range of heights.
    pub(super) fn start(reader: Reader, engine: Arc<Engine>, attested: Option<Hash>, blocks: Vec<Block>) -> Self {
        let namespaces = engine.instances().map(|(id, _)| namespace_of(&id));
        let read =
            namespaces.chain(attested.as_ref().map(Attestation::namespace)).map(|one| (one, VecDeque::new())).collect();
        let mut feed = Self(JoinSet::new());
        feed.go_on(Source { reader, engine, attested, blocks, read });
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
