//! The paper's two validity rules: sample a few cells, or download the whole square.

use std::{num::NonZeroU32, sync::Arc};

use parking_lot::Mutex;
use prost::Message;

use super::{
    reader::{Reader, at},
    sampling::{Availability, Sampling, draw_rows},
};
use crate::{
    chain::{Block, Query},
    client::{
        error::{ClientError, Result},
        transport::rpc::Rpc,
    },
    da::{
        self, Axis, AxisFraud, Cell, Namespace, NamespaceProof, ProofError, Repair, Repaired, Roots, Sample,
        SampleProofs, Share, Square, WholeRow, pack::Shares, share,
    },
    light::FraudWire,
};

/// What to do when a server refuses a query for several cells.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OnRefusal {
    /// Ask for each alone. The refusal may be for the sake of one, and only that one should stay missing.
    Split,
    GiveUp,
}

async fn samples_from(rpc: &Rpc, block: &Block, roots: &Roots, cells: &[Cell]) -> Result<Vec<Sample>> {
    let value = rpc.query(&Query::Samples(at(block), cells.to_vec())).await?;
    let proofs = SampleProofs::from_bytes(&value, block.square().width);
    proofs.and_then(|proofs| proofs.verify(roots, cells)).map_err(|error| rpc.lie(error))
}

async fn original_shares(rpc: &Rpc, block: &Block) -> Result<Vec<Share>> {
    let (width, mut shares) = (block.square().width, Vec::new());
    while shares.len() < width.shares() {
        let value = rpc.query(&Query::Rows(at(block), shares.len() / width.get())).await?;
        let page = Shares::decode(&value[..])
            .map_err(ProofError::from)
            .and_then(|page| Shares::unpack(Some(page), NamespaceProof::PAGE_SHARES));
        let page = page.map_err(|error| rpc.lie(error))?;
        if page.is_empty() || !page.len().is_multiple_of(width.get()) {
            return Err(rpc.lie("a page of the square is not whole rows"));
        }
        shares.extend(page);
    }
    Ok(shares)
}

/// The evidence against a square whose roots are in order, and whose shares are not.
fn misordered_axis(square: &Square) -> Option<AxisFraud> {
    let k = square.id().width.get();
    let cells: Vec<_> = (0..k * k).map(|at| Cell::on(Axis::Row, at / k, at % k)).collect();
    let mut repair = Repair::new(square.roots().clone());
    SampleProofs::new(square, &cells).verify_any(square.roots()).ok()?.into_iter().for_each(|cell| repair.add(cell));
    if let Repaired::Fraud(fraud) = Box::new(repair).solve() { Some(fraud) } else { None }
}

impl Reader {
    /// Whether the block stands in for a skipped one. A server has another square at that height.
    fn is_stand_in(&self, block: &Block) -> bool {
        block.is_empty() && self.skips(block.height())
    }

    pub(crate) async fn roots(&self, block: &Block) -> Result<Roots> {
        if self.is_stand_in(block) {
            return Ok(Roots::empty());
        }
        let through = |rpc: Rpc| async move {
            let value = rpc.query(&Query::Roots(at(block))).await?;
            Roots::in_any_order(&value, &block.square()).map_err(|error| rpc.lie(error))
        };
        self.in_order(block, self.view.servers.ask(through).await?).await
    }

    /// Roots that are out of order are their own fraud proof.
    pub(crate) async fn in_order(&self, block: &Block, roots: Roots) -> Result<Roots> {
        let Some(row) = roots.first_misordered_row() else { return Ok(roots) };
        self.accuse(block, &roots, None).await?;
        Err(ClientError::Invalid { height: block.height(), reason: ProofError::OutOfOrder { row }.to_string() })
    }

    /// Convicts a square on this evidence.
    pub(crate) async fn accuse(&self, block: &Block, roots: &Roots, axis: Option<&AxisFraud>) -> Result<()> {
        let testimony = self.view.testimony(block.height()).await?;
        let proof = FraudWire::against_square(&testimony, block.height(), roots, axis);
        self.view.convict(&proof.encode_to_vec()).await.map(drop)
    }

    /// Asks the servers for the cells still `missing`. Returns those that came, and why any did not.
    pub(crate) async fn samples(
        &self,
        block: &Block,
        roots: &Roots,
        missing: &mut Vec<Cell>,
        on_refusal: OnRefusal,
    ) -> (Vec<Sample>, Option<ClientError>) {
        let progress = Mutex::new((Vec::new(), std::mem::take(missing)));
        let shared = &progress;
        let through = |rpc: Rpc| async move {
            let mut batches: Vec<_> = shared.lock().1.chunks(Query::MAX_CELLS).map(<[Cell]>::to_vec).collect();
            let mut refusal = None;
            while let Some(cells) = batches.pop() {
                match samples_from(&rpc, block, roots, &cells).await {
                    Ok(samples) => {
                        let (found, missing) = &mut *shared.lock();
                        for sample in samples {
                            if let Some(at) = missing.iter().position(|&cell| cell == sample.cell()) {
                                missing.remove(at);
                                found.push(sample);
                            }
                        }
                    }
                    Err(error @ ClientError::Unavailable(_)) => {
                        if on_refusal == OnRefusal::Split && cells.len() > 1 {
                            batches.extend(cells.iter().map(|&cell| vec![cell]));
                        }
                        refusal = Some(error);
                    }
                    Err(error) => return Err(error),
                }
            }
            let withheld = |count| ClientError::Unavailable(format!("{count} of the sampled cells were withheld"));
            match shared.lock().1.len() {
                0 => Ok(()),
                count => Err(refusal.unwrap_or_else(|| withheld(count))),
            }
        };
        let failure = self.view.servers.ask(through).await.err();
        let found;
        (found, *missing) = progress.into_inner();
        (found, failure.filter(|_| !missing.is_empty()))
    }

    pub(crate) async fn sample(
        &self,
        block: &Block,
        sampling: Sampling,
        one_of: Option<NonZeroU32>,
    ) -> Result<Availability> {
        let (width, mut rows) = (block.square().width, Vec::new());
        if let Some(samplers) = one_of {
            draw_rows(width, samplers, &mut rows);
        }
        self.try_out(block, sampling.check()?.draw(width), rows).await
    }

    /// The verdict by these cells and rows.
    pub(crate) async fn try_out(&self, block: &Block, mut missing: Vec<Cell>, rows: Vec<u16>) -> Result<Availability> {
        let (count, mut missing_rows) = (missing.len(), rows.clone());
        let failure = if self.is_stand_in(block) {
            Some(ClientError::Unavailable(format!("block {} is skipped, and so is not sampled", block.height())))
        } else {
            self.ask_for(block, &mut missing, &mut missing_rows).await.err()
        };
        let confidence = da::confidence(block.square().width, count);
        Ok(Availability { rows, missing_rows, ..Availability::new(count, confidence, missing, failure)? })
    }

    /// The block's roots, which need no download if it was sampled and kept. Nor do the cells and rows that leave their lists.
    pub(crate) async fn recall(&self, block: &Block, cells: &mut Vec<Cell>, rows: &mut Vec<u16>) -> Result<Arc<Roots>> {
        match self.keepsakes.as_ref().and_then(|keepsakes| keepsakes.recall(block, cells, rows)) {
            Some(roots) => Ok(roots),
            None => self.roots(block).await.map(Arc::new),
        }
    }

    /// Asks for these cells and then these rows. What comes leaves its list.
    pub(super) async fn ask_for(&self, block: &Block, cells: &mut Vec<Cell>, rows: &mut Vec<u16>) -> Result<()> {
        let roots = self.recall(block, cells, rows).await?;
        let keep = |samples, row: Option<&WholeRow>| {
            if let Some(keepsakes) = &self.keepsakes {
                keepsakes.keep(block, &roots, samples, row);
            }
            Ok(())
        };
        let (samples, failure) = self.samples(block, &roots, cells, OnRefusal::Split).await;
        keep(samples, None)?;
        match failure {
            Some(failure) => Err(failure),
            None => self.rows(block, &roots, rows, |row| keep(Vec::new(), Some(row))).await,
        }
    }

    pub(crate) async fn square(&self, block: &Block) -> Result<Square> {
        if block.is_empty() {
            return Ok(Square::empty());
        }
        let through = |rpc: Rpc| async move {
            let shares = original_shares(&rpc, block).await?;
            let square = Square::from_shares(&shares).ok().filter(|square| square.id() == block.square());
            let is_ordered = shares.iter().map(share::namespace).is_sorted()
                && shares.last().map(share::namespace) != Some(Namespace::PARITY);
            Ok((square.ok_or_else(|| rpc.lie("the shares do not give the block's data root"))?, is_ordered))
        };
        let (square, is_ordered) = self.view.servers.download(through).await?;
        if is_ordered {
            return Ok(square);
        }
        let roots = self.in_order(block, square.roots().clone()).await?;
        if let Some(fraud) = misordered_axis(&square) {
            self.accuse(block, &roots, Some(&fraud)).await?;
        }
        Err(ClientError::Invalid { height: block.height(), reason: "its namespaces are out of order".into() })
    }
}
