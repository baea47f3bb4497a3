//! The paper's two validity rules: sample a few cells, or download the whole square.

use prost::Message;
use rand::{RngCore, rngs::OsRng};

use super::{Client, ClientError, Result, fraud::FraudWire, read::at, rpc::Rpc};
use crate::{
    chain::{Block, Query},
    da::{
        self, Cell, Namespace, NamespaceProof, ProofError, Roots, Sample, SampleProofs, Share, Square, Width,
        pack::Shares, share,
    },
};

/// How many cells to draw.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Sampling {
    /// The fewest that expose a withheld square with at least this chance.
    Confidence(f64),
    /// This many, or all cells if there are fewer.
    Samples(usize),
}

impl Default for Sampling {
    fn default() -> Self {
        Self::Confidence(0.99)
    }
}

impl Sampling {
    /// The most samples for one block.
    pub const MAX_SAMPLES: usize = 4096;

    pub(crate) fn check(self) -> Result<Self> {
        match self {
            Self::Confidence(chance) if chance > 0.0 && chance < 1.0 => Ok(self),
            Self::Confidence(_) => {
                Err(ClientError::Input("a confidence lies above 0 and below 1, such as 0.99".into()))
            }
            Self::Samples(1..=Self::MAX_SAMPLES) => Ok(self),
            Self::Samples(_) => {
                Err(ClientError::Input(format!("the number of samples is from 1 to {}", Self::MAX_SAMPLES)))
            }
        }
    }

    /// Draws from the system's randomness, which no server can foresee.
    pub(crate) fn draw(self, width: Width) -> Vec<Cell> {
        self.draw_with(width, || OsRng.next_u32())
    }

    pub(super) fn draw_with(self, width: Width, random: impl FnMut() -> u32) -> Vec<Cell> {
        let count = match self {
            Self::Confidence(chance) => da::samples_for(width, chance),
            Self::Samples(count) => count,
        };
        da::draw_cells(width, count, random)
    }
}

/// The outcome of one check of one block.
#[derive(Debug, Clone, serde::Serialize)]
#[non_exhaustive]
pub struct Availability {
    /// Whether everything that was asked for came, and verified.
    pub available: bool,
    /// The shares asked for.
    pub samples: usize,
    /// The chance that a square that cannot be rebuilt would have been exposed; 0 if this one was.
    pub confidence: f64,
    /// The cells that did not come.
    pub missing: Vec<Cell>,
    /// Why the block is not available.
    pub reason: Option<String>,
}

impl Availability {
    /// A failure is a verdict, unless it says nothing about the block.
    fn new(samples: usize, confidence: f64, missing: Vec<Cell>, failure: Option<ClientError>) -> Result<Self> {
        match failure {
            None => Ok(Self { available: true, samples, confidence, missing, reason: None }),
            Some(error) if error.is_final() || matches!(error, ClientError::Pruned(_)) => Err(error),
            Some(error) => {
                Ok(Self { available: false, samples, confidence: 0.0, missing, reason: Some(error.to_string()) })
            }
        }
    }
}

impl Client {
    /// A block's row and column roots.
    pub async fn roots(&self, block: &Block) -> Result<Roots> {
        let through = |rpc: Rpc| async move {
            Roots::in_any_order(&self.query(&rpc, Query::Roots(at(block))).await?, &block.square())
                .map_err(|error| rpc.lie(error))
        };
        self.in_order(block, self.servers.ask(through).await?).await
    }

    /// Roots that are out of order are their own fraud proof.
    pub(crate) async fn in_order(&self, block: &Block, roots: Roots) -> Result<Roots> {
        let Some(row) = roots.first_misordered_row() else { return Ok(roots) };
        self.convict(
            &FraudWire::against_square(&self.signed_block(block.height()).await?, &roots, None).encode_to_vec(),
        )
        .await?;
        Err(ClientError::Invalid { height: block.height(), reason: ProofError::OutOfOrder { row }.to_string() })
    }

    async fn samples_from(&self, rpc: &Rpc, block: &Block, roots: &Roots, cells: &[Cell]) -> Result<Vec<Sample>> {
        let value = self.query(rpc, Query::Samples(at(block), cells.to_vec())).await?;
        SampleProofs::from_bytes(&value, block.square().width)
            .and_then(|proofs| proofs.verify(roots, cells))
            .map_err(|error| rpc.lie(error))
    }

    /// Asks one server after another for the cells still `missing`. Returns those that came, and why any did not.
    pub(crate) async fn samples(
        &self,
        block: &Block,
        roots: &Roots,
        missing: &mut Vec<Cell>,
    ) -> (Vec<Sample>, Option<ClientError>) {
        let (mut found, mut failure) = (Vec::new(), None);
        for rpc in self.servers.in_use() {
            let mut batches: Vec<_> = missing.chunks(Query::MAX_CELLS).map(<[Cell]>::to_vec).collect();
            while let Some(cells) = batches.pop() {
                match self.samples_from(&rpc, block, roots, &cells).await {
                    Ok(samples) => {
                        missing.retain(|cell| !samples.iter().any(|sample| sample.cell() == *cell));
                        found.extend(samples);
                    }
                    // A refusal may be for the sake of one cell, and only that one should stay missing.
                    Err(error @ ClientError::Unavailable(_)) => {
                        batches.extend(cells.iter().filter(|_| cells.len() > 1).map(|&cell| vec![cell]));
                        failure = Some(error);
                    }
                    Err(error) => {
                        self.servers.note(&error);
                        failure = Some(error);
                        break;
                    }
                }
            }
        }
        let withheld = || ClientError::Unavailable(format!("{} of the sampled cells were withheld", missing.len()));
        (found, (!missing.is_empty()).then(|| failure.unwrap_or_else(withheld)))
    }

    /// As [`Self::samples`], for many cells: a query that is refused is not split up.
    pub(crate) async fn samples_in_bulk(&self, block: &Block, roots: &Roots, missing: &mut Vec<Cell>) -> Vec<Sample> {
        let mut found: Vec<Sample> = Vec::new();
        for rpc in self.servers.in_use() {
            for cells in missing.chunks(Query::MAX_CELLS) {
                match self.samples_from(&rpc, block, roots, cells).await {
                    Ok(samples) => found.extend(samples),
                    Err(ClientError::Unavailable(_)) => {}
                    Err(_) => break,
                }
            }
            missing.retain(|cell| !found.iter().any(|sample| sample.cell() == *cell));
        }
        found
    }

    /// The probabilistic validity rule, once. Unlike a sampler, this passes no share on, and keeps none.
    pub async fn sample(&self, block: &Block, sampling: Sampling) -> Result<Availability> {
        let width = block.square().width;
        let mut missing = sampling.check()?.draw(width);
        let count = missing.len();
        let failure = match self.roots(block).await {
            Ok(roots) => self.samples(block, &roots, &mut missing).await.1,
            Err(error) => Some(error),
        };
        Availability::new(count, da::confidence(width, count), missing, failure)
    }

    /// The simplistic validity rule: downloads the original square, and recomputes its data root.
    pub async fn check_whole(&self, block: &Block) -> Result<Availability> {
        Availability::new(block.square().width.shares(), 1.0, Vec::new(), self.square(block).await.err())
    }

    /// A block's whole square.
    pub async fn square(&self, block: &Block) -> Result<Square> {
        let width = block.square().width;
        let through = |rpc: Rpc| async move {
            let mut shares: Vec<Share> = Vec::new();
            while shares.len() < width.shares() {
                let value = self.query(&rpc, Query::Rows(at(block), shares.len() / width.get())).await?;
                let page = Shares::decode(&value[..])
                    .map_err(ProofError::from)
                    .and_then(|page| Shares::unpack(Some(page), NamespaceProof::PAGE_SHARES));
                let page = page.map_err(|error| rpc.lie(error))?;
                if page.is_empty() || !page.len().is_multiple_of(width.get()) {
                    return Err(rpc.lie("a page of the square is not whole rows"));
                }
                shares.extend(page);
            }
            let square = Square::from_shares(&shares).ok().filter(|square| square.id() == block.square());
            let square = square.ok_or_else(|| rpc.lie("the shares do not give the block's data root"))?;
            if !shares.iter().map(share::namespace).is_sorted()
                || shares.last().map(share::namespace) == Some(Namespace::PARITY)
            {
                return Err(ClientError::Invalid {
                    height: block.height(),
                    reason: "its namespaces are out of order".into(),
                });
            }
            Ok(square)
        };
        self.servers.ask(through).await
    }
}
