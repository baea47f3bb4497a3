//! Reading namespaces and single blobs.

use std::ops::RangeInclusive;

use super::reader::{BlockPage, Reader, at};
use crate::{
    chain::{Block, Query, answers::RangeAnswer},
    client::{
        error::{ClientError, Result},
        platform::tasks::{JoinSet, yield_now},
        transport::rpc::Rpc,
    },
    da::{BlobProof, Hash, Namespace, NamespaceProof, NamespaceReader, Node, Place, SubtreeProof, VerifiedBlob},
};

/// A ranged read ends once it holds this many bytes of blobs.
const RANGE_BYTES: usize = 8 << 20;

/// All of one namespace's blobs in one block.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct BlockBlobs {
    /// The block's height.
    pub height: u64,
    /// In the square's order.
    pub blobs: Vec<VerifiedBlob>,
}

impl Reader {
    /// All of the namespace's blobs in a block, proved complete. An empty list is proved too.
    pub(crate) async fn blobs(&self, block: &Block, namespace: Namespace) -> Result<Vec<VerifiedBlob>> {
        self.view
            .servers
            .download(|rpc| async move { Ok(self.namespace_pages(&rpc, block, namespace, None, false).await?.0) })
            .await
    }

    /// The verified pages behind [`Self::blobs`].
    pub(crate) async fn namespace_proofs(&self, block: &Block, namespace: Namespace) -> Result<Vec<NamespaceProof>> {
        self.view
            .servers
            .download(|rpc| async move { Ok(self.namespace_pages(&rpc, block, namespace, None, true).await?.1) })
            .await
    }

    async fn namespace_pages(
        &self,
        rpc: &Rpc,
        block: &Block,
        namespace: Namespace,
        mut first_page: Option<&[u8]>,
        keep_pages: bool,
    ) -> Result<(Vec<VerifiedBlob>, Vec<NamespaceProof>)> {
        let mut reader =
            NamespaceReader::new(block.square(), namespace).map_err(|error| ClientError::Input(error.to_string()))?;
        let (mut pages, mut ahead) = (Vec::new(), JoinSet::new());
        let ask = |row| {
            let (rpc, query) = (rpc.clone(), Query::Namespace(at(block), namespace, row));
            async move { rpc.query(&query).await }
        };
        while !block.is_empty() {
            let value = match (first_page.take(), ahead.join_next().await) {
                (Some(value), _) => value.to_vec(),
                (None, Some(Ok(answer))) => answer?,
                (None, _) => ask(reader.next_row()).await?,
            };
            let page = NamespaceProof::from_bytes(&value, block.square().width).map_err(|error| rpc.lie(error))?;
            // The next page comes while this one is verified.
            if let Some(row) = page.next_row(&namespace) {
                ahead.spawn(ask(row));
                // Else it waits for this thread, which is about to be busy.
                yield_now().await;
            }
            let blobs = reader.push(&page).map_err(|error| rpc.lie(error))?;
            pages.extend(keep_pages.then_some(page));
            if let Some(blobs) = blobs {
                return Ok((blobs, pages));
            }
        }
        Ok((Vec::new(), pages))
    }

    /// A blob with this commitment in a block. `None` is proved: the whole namespace is read for it.
    pub(crate) async fn blob_with_proof(
        &self,
        block: &Block,
        namespace: Namespace,
        commitment: Hash,
    ) -> Result<Option<(VerifiedBlob, BlobProof)>> {
        if block.is_empty() {
            return Ok(None);
        }
        let through = |rpc: Rpc| async move {
            match rpc.query(&Query::Blob(at(block), namespace, commitment, 0)).await {
                Ok(value) => {
                    let proof = BlobProof::from_bytes(&value).map_err(|error| rpc.lie(error))?;
                    Ok(Some((
                        proof.verify(&block.square(), namespace, &commitment).map_err(|error| rpc.lie(error))?,
                        proof,
                    )))
                }
                Err(ClientError::NotFound(_)) => {
                    let (all, _) = self.namespace_pages(&rpc, block, namespace, None, false).await?;
                    let denied = all.iter().any(|blob| blob.commitment() == commitment);
                    if denied { Err(rpc.lie("it denies a blob that the block holds")) } else { Ok(None) }
                }
                Err(error) => Err(error),
            }
        };
        self.view.servers.download(through).await
    }

    /// The commitment of whatever lies at `place` in a block, with the subtree roots that it is over.
    pub(in crate::client) async fn subtree_roots(&self, block: &Block, place: Place) -> Result<(Hash, Vec<Node>)> {
        let through = |rpc: Rpc| async move {
            let proof = SubtreeProof::from_bytes(&rpc.query(&Query::Subtrees(at(block), place)).await?);
            proof
                .and_then(|proof| Ok((proof.verify(&block.square(), place)?, proof.roots)))
                .map_err(|error| rpc.lie(error))
        };
        self.view.servers.ask(through).await
    }

    /// The namespace's blobs in the first of `blocks`, and in as many more as one answer holds.
    /// `blocks` are all those with messages in some range of heights.
    pub(crate) async fn blobs_in(&self, blocks: &[Block], namespace: Namespace) -> Result<Vec<BlockBlobs>> {
        let (Some(first), Some(last)) = (blocks.first(), blocks.last()) else { return Ok(Vec::new()) };
        let through = |rpc: Rpc| async move {
            let pages = match blocks {
                [_] => Vec::new(),
                _ => {
                    let value = rpc.query(&Query::Range(first.height(), last.height(), namespace)).await?;
                    RangeAnswer::from_bytes(&value).map_err(|error| rpc.lie(error))?.blocks
                }
            };
            let (mut found, mut bytes) = (Vec::new(), 0);
            for (i, block) in blocks.iter().enumerate() {
                // The blocks come from the history, so a server that leaves one out only ends the answer early.
                let page = pages.get(i).filter(|page| page.height == block.height()).map(|page| &page.proof[..]);
                if i > 0 && (page.is_none() || bytes >= RANGE_BYTES) {
                    break;
                }
                let (blobs, _) = self.namespace_pages(&rpc, block, namespace, page, false).await?;
                bytes += blobs.iter().map(|blob| blob.data().len()).sum::<usize>();
                found.push(BlockBlobs { height: block.height(), blobs });
            }
            Ok(found)
        };
        self.view.servers.download(through).await
    }

    pub(crate) async fn range(
        &self,
        namespace: Namespace,
        heights: RangeInclusive<u64>,
    ) -> Result<BlockPage<BlockBlobs>> {
        self.range_in(&self.blocks(heights).await?, namespace).await
    }

    pub(crate) async fn range_in(
        &self,
        page: &BlockPage<Block>,
        namespace: Namespace,
    ) -> Result<BlockPage<BlockBlobs>> {
        let mut blocks = self.blobs_in(&page.blocks, namespace).await?;
        let last_height = page.blocks.get(blocks.len()).map_or(page.last_height, |unread| unread.height() - 1);
        blocks.retain(|block| !block.blobs.is_empty());
        Ok(BlockPage { last_height, blocks })
    }
}
