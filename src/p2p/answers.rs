//! Answers to a neighbour's requests, from the store or from this peer's own servers.

use libp2p::PeerId;
use prost::Message;

use super::{
    exchange::Exchange,
    messages::{Kind, MAX_CELLS, Request, VERSION},
};
use crate::{
    chain::Block,
    client::error::{Result, unproved},
    da::Cell,
    light::{Need, Testimony},
};

impl Exchange {
    pub(super) async fn answer(&self, peer: PeerId, request: &[u8]) -> Result<Option<Vec<u8>>> {
        let request = Request::decode(request).ok().filter(|request| request.cells.len() <= MAX_CELLS);
        let request = request.ok_or_else(|| unproved("a malformed request"))?;
        let (height, knows_all) = (request.height, request.version >= VERSION);
        // A later release may ask what this one does not know.
        let Ok(kind) = Kind::try_from(request.kind) else { return Ok(None) };
        Ok(match kind {
            Kind::Block if knows_all => self.testimony_for_peer(height).await?.map(|testimony| testimony.to_bytes()),
            Kind::Block => {
                let own = self.signed_for_peer(height).await?.and_then(|signed| signed.about(height));
                own.map(|own| own.to_wire()).filter(|own| own.is_first_form()).map(|own| own.encode_to_vec())
            }
            Kind::Roots => match self.block_meant(&request)? {
                Some(block) => self.known_roots(&block)?.map(|roots| roots.to_bytes()),
                None => None,
            },
            Kind::Shares => self.shares_for_peer(request).await?,
            Kind::Fraud => {
                let (docket, heights) = (self.view().docket(), height..=request.last_height);
                let mut readable = docket.convictions().filter(|conviction| knows_all || conviction.is_first_form());
                readable
                    .find(|conviction| heights.contains(&conviction.height))
                    .map(|conviction| conviction.proof().into())
            }
            Kind::Gift => self.receive(peer, &request).await.map(|()| None)?,
            Kind::Offer => self.hear_offer(peer, &request).await.map(|()| None)?,
            Kind::Row => match self.block_meant(&request)? {
                Some(block) => self.row_for_peer(peer, block, &request).await?,
                None => None,
            },
            Kind::Head => self.note_head(peer, &request).map(|()| None)?,
            Kind::Header => self.header_for_peer(request.first_height, request.last_height).await?,
            Kind::History => self.history_for_peer(&request).await?,
        })
    }

    /// The block that this peer has at that height, unless the request is about another.
    fn block_meant(&self, request: &Request) -> Result<Option<Block>> {
        let called_for = self.wanted.lock().peek(&request.height).map(|wanted| wanted.block);
        let is_meant = |block: &Block| request.hash.is_empty() || request.hash == block.square().data_root.0;
        Ok(called_for.into_iter().chain(self.role.block(request.height)?).find(is_meant))
    }

    async fn shares_for_peer(&self, request: Request) -> Result<Option<Vec<u8>>> {
        let Some(block) = self.block_meant(&request)? else { return Ok(None) };
        let (role, cells) = (self.role.clone(), request.cells.into_iter().map(Cell::from).collect::<Vec<_>>());
        let Ok(proofs) = tokio::task::spawn_blocking(move || role.shares(&block, Some(&cells))).await else {
            return Ok(None);
        };
        Ok(proofs
            .inspect_err(|error| tracing::error!(%error, "cannot serve a peer"))
            .ok()
            .map(|proofs| proofs.to_bytes()))
    }

    fn has_reached(&self, height: u64) -> Result<bool> {
        Ok(height > 0 && (height <= self.view().head_height() || self.role.block(height)?.is_some()))
    }

    /// A testimony under the header of this very height.
    async fn signed_for_peer(&self, height: u64) -> Result<Option<Testimony>> {
        let kept = self.view().records().testimony_from(height)?.filter(|kept| kept.height() == height);
        let at_hand = kept.or_else(|| self.view().look(|light| light.linked(height).cloned()));
        if at_hand.is_some() || !self.has_reached(height)? {
            return Ok(at_hand);
        }
        self.tolerate(self.view().without_peers().signed(height).await)
    }

    async fn testimony_for_peer(&self, height: u64) -> Result<Option<Testimony>> {
        let kept = self.view().records().testimony_from(height)?;
        if kept.as_ref().is_some_and(|kept| kept.block(height).is_some()) || !self.has_reached(height)? {
            return Ok(kept);
        }
        let fetched = self.tolerate(self.view().without_peers().about(height).await)?;
        Ok(fetched.or(kept).or_else(|| self.view().head()))
    }

    async fn header_for_peer(&self, first: u64, last: u64) -> Result<Option<Vec<u8>>> {
        let (view, middle) = (self.view().without_peers(), first.midpoint(last));
        if self.has_reached(middle)?
            && let Some(header) = self.tolerate(view.header(middle).await)?
        {
            return Ok(Some(header.light_block().to_bytes()));
        }
        let kept = view.records().testimony_from(middle)?.map(|kept| kept.header);
        let known = || view.look(|light| light.known_between(first.saturating_sub(1), last.saturating_add(1)).cloned());
        Ok(kept.filter(|kept| (first..=last).contains(&kept.height())).or_else(known).map(|header| header.to_bytes()))
    }

    async fn history_for_peer(&self, request: &Request) -> Result<Option<Vec<u8>>> {
        let (from, to) = (request.first_height, request.last_height);
        if from == 0 || from > to || from >= request.height {
            return Err(unproved("a malformed request"));
        }
        let testimonies = [self.view().records().testimony_from(from)?, self.signed_for_peer(request.height).await?];
        let under: Vec<_> =
            testimonies.into_iter().flatten().filter(|kept| request.hash == kept.header.hash().0).collect();
        if let Some(page) = under.iter().find_map(|kept| kept.page_with(from)) {
            return Ok(Some(page.proof.to_bytes()));
        }
        let Some(under) = under.first() else { return Ok(None) };
        let fact =
            self.tolerate(self.view().without_peers().fact(&Need::History(under.header.clone(), from, to)).await)?;
        Ok(fact.and_then(|fact| Some(fact.history_proof()?.to_bytes())))
    }
}
