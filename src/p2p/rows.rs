//! Whole rows between peers.
//!
//! A call is small and anyone may repeat it, so its answer holds only the numbers of the rows. Those offers travel back
//! as gifts do. The caller then asks for each row that it needs, once, along the way that the offer came.

use futures::future::join_all;
use libp2p::PeerId;

use super::{
    exchange::Exchange,
    messages::{Kind, Request},
    offers::Offers,
};
use crate::{
    chain::Block,
    client::error::{Result, unproved},
    da::{Roots, RowProof, WholeRow},
};

/// How many peers may pass one row on.
pub(super) const MAX_HOPS: u32 = 8;

fn rows_named(request: &Request, block: &Block) -> Result<Vec<u16>> {
    let size = block.square().width.extended();
    if request.rows.len() > size || request.rows.iter().any(|&row| row as usize >= size) {
        return Err(unproved("the square has no such rows"));
    }
    Ok(request.rows.iter().map(|&row| row as u16).collect())
}

impl Exchange {
    /// `None` if nobody has called for this very block.
    pub(super) fn with_offers<T>(&self, block: &Block, use_them: impl FnOnce(&mut Offers) -> T) -> Option<T> {
        let mut all = self.wanted.lock();
        all.peek_mut(&block.height()).filter(|wanted| wanted.block == *block).map(|wanted| use_them(&mut wanted.offers))
    }

    /// Tells whoever called that these rows are so many peers away.
    pub(super) async fn offer(&self, block: &Block, rows: Vec<u16>, hops: u32, source: Option<PeerId>) {
        let rows = self.with_offers(block, |offers| offers.news(rows, hops)).unwrap_or_default();
        if !rows.is_empty() {
            let offer =
                Request { rows: rows.into_iter().map(u32::from).collect(), hops, ..Request::about(Kind::Offer, block) };
            join_all(self.routes(block, source).into_iter().map(|route| self.network.tell(route, &offer))).await;
        }
    }

    /// Takes an offer that answers a call: this node's own, or one that it relayed.
    pub(super) async fn hear_offer(&self, peer: PeerId, offer: &Request) -> Result<()> {
        let Some((block, roots)) = self.called_for(peer, offer).await? else { return Ok(()) };
        let rows = rows_named(offer, &block)?;
        self.with_offers(&block, |offers| offers.note(peer, &rows, offer.hops));
        self.deliver(&block, (roots, Vec::new())).await;
        if offer.hops < MAX_HOPS {
            self.offer(&block, rows, offer.hops + 1, Some(peer)).await;
        }
        Ok(())
    }

    /// From this peer's store, or else from a neighbour that has offered it.
    pub(super) async fn row_for_peer(&self, asker: PeerId, block: Block, request: &Request) -> Result<Option<Vec<u8>>> {
        let [index] = rows_named(request, &block)?[..] else { return Err(unproved("a malformed request")) };
        let own = self.role.row(&block, index).inspect_err(|error| tracing::error!(%error, "cannot serve a peer"));
        if let Ok(Some(own)) = own {
            return Ok(Some(own));
        }
        let Some(hops) = request.hops.min(MAX_HOPS).checked_sub(1) else { return Ok(None) };
        let Some(peer) = self.with_offers(&block, |offers| offers.way_to(index, asker)).flatten() else {
            return Ok(None);
        };
        let Some(roots) = self.known_roots(&block)? else { return Ok(None) };
        Ok(self.offered_row(peer, block, &roots, index, hops).await?.map(|row| row.to_bytes()))
    }

    /// Asks for a row that `peer` has offered.
    pub(super) async fn offered_row(
        &self,
        peer: PeerId,
        block: Block,
        roots: &Roots,
        index: u16,
        hops: u32,
    ) -> Result<Option<WholeRow>> {
        let row = self.judge(peer, self.row_from(peer, block, roots, index, hops).await).await?.flatten();
        if row.is_none() {
            self.with_offers(&block, |offers| offers.note_failure(peer, index));
        }
        Ok(row)
    }

    pub(super) async fn row_from(
        &self,
        peer: PeerId,
        block: Block,
        roots: &Roots,
        index: u16,
        hops: u32,
    ) -> Result<Option<WholeRow>> {
        let request = Request { rows: vec![index.into()], hops, ..Request::about(Kind::Row, &block) };
        let Some(bytes) = self.network.ask(peer, &request).await else { return Ok(None) };
        let row = RowProof::from_bytes(&bytes, roots.width()).and_then(|proof| proof.verify(roots, index));
        row.map(Some).map_err(unproved)
    }
}
