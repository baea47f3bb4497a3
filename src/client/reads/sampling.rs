//! How many cells and rows to draw, and what came of it.

use std::num::NonZeroU32;

use rand::{RngCore, rngs::OsRng};

use crate::{
    client::error::{ClientError, Result},
    da::{self, Cell, Width},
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

/// Adds to `rows`, from the system's randomness, until they are as many as one of `samplers` draws.
pub(in crate::client) fn draw_rows(width: Width, samplers: NonZeroU32, rows: &mut Vec<u16>) {
    da::draw_more_rows(width, rows, da::rows_for(width, samplers), || OsRng.next_u32());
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
    /// The whole rows asked for, by one of a few samplers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rows: Vec<u16>,
    /// Those that did not come.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub missing_rows: Vec<u16>,
}

impl Availability {
    /// A failure is a verdict, unless it says nothing about the block.
    pub(in crate::client) fn new(
        samples: usize,
        confidence: f64,
        missing: Vec<Cell>,
        failure: Option<ClientError>,
    ) -> Result<Self> {
        let reason = match failure {
            Some(error) if error.is_final() || error.is_passing() || matches!(error, ClientError::Pruned(_)) => {
                return Err(error);
            }
            failure => failure.map(|error| error.to_string()),
        };
        let (available, confidence) = (reason.is_none(), if reason.is_none() { confidence } else { 0.0 });
        Ok(Self { available, samples, confidence, missing, reason, rows: Vec::new(), missing_rows: Vec::new() })
    }
}
