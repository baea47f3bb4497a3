//! Asking neighbours for what the servers refuse.

use futures::{FutureExt, StreamExt, future::BoxFuture, stream};
use libp2p::PeerId;

use super::{
    exchange::{ASKED_PEERS, Exchange},
    messages::{Kind, MAX_CELLS, Request},
};
use crate::{
    chain::{Block, HistoryProof},
    client::{
        ClientError, Neighbour, Peers,
        error::{Result, unproved},
    },
    da::{Cell, Roots, RowProof, Sample, SampleProofs, WholeRow},
    light::{Answer, Fact, Heard, LightBlock, Need, Testimony},
};

/// One neighbour, as the source of what a rule needs.
struct Asked<'a>(&'a Exchange, PeerId);

fn nothing() -> ClientError {
    ClientError::Unavailable("the peer does not have it".into())
}

impl Neighbour for Asked<'_> {
    fn fact<'a>(&'a self, need: &'a Need) -> BoxFuture<'a, Result<Fact>> {
        self.0.fact_from(self.1, need).boxed()
    }
}

impl Exchange {
    async fn ask(&self, peer: PeerId, request: Request) -> Result<Vec<u8>> {
        self.network.ask(peer, &request).await.ok_or_else(nothing)
    }

    async fn header_from(&self, peer: PeerId, first_height: u64, last_height: u64) -> Result<Answer> {
        let bytes = self.ask(peer, Request { first_height, last_height, ..Request::new(Kind::Header, 0) }).await?;
        LightBlock::from_bytes(&bytes).map(Answer::Header).map_err(unproved)
    }

    async fn fact_from(&self, peer: PeerId, need: &Need) -> Result<Fact> {
        let answer = match *need {
            Need::Header(height) => self.header_from(peer, height, height).await?,
            Need::Between(low, high) => self.header_from(peer, low + 1, high - 1).await?,
            Need::FirstTransaction(ref header) => {
                let testimony = self.unheard_testimony(peer, header.height()).await?;
                let (_, proof) = testimony.own().filter(|_| testimony.header == *header).ok_or_else(nothing)?;
                Answer::FirstTransaction(proof.clone())
            }
            Need::History(ref header, first_height, last_height) => {
                let hash = header.hash().0.into();
                let request =
                    Request { first_height, last_height, hash, ..Request::new(Kind::History, header.height()) };
                Answer::History(HistoryProof::from_bytes(&self.ask(peer, request).await?).map_err(unproved)?)
            }
            Need::Kept(_) | Need::Committed(_) => return Err(nothing()),
        };
        need.check(answer).map_err(unproved)
    }

    async fn unheard_testimony(&self, peer: PeerId, from: u64) -> Result<Testimony> {
        Testimony::from_bytes(&self.ask(peer, Request::new(Kind::Block, from)).await?).map_err(unproved)
    }

    /// The peer's first testimony from this height on, and how it stands to this home's history.
    pub(super) async fn testimony_from(&self, peer: PeerId, from: u64) -> Result<(Testimony, Heard)> {
        let testimony = self.unheard_testimony(peer, from).await?;
        let heard = self.view().hear_from(&Asked(self, peer), &testimony).await?;
        Ok((testimony, heard))
    }

    /// Any peer's testimony about this very height.
    pub(super) async fn testimony_about(&self, height: u64, must_be_linked: bool) -> Option<Testimony> {
        self.first(|peer| async move {
            let (testimony, heard) = self.testimony_from(peer, height).await?;
            let fits = heard == Heard::Linked || heard == Heard::Pending && !must_be_linked;
            if fits && testimony.block(height).is_some() { Ok(testimony) } else { Err(nothing()) }
        })
        .await
    }

    pub(super) async fn roots_from(&self, peer: PeerId, block: Block) -> Result<Roots> {
        let roots = Roots::in_any_order(&self.ask(peer, Request::about(Kind::Roots, &block)).await?, &block.square());
        self.role.client().reader.in_order(&block, roots.map_err(unproved)?).await
    }

    /// The first verified answer from any peer.
    async fn first<T, F: Future<Output = Result<T>>>(&self, ask: impl Fn(PeerId) -> F) -> Option<T> {
        let ask = &ask;
        let answers = self
            .network
            .peers()
            .into_iter()
            .take(ASKED_PEERS)
            .map(|peer| async move { self.judge(peer, ask(peer).await).await.ok().flatten() });
        let mut answers = stream::iter(answers.collect::<Vec<_>>()).buffer_unordered(4);
        loop {
            if let Some(answer) = answers.next().await? {
                return Some(answer);
            }
        }
    }
}

impl Peers for Exchange {
    fn count(&self) -> usize {
        self.network.peers().len()
    }

    fn fact<'a>(&'a self, need: &'a Need) -> BoxFuture<'a, Option<Fact>> {
        self.first(move |peer| self.fact_from(peer, need)).boxed()
    }

    fn testimony(&self, height: u64) -> BoxFuture<'_, Option<Testimony>> {
        self.testimony_about(height, true).boxed()
    }

    fn roots(&self, block: Block) -> BoxFuture<'_, Option<Roots>> {
        self.first(move |peer| self.roots_from(peer, block)).boxed()
    }

    fn row<'a>(&'a self, block: Block, roots: &'a Roots, index: u16) -> BoxFuture<'a, Option<WholeRow>> {
        async move {
            let whole = |peer| async move { self.row_from(peer, block, roots, index, 0).await?.ok_or_else(nothing) };
            if let Some(row) = self.first(whole).await {
                return Some(row);
            }
            // A storage node of the first release gives only cells.
            let mut samples = Vec::new();
            for cells in RowProof::cells(roots.width(), index).chunks(MAX_CELLS) {
                samples.extend(self.samples(block, roots, cells.to_vec()).await);
            }
            RowProof::from_samples(roots.width(), index, &samples)?.verify(roots, index).ok()
        }
        .boxed()
    }

    fn samples<'a>(&'a self, block: Block, roots: &'a Roots, mut cells: Vec<Cell>) -> BoxFuture<'a, Vec<Sample>> {
        async move {
            let mut found = Vec::new();
            cells.truncate(MAX_CELLS);
            for peer in self.network.peers().into_iter().take(ASKED_PEERS) {
                if cells.is_empty() {
                    break;
                }
                let request = Request {
                    cells: cells.iter().copied().map(u32::from).collect(),
                    ..Request::about(Kind::Shares, &block)
                };
                let Some(bytes) = self.network.ask(peer, &request).await else { continue };
                let samples = SampleProofs::from_bytes(&bytes, block.square().width)
                    .and_then(|proofs| proofs.verify(roots, &cells));
                found.extend(self.judge(peer, samples.map_err(unproved)).await.into_iter().flatten().flatten());
                cells.retain(|cell| !found.iter().any(|sample: &Sample| sample.cell() == *cell));
            }
            found
        }
        .boxed()
    }
}
