//! The verdict on a fraud proof's evidence. Whether its headers are the chain's is decided before, and elsewhere.

use prost::Message;

use super::wire::FraudWire;
use crate::{
    chain::{Block, ChainProofError, HistoryProof},
    da::{Axis, AxisFault, AxisFraud, Cell, Roots},
    light::{
        history::{
            link::{agree_below, clash, differ_at},
            page::Page,
            testimony::{Testimony, TestimonyWire},
        },
        text::tame,
    },
};

/// A fraud proof whose signatures hold. Its evidence, which can be costly, has not been looked at.
#[derive(Debug, Clone)]
pub(crate) struct Charge {
    pub(crate) height: u64,
    pub(in crate::light) accused: Testimony,
    /// The second header, in a charge of two histories.
    pub(in crate::light) other: Option<Testimony>,
    wire: FraudWire,
    proof: Vec<u8>,
}

/// A charge whose headers are the chain's.
pub(crate) struct Admitted(pub(in crate::light) Charge);

/// A fraud proof that has been verified.
#[derive(Debug, serde::Serialize)]
pub(crate) struct Conviction {
    pub(crate) height: u64,
    /// `bad_encoding`, `axis_out_of_order`, `roots_out_of_order` or `history`.
    pub(crate) fault: &'static str,
    pub(crate) reason: String,
    axis: Option<Axis>,
    index: Option<usize>,
    /// The cells given in evidence.
    cells: Vec<Cell>,
    #[serde(skip)]
    pub(in crate::light) charge: Charge,
}

impl Charge {
    pub(crate) fn read(proof: &[u8]) -> Result<Self, String> {
        let wire = Some(proof).filter(|proof| proof.len() <= FraudWire::MAX_BYTES).map(FraudWire::decode);
        let wire = wire.and_then(Result::ok).ok_or("not a fraud proof")?;
        let mut block = wire.block.clone().unwrap_or_default();
        let mut other = wire.other.clone();
        if !wire.later_header.is_empty() {
            let state = match &wire.history[..] {
                [] => wire.next_state.clone(),
                history => HistoryProof::from_bytes(history).map_err(tame)?.state,
            };
            let history = Vec::from_iter((!wire.history.is_empty()).then(|| wire.history.clone()));
            other =
                Some(TestimonyWire { light_block: wire.later_header.clone(), state, history, ..Default::default() });
            block.peaks.clone_from(&wire.peaks);
        }
        let accused = Testimony::from_wire(&block)?;
        let height = if wire.height == 0 { accused.height() } else { wire.height };
        let other = other.as_ref().map(Testimony::from_wire).transpose()?;
        Ok(Self { height, accused, other, wire, proof: proof.into() })
    }

    /// Its testimonies, highest first.
    pub(crate) fn sides(&self) -> Vec<&Testimony> {
        let mut sides: Vec<_> = [&self.accused].into_iter().chain(&self.other).collect();
        sides.sort_by_key(|side| std::cmp::Reverse(side.height()));
        sides
    }

    pub(in crate::light) fn is_against_a_square(&self) -> bool {
        self.other.is_none() && self.wire.history.is_empty()
    }

    fn upheld(self, fault: &'static str, reason: String) -> Conviction {
        Conviction { height: self.height, fault, reason, axis: None, index: None, cells: Vec::new(), charge: self }
    }

    fn why_false(&self, other: &Testimony) -> Option<String> {
        let (one, height) = (&self.accused, self.height);
        let (earlier, later) = (one.height().min(other.height()), one.height().max(other.height()));
        let differs = differ_at(height, one, other);
        let holds = match self.wire.height {
            // The first release's proofs are about the earlier header's own block.
            0 => differs || (other.height() == height + 1 && clash(one, other).is_some()),
            _ if differs => true,
            _ => clash(one, other)
                .is_some_and(|below| height == 1 || (height <= below && agree_below(height, one, other))),
        };
        let reason = match self.wire.height {
            0 => format!("the history under header {later} contradicts header {height}"),
            _ if differs => format!("headers {earlier} and {later} give different blocks for height {height}"),
            _ => format!(
                "headers {earlier} and {later} have different histories, not shown to be the same from {height}"
            ),
        };
        holds.then_some(reason)
    }

    fn judge_history(self) -> Result<Conviction, String> {
        if let Some(other) = &self.other {
            let reason = self.why_false(other).ok_or("the headers agree")?;
            return Ok(self.upheld("history", reason));
        }
        let proof = HistoryProof::from_bytes(&self.wire.history).map_err(tame)?;
        match Page::new(&self.accused.header.hashes(), &proof) {
            Err(fault @ ChainProofError::BadHistory(_)) if self.height == 1 => {
                Ok(self.upheld("history", fault.to_string()))
            }
            _ => Err("the history is not shown to be malformed".into()),
        }
    }

    fn judge_square(self) -> Result<Conviction, String> {
        let square = self.accused.block(self.height).ok_or("the proof names no block")?.square();
        let roots = Roots::in_any_order(&self.wire.roots, &square).map_err(tame)?;
        if let Some(row) = roots.first_misordered_row() {
            let reason = format!("row {row} starts below the end of the row before it");
            return Ok(self.upheld("roots_out_of_order", reason));
        }
        let fraud = AxisFraud::from_bytes(&self.wire.axis, square.width).map_err(tame)?;
        let (fault, what) = match fraud.verify(&roots).map_err(tame)? {
            AxisFault::BadEncoding => ("bad_encoding", "is wrongly encoded"),
            AxisFault::OutOfOrder => ("axis_out_of_order", "has its namespaces out of order"),
        };
        let (axis, index) = fraud.accused();
        let reason = format!("{} {index} {what}", if axis == Axis::Row { "row" } else { "column" });
        Ok(Conviction { axis: Some(axis), index: Some(index), cells: fraud.cells(), ..self.upheld(fault, reason) })
    }
}

impl Admitted {
    pub(crate) fn judge(self) -> Result<Conviction, String> {
        if self.0.is_against_a_square() { self.0.judge_square() } else { self.0.judge_history() }
    }
}

impl Conviction {
    /// A proof that this home verified in an earlier run. [`crate::light::Light::review`] looks at its headers again.
    pub(crate) fn kept(proof: &[u8]) -> Result<Self, String> {
        Admitted(Charge::read(proof)?).judge()
    }

    pub(crate) fn proof(&self) -> &[u8] {
        &self.charge.proof
    }

    pub(crate) fn is_against_a_square(&self) -> bool {
        self.charge.is_against_a_square()
    }

    pub(crate) fn is_first_form(&self) -> bool {
        self.charge.wire.is_first_form()
    }

    pub(crate) fn accused(&self) -> &Testimony {
        &self.charge.accused
    }

    /// The block that is void first, if the proof gives it.
    pub(crate) fn block(&self) -> Option<Block> {
        self.charge.accused.block(self.height)
    }
}
