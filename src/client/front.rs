//! The client as its users see it. Each call goes to the part that does the work.

use std::{num::NonZeroU32, ops::RangeInclusive, sync::Arc, time::SystemTime};

use super::{
    error::Result,
    options::ClientOptions,
    reads::{
        attested::{Attested, Attesters},
        blobs::BlockBlobs,
        reader::{BlockPage, Reader},
        sampling::{Availability, Sampling},
    },
    submit::{
        receipt::Receipt,
        submitter::{Attempt, Submitter},
    },
    view::{
        driver::View,
        records::{NodeStore, Records},
    },
};
use crate::{
    apps::{Descriptor, Lookup},
    chain::{Block, Limits, Params, Transaction},
    da::{Blob, Hash, Namespace, Place, Roots, Square, VerifiedBlob},
    light::Header,
};

impl Header {
    /// The block's time.
    pub fn time(&self) -> SystemTime {
        self.light_block().system_time()
    }
}

/// A connection to one chain through one or more servers. Clones share it.
#[derive(Clone)]
pub struct Client {
    pub(crate) reader: Reader,
}

impl Client {
    /// Establishes trust as `options` say. With a genesis file or a kept header, no server is asked yet.
    pub async fn connect(options: ClientOptions) -> Result<Self> {
        let view = View::start(&options, Records::None).await?;
        Ok(Self { reader: Reader::new(view, options) })
    }

    /// A node's own client, for which what that node has committed outranks all else.
    pub(crate) async fn of_node(options: ClientOptions, store: Arc<dyn NodeStore>) -> Result<Self> {
        let view = View::start(&options, Records::Node(store)).await?;
        Ok(Self { reader: Reader::new(view, options) })
    }

    pub(crate) fn view(&self) -> &View {
        &self.reader.view
    }

    pub(super) fn submitter(&self) -> Submitter<'_> {
        Submitter { reader: &self.reader }
    }

    /// The id of the chain that the client trusts.
    pub fn chain_id(&self) -> &str {
        self.view().chain_id()
    }

    /// The bytes of query values received so far.
    pub fn bytes_downloaded(&self) -> u64 {
        self.reader.bytes_downloaded()
    }

    /// A server's word on the chain's limits and on the heights that it has.
    pub async fn params(&self) -> Result<Params> {
        self.reader.params().await
    }

    /// The chain's limits, from its genesis or from a verified header.
    pub async fn limits(&self) -> Result<Limits> {
        self.reader.limits().await
    }

    /// The header at `height`, with its signatures verified. What that height held is told by [`Self::block`].
    pub async fn header(&self, height: u64) -> Result<Header> {
        self.view().header(height).await
    }

    /// The verified header of the newest block that any server has, of those whose history extends this client's.
    pub async fn latest(&self) -> Result<Header> {
        self.view().latest().await
    }

    /// The first height that a fraud proof has voided, of those seen so far.
    pub fn void_from(&self) -> Option<u64> {
        self.view().docket().void_from()
    }

    /// The block that the history has at `height`. One that the options skip counts as empty.
    pub async fn block(&self, height: u64) -> Result<Block> {
        self.reader.block(height).await
    }

    /// Settles the first of `heights` and as many after it as one proof reaches. Empty heights cost nothing.
    pub async fn blocks(&self, heights: RangeInclusive<u64>) -> Result<BlockPage<Block>> {
        self.reader.blocks(heights).await
    }

    /// All of the namespace's blobs in a block, proved complete. An empty list is proved too.
    pub async fn blobs(&self, block: &Block, namespace: Namespace) -> Result<Vec<VerifiedBlob>> {
        self.reader.blobs(block, namespace).await
    }

    /// A blob with this commitment in a block. `None` is proved: the whole namespace is read for it.
    pub async fn blob(&self, block: &Block, namespace: Namespace, commitment: Hash) -> Result<Option<VerifiedBlob>> {
        Ok(self.reader.blob_with_proof(block, namespace, commitment).await?.map(|(blob, _)| blob))
    }

    /// The commitment of whatever lies at `place` in a block, without downloading it.
    pub async fn commitment_at(&self, block: &Block, place: Place) -> Result<Hash> {
        Ok(self.reader.subtree_roots(block, place).await?.0)
    }

    /// The namespace's blobs from the first of `heights` on, proved complete up to the page's last height.
    /// Only blocks that hold some are listed. A height that is not available ends the page; it is never skipped.
    pub async fn range(&self, namespace: Namespace, heights: RangeInclusive<u64>) -> Result<BlockPage<BlockBlobs>> {
        self.reader.range(namespace, heights).await
    }

    /// A block's row and column roots.
    pub async fn roots(&self, block: &Block) -> Result<Roots> {
        self.reader.roots(block).await
    }

    /// The probabilistic validity rule, once. Unlike a sampler, this passes no share on, and keeps none.
    pub async fn sample(&self, block: &Block, sampling: Sampling) -> Result<Availability> {
        self.reader.sample(block, sampling, None).await
    }

    /// The same, and also as many whole rows as one of `samplers` draws. A malformed row convicts the block.
    pub async fn sample_as_one_of(
        &self,
        block: &Block,
        sampling: Sampling,
        samplers: NonZeroU32,
    ) -> Result<Availability> {
        self.reader.sample(block, sampling, Some(samplers)).await
    }

    /// The simplistic validity rule: downloads the original square, and recomputes its data root.
    pub async fn check_whole(&self, block: &Block) -> Result<Availability> {
        Availability::new(block.square().width.shares(), 1.0, Vec::new(), self.square(block).await.err())
    }

    /// A block's whole square.
    pub async fn square(&self, block: &Block) -> Result<Square> {
        self.reader.square(block).await
    }

    /// Posts `blobs` in one new transaction, and waits until they are proved to be in a block.
    pub async fn post(&self, blobs: Vec<Blob>) -> Result<Receipt> {
        self.submitter().post(blobs).await
    }

    /// A new transaction of `blobs`, with a random salt and a last height. Keep it to retry with.
    pub async fn transaction(&self, blobs: Vec<Blob>) -> Result<Transaction> {
        self.submitter().transaction(blobs).await
    }

    /// Sends a transaction until it is proved to be in a block, or the submit timeout passes.
    /// Calling this again with the same transaction never posts twice, and reports the one height.
    pub async fn submit(&self, transaction: &Transaction) -> Result<Receipt> {
        self.submitter().submit(transaction).await
    }

    /// [`Self::submit`], telling also whether any node may have the transaction.
    pub(crate) async fn attempt(&self, transaction: &Transaction) -> Attempt {
        self.submitter().attempt(transaction).await
    }

    /// Looks for a transaction of [`Self::transaction`] without sending it. `None`: it may still land.
    pub(crate) async fn fate(&self, transaction: &Transaction) -> Result<Option<Receipt>> {
        self.submitter().fate(transaction).await
    }

    /// Looks until it has landed or expired, or the submit timeout passes.
    pub(crate) async fn await_fate(&self, transaction: &Transaction) -> Result<Receipt> {
        self.submitter().await_fate(transaction).await
    }

    /// The transaction with this client's fee, or with none if it pays none.
    pub(crate) fn with_own_fee(&self, transaction: &Transaction) -> Result<Transaction> {
        let mut own = Transaction { fee: None, ..transaction.clone() };
        self.submitter().pay_for(&mut own)?;
        Ok(own)
    }

    /// The transaction of [`Self::create_instance`]. The instance's id is the hash of its blob.
    pub(crate) async fn creation(&self, descriptor: Descriptor) -> Result<Transaction> {
        Ok(self.submitter().creation(descriptor).await?.1)
    }

    /// Posts a new instance, and returns its id. Its first height and its salt are set here.
    pub async fn create_instance(&self, descriptor: Descriptor) -> Result<Hash> {
        self.submitter().create_instance(descriptor).await
    }

    /// Reads an instance's entries without running it. `server` is the URL of any sampler that runs it, and is not trusted.
    pub async fn attested(
        &self,
        server: &str,
        instance: Hash,
        lookup: &Lookup,
        attesters: &Attesters,
    ) -> Result<Attested> {
        self.reader.attested(server, instance, lookup, attesters).await
    }
}
