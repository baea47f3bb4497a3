//! Finding the descriptors of instances, and their modules, on the chain.

use std::{collections::BTreeSet, time::Duration};

use futures::future::join_all;

use super::reader::Reader;
use crate::{
    apps::{AppError, Descriptor, Module, engine::MAX_INSTANCES, namespace_of},
    client::error::{ClientError, Result},
    da::Hash,
};

/// How long the servers get to say how far back they reach.
const PATIENCE: Duration = Duration::from_secs(2);

impl Reader {
    /// The first height that each server says it keeps.
    pub(crate) async fn earliest_heights(&self) -> Result<BTreeSet<u64>> {
        let servers = self.view.servers.ready();
        let claims = join_all(servers.iter().map(|rpc| tokio::time::timeout(PATIENCE, self.view.params_of(rpc)))).await;
        let mut claims: Vec<_> = claims.into_iter().flatten().flatten().collect();
        if claims.is_empty() {
            claims.push(self.params().await?);
        }
        Ok(claims.iter().map(|params| params.earliest_height.max(1)).collect())
    }

    pub(crate) async fn descriptor(&self, id: Hash) -> Result<Descriptor> {
        Ok(self.search(id, |bytes| Descriptor::with_id(bytes, &id)).await?.ok_or(AppError::NotFound(id))?)
    }

    pub(crate) async fn module(&self, hash: Hash) -> Result<Vec<u8>> {
        let is_it =
            |bytes: &[u8]| (bytes.len() <= Module::MAX_BYTES && Hash::of(bytes) == hash).then(|| bytes.to_vec());
        Ok(self.search(hash, is_it).await?.ok_or(AppError::NoModule(hash))?)
    }

    /// Looks for a blob in the namespace that its own hash gives.
    async fn search<T>(&self, id: Hash, read: impl Fn(&[u8]) -> Option<T>) -> Result<Option<T>> {
        let (last, starts) = (self.view.latest().await?.height(), self.earliest_heights().await?);
        let mut from = starts.first().copied().unwrap_or(1);
        while from <= last {
            match self.range(namespace_of(&id), from..=last).await {
                Ok(page) => {
                    let mut blobs = page.blocks.iter().flat_map(|block| &block.blobs);
                    if let Some(found) = blobs.find_map(|blob| read(blob.data())) {
                        return Ok(Some(found));
                    }
                    from = page.last_height + 1;
                }
                // The blob proves itself, so a block that cannot be read need not end the search.
                Err(ClientError::Unavailable(_)) => from += 1,
                Err(error @ ClientError::Pruned(_)) => from = *starts.range(from + 1..).next().ok_or(error)?,
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    /// The descriptors of an instance and of all that it depends on, dependencies first.
    pub(crate) async fn descriptors(&self, id: Hash) -> Result<Vec<Descriptor>> {
        let (mut done, mut path) = (Vec::new(), vec![(id, self.descriptor(id).await?)]);
        while let Some((_, last)) = path.last() {
            match last.dependencies.iter().find(|id| !done.iter().any(|(known, _)| known == *id)) {
                Some(_) if done.len() + path.len() == MAX_INSTANCES => return Err(AppError::TooLarge.into()),
                Some(&dependency) => path.push((dependency, self.descriptor(dependency).await?)),
                None => done.extend(path.pop()),
            }
        }
        Ok(done.into_iter().map(|(_, descriptor)| descriptor).collect())
    }
}
