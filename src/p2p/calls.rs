//! Calls for a block's shares, and carrying shares back to whoever called.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures::future::join_all;
use libp2p::PeerId;
use prost::Message;

use super::{
    exchange::{Exchange, Shares, Wanted},
    messages::{Call, Kind, MAX_CELLS, Request, version_for},
};
use crate::{
    chain::Block,
    client::error::{Result, unproved},
    da::{Roots, SampleProofs},
    light::Testimony,
};

/// Calls for one block are relayed no more often than this, and each peer's are answered no more often.
const CALL_GAP: Duration = Duration::from_millis(500);
/// How many ways back are remembered for each block.
const ROUTES: usize = 32;
const ROUTE_LIFE: Duration = Duration::from_secs(60);

impl Exchange {
    /// Notes the way back. If the call is to be answered, returns its block and whether to relay it.
    pub(super) async fn hear_call(&self, peer: PeerId, call: &[u8], version: u32) -> Result<Option<(Block, bool)>> {
        let call = Call::decode(call).map_err(unproved)?;
        let wire = call.block.unwrap_or_default();
        let testimony = Testimony::from_wire(&wire).map_err(unproved)?;
        let height = if call.height == 0 { testimony.height() } else { call.height };
        let block = testimony.block(height).filter(|_| version >= version_for(wire.is_first_form()));
        let block = block.ok_or_else(|| unproved("the call names no block"))?;
        self.view().check(&testimony).await?;
        if block.is_empty() {
            return Ok(None);
        }
        let (mut all, now) = (self.wanted.lock(), Instant::now());
        let wanted = all.get_or_insert_mut(height, || Wanted::new(block));
        if wanted.block != block {
            *wanted = Wanted::new(block);
        }
        if wanted.routes.iter().any(|&(route, since)| route == peer && now - since < CALL_GAP) {
            return Ok(None);
        }
        wanted.routes.retain(|&(route, since)| route != peer && now - since < ROUTE_LIFE);
        wanted.routes.drain(..wanted.routes.len().saturating_sub(ROUTES - 1));
        wanted.routes.push((peer, now));
        wanted.passed_on.clear();
        wanted.offers.note_call();
        let is_due = wanted.called.is_none_or(|called| now - called >= CALL_GAP);
        wanted.called = if is_due { Some(now) } else { wanted.called };
        Ok(Some((block, is_due)))
    }

    pub(super) fn known_roots(&self, block: &Block) -> Result<Option<Arc<Roots>>> {
        let kept = self.wanted.lock().peek(&block.height()).and_then(|wanted| wanted.roots.clone());
        match kept.filter(|roots| roots.id() == block.square()) {
            Some(roots) => Ok(Some(roots)),
            None => Ok(self.role.roots(block)?.map(Arc::new)),
        }
    }

    /// The block that an answer to a call is about, with its roots. `None` if this peer neither made nor relayed the call.
    pub(super) async fn called_for(&self, peer: PeerId, answer: &Request) -> Result<Option<(Block, Arc<Roots>)>> {
        let (height, own) = (answer.height, self.inboxes.lock().get(&answer.height).map(|(block, _)| *block));
        let block = own.or_else(|| Some(self.wanted.lock().peek(&height)?.block));
        let Some(block) = block.filter(|block| answer.hash.is_empty() || answer.hash == block.square().data_root.0)
        else {
            return Ok(None);
        };
        let roots = match self.known_roots(&block)? {
            Some(roots) => roots,
            None => Arc::new(self.roots_from(peer, block).await?),
        };
        self.wanted.lock().get_or_insert_mut(height, || Wanted::new(block)).roots = Some(roots.clone());
        Ok(Some((block, roots)))
    }

    /// Hands shares to this node's own search for the block, if there is one.
    pub(super) async fn deliver(&self, block: &Block, shares: Shares) {
        let own = self.inboxes.lock().get(&block.height()).filter(|(sought, _)| sought == block).cloned();
        if let Some((_, inbox)) = own {
            _ = inbox.send(shares).await;
        }
    }

    /// Takes shares that answer a call: this node's own, or one that it relayed.
    pub(super) async fn receive(&self, peer: PeerId, gift: &Request) -> Result<()> {
        let Some((block, roots)) = self.called_for(peer, gift).await? else { return Ok(()) };
        let proofs = SampleProofs::from_bytes(&gift.shares, block.square().width);
        let samples = proofs.and_then(|proofs| proofs.verify_any(&roots)).map_err(unproved)?;
        self.deliver(&block, (roots, samples.clone())).await;
        self.pass_back(&block, samples.into_iter().collect(), Some(peer)).await;
        Ok(())
    }

    /// The peers that calls for the block came through, but for `source`.
    pub(super) fn routes(&self, block: &Block, source: Option<PeerId>) -> Vec<PeerId> {
        let all = self.wanted.lock();
        let routes = all.peek(&block.height()).filter(|wanted| wanted.block == *block).map(|wanted| &wanted.routes);
        routes.into_iter().flatten().map(|(route, _)| *route).filter(|&route| Some(route) != source).collect()
    }

    /// Sends verified shares toward whoever called, each cell once for each call.
    pub(super) async fn pass_back(
        &self,
        block: &Block,
        SampleProofs(mut proofs): SampleProofs,
        source: Option<PeerId>,
    ) {
        if let Some(wanted) = self.wanted.lock().peek_mut(&block.height()).filter(|wanted| wanted.block == *block) {
            proofs.retain(|proof| wanted.passed_on.insert(proof.cell));
        }
        let routes = self.routes(block, source);
        for part in proofs.chunks(MAX_CELLS) {
            let gift = Request { shares: SampleProofs(part.to_vec()).to_bytes(), ..Request::about(Kind::Gift, block) };
            join_all(routes.iter().map(|&route| self.network.tell(route, &gift))).await;
        }
    }
}
