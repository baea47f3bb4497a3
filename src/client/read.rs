//! Verified reads: blocks, namespaces, single blobs, and ranges of heights.

use std::ops::RangeInclusive;

use super::{Client, ClientError, Header, Result, checkpoint::Checkpoint, rpc::Rpc};
use crate::{
    chain::{
        Block, BlockRef, ChainProofError, CommitmentProof, HistoryPage, HistoryProof, Query, answers::RangeAnswer,
    },
    da::{BlobProof, Hash, Namespace, NamespaceProof, NamespaceReader, Node, Place, SubtreeProof, VerifiedBlob},
};

/// A ranged read ends once it holds this many bytes of blobs.
const RANGE_BYTES: usize = 8 << 20;

/// The blocks with messages among consecutive heights. Every other height among them is proved empty.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct BlockPage<T> {
    /// The last height settled. It may be below the one asked for.
    pub last_height: u64,
    /// By rising height.
    pub blocks: Vec<T>,
}

/// All of one namespace's blobs in one block.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct BlockBlobs {
    /// The block's height.
    pub height: u64,
    /// In the square's order.
    pub blobs: Vec<VerifiedBlob>,
}

pub(super) fn at(block: &Block) -> BlockRef {
    BlockRef::Height(block.height())
}

/// Blames the server, unless the fault is in what the validators signed.
pub(super) fn chain_error(rpc: &Rpc, error: ChainProofError) -> ClientError {
    match error {
        ChainProofError::Version(_) => ClientError::Input(error.to_string()),
        ChainProofError::BadHistory(height) => ClientError::Invalid { height, reason: error.to_string() },
        _ => rpc.lie(error),
    }
}

impl Client {
    /// The block at `height`, from that height's signed header, or from the history if other validators signed that.
    pub async fn block(&self, height: u64) -> Result<Block> {
        self.ask_for_fraud().await?;
        self.check_not_void(height)?;
        let through = |rpc: Rpc| async move {
            // A transaction 0 too large to send leaves only the history.
            let direct = match self.commitment_proof(&rpc, height).await {
                Err(ClientError::Unavailable(_)) if self.newest_trusted().await?.height() > height => None,
                proof => Some(proof?).zip(self.headers.nearby(&rpc, height).await?),
            };
            match direct {
                Some((proof, header)) => proof.verify(&header.hashes()).map_err(|error| chain_error(&rpc, error)),
                None => {
                    let page = self.history(&rpc, &self.newest_trusted().await?, height..=height).await?.1;
                    page.block(height).ok_or_else(|| rpc.lie(ChainProofError::Incomplete(height)))
                }
            }
        };
        self.servers.ask(through).await
    }

    /// The block under a verified header, with the proof that binds them.
    pub(crate) async fn block_under(&self, header: &Header) -> Result<(Block, CommitmentProof)> {
        let through = |rpc: Rpc| async move {
            let proof = self.commitment_proof(&rpc, header.height()).await?;
            Ok((proof.verify(&header.hashes()).map_err(|error| chain_error(&rpc, error))?, proof))
        };
        self.servers.ask(through).await
    }

    async fn commitment_proof(&self, rpc: &Rpc, height: u64) -> Result<CommitmentProof> {
        let value = self.query(rpc, Query::Commitment(BlockRef::Height(height))).await?;
        CommitmentProof::from_bytes(&value).map_err(|error| rpc.lie(error))
    }

    pub(crate) async fn newest_trusted(&self) -> Result<Header> {
        match (self.latest().await, self.headers.head()?) {
            (Ok(latest), _) => Ok(latest),
            (Err(_), Checkpoint::Header(head)) => Ok(head),
            (Err(error), _) => Err(error),
        }
    }

    async fn history(
        &self,
        rpc: &Rpc,
        header: &Header,
        heights: RangeInclusive<u64>,
    ) -> Result<(HistoryProof, HistoryPage)> {
        let query = Query::History(BlockRef::Height(header.height()), *heights.start(), *heights.end());
        let proof = HistoryProof::from_bytes(&self.query(rpc, query).await?).map_err(|error| rpc.lie(error))?;
        let page = proof.verify(&header.hashes(), heights).map_err(|error| chain_error(rpc, error))?;
        Ok((proof, page))
    }

    /// Settles the first of `heights`, and up to 1,024 blocks with messages after it, by the history under a later header.
    pub(crate) async fn history_under(
        &self,
        header: &Header,
        heights: RangeInclusive<u64>,
    ) -> Result<(HistoryProof, HistoryPage)> {
        let heights = &heights;
        self.servers.ask(|rpc| async move { self.history(&rpc, header, heights.clone()).await }).await
    }

    /// Settles the first of `heights` and as many after it as one proof reaches. Empty heights cost nothing.
    pub async fn blocks(&self, heights: RangeInclusive<u64>) -> Result<BlockPage<Block>> {
        let (from, to) = (*heights.start(), *heights.end());
        if from == 0 || from > to {
            return Err(ClientError::Input(format!("{from} to {to} is not a range of heights")));
        }
        self.ask_for_fraud().await?;
        self.check_not_void(from)?;
        let to = self.void_from().map_or(to, |void| to.min(void - 1));
        let head = match self.headers.head()? {
            Checkpoint::Header(head) if head.height() > to => head,
            _ => self.latest().await?,
        };
        if from >= head.height() {
            let block = self.block(from).await?;
            return Ok(BlockPage { last_height: from, blocks: Vec::from_iter((!block.is_empty()).then_some(block)) });
        }
        let page = self.history_under(&head, from..=to).await?.1;
        Ok(BlockPage { last_height: *page.heights().end(), blocks: page.blocks().to_vec() })
    }

    /// All of the namespace's blobs in a block, proved complete. An empty list is proved too.
    pub async fn blobs(&self, block: &Block, namespace: Namespace) -> Result<Vec<VerifiedBlob>> {
        self.servers
            .ask(|rpc| async move { Ok(self.namespace_pages(&rpc, block, namespace, None, false).await?.0) })
            .await
    }

    /// The verified pages behind [`Self::blobs`].
    pub(crate) async fn namespace_proofs(&self, block: &Block, namespace: Namespace) -> Result<Vec<NamespaceProof>> {
        self.servers
            .ask(|rpc| async move { Ok(self.namespace_pages(&rpc, block, namespace, None, true).await?.1) })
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
        let mut pages = Vec::new();
        while !block.is_empty() {
            let value = match first_page.take() {
                Some(value) => value.to_vec(),
                None => self.query(rpc, Query::Namespace(at(block), namespace, reader.next_row())).await?,
            };
            let page = NamespaceProof::from_bytes(&value, block.square().width).map_err(|error| rpc.lie(error))?;
            let blobs = reader.push(&page).map_err(|error| rpc.lie(error))?;
            pages.extend(keep_pages.then_some(page));
            if let Some(blobs) = blobs {
                return Ok((blobs, pages));
            }
        }
        Ok((Vec::new(), pages))
    }

    /// A blob with this commitment in a block. `None` is proved: the whole namespace is read for it.
    pub async fn blob(&self, block: &Block, namespace: Namespace, commitment: Hash) -> Result<Option<VerifiedBlob>> {
        Ok(self.blob_with_proof(block, namespace, commitment).await?.map(|(blob, _)| blob))
    }

    pub(crate) async fn blob_with_proof(
        &self,
        block: &Block,
        namespace: Namespace,
        commitment: Hash,
    ) -> Result<Option<(VerifiedBlob, BlobProof)>> {
        let through = |rpc: Rpc| async move {
            match self.query(&rpc, Query::Blob(at(block), namespace, commitment, 0)).await {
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
        self.servers.ask(through).await
    }

    /// The commitment of whatever lies at `place` in a block, without downloading it.
    pub async fn commitment_at(&self, block: &Block, place: Place) -> Result<Hash> {
        Ok(self.subtree_roots(block, place).await?.0)
    }

    /// The same, with the subtree roots that it is over.
    pub(super) async fn subtree_roots(&self, block: &Block, place: Place) -> Result<(Hash, Vec<Node>)> {
        let through = |rpc: Rpc| async move {
            let proof = SubtreeProof::from_bytes(&self.query(&rpc, Query::Subtrees(at(block), place)).await?);
            proof
                .and_then(|proof| Ok((proof.verify(&block.square(), place)?, proof.roots)))
                .map_err(|error| rpc.lie(error))
        };
        self.servers.ask(through).await
    }

    /// The namespace's blobs in the first of `blocks`, and in as many more as one answer holds.
    /// `blocks` are all those with messages in some range of heights.
    pub(crate) async fn blobs_in(&self, blocks: &[Block], namespace: Namespace) -> Result<Vec<BlockBlobs>> {
        let (Some(first), Some(last)) = (blocks.first(), blocks.last()) else { return Ok(Vec::new()) };
        let through = |rpc: Rpc| async move {
            let pages = match blocks {
                [_] => Vec::new(),
                _ => {
                    let value = self.query(&rpc, Query::Range(first.height(), last.height(), namespace)).await?;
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
        self.servers.ask(through).await
    }

    /// The namespace's blobs from the first of `heights` on, proved complete up to the page's last height.
    /// Only blocks that hold some are listed. A height that is not available ends the page; it is never skipped.
    pub async fn range(&self, namespace: Namespace, heights: RangeInclusive<u64>) -> Result<BlockPage<BlockBlobs>> {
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
