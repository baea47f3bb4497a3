//! A fraud proof's format, and the verdict on it.

use prost::Message;

use crate::{
    chain::{HistoryProof, State, history::History},
    client::{
        Header, Result,
        proof_file::{Claim, ProofFile},
        signed::{SignedBlock, SignedWire, unproved},
    },
    da::{Axis, AxisFault, AxisFraud, Cell, Hash, Roots},
};

/// A signed block, with evidence against its square or against a later header.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct FraudWire {
    #[prost(message, optional, tag = "1")]
    pub(crate) block: Option<SignedWire>,
    #[prost(bytes = "vec", tag = "2")]
    pub(crate) roots: Vec<u8>,
    #[prost(bytes = "vec", tag = "3")]
    pub(crate) axis: Vec<u8>,
    #[prost(bytes = "vec", tag = "4")]
    pub(crate) later_header: Vec<u8>,
    #[prost(bytes = "vec", tag = "5")]
    pub(crate) history: Vec<u8>,
    #[prost(bytes = "vec", tag = "6")]
    pub(crate) next_state: Vec<u8>,
    #[prost(bytes = "vec", tag = "7")]
    pub(crate) peaks: Vec<u8>,
}

impl FraudWire {
    /// The largest fraud proof: an axis at k = 512, or two headers with very many validators.
    pub(crate) const MAX_BYTES: usize = 2 << 20;

    pub(crate) fn against_square(block: &SignedBlock, roots: &Roots, axis: Option<&AxisFraud>) -> Self {
        Self {
            block: Some(block.to_wire()),
            roots: roots.to_bytes(),
            axis: axis.map(AxisFraud::to_bytes).unwrap_or_default(),
            ..Self::default()
        }
    }
}

/// A fraud proof that has been verified.
#[derive(Debug, serde::Serialize)]
pub(crate) struct Conviction {
    pub(super) height: u64,
    /// `bad_encoding`, `axis_out_of_order`, `roots_out_of_order` or `history`.
    pub(crate) fault: &'static str,
    pub(crate) reason: String,
    axis: Option<Axis>,
    index: Option<usize>,
    /// The cells given in evidence.
    cells: Vec<Cell>,
    #[serde(skip)]
    pub(crate) block: SignedBlock,
    #[serde(skip)]
    pub(crate) proof: Vec<u8>,
}

impl Conviction {
    pub(crate) fn height(&self) -> u64 {
        self.height
    }

    pub(crate) fn to_file(&self) -> ProofFile {
        ProofFile::new(
            self.block.header.light_block().chain_id(),
            self.height,
            Claim::Fraud { fraud_proof: self.proof.clone() },
        )
    }

    fn new(block: SignedBlock, proof: &[u8], fault: &'static str, reason: String) -> Self {
        Self {
            height: block.block.height(),
            fault,
            reason,
            axis: None,
            index: None,
            cells: Vec::new(),
            block,
            proof: proof.into(),
        }
    }

    /// Judges the evidence under headers that are already trusted.
    pub(super) fn judge(block: SignedBlock, later: Option<Header>, wire: &FraudWire, proof: &[u8]) -> Result<Self> {
        let (height, square) = (block.block.height(), block.block.square());
        if let Some(later) = later.map(|header| header.hashes()) {
            let contradicts = if wire.history.is_empty() {
                let next = State::verify(&wire.next_state, &later).map_err(unproved)?;
                let before = Hash::split(&wire.peaks).ok().and_then(|peaks| History::under(&block.state, peaks));
                later.height == height + 1
                    && before.ok_or_else(|| unproved("the peaks are not the history's"))?.after(&block, &next).is_none()
            } else {
                let page =
                    HistoryProof::from_bytes(&wire.history).and_then(|history| history.verify(&later, height..=height));
                page.map_err(unproved)?.block(height) != Some(block.block)
            };
            let reason = format!("the history under header {} contradicts header {height}", later.height);
            return if contradicts {
                Ok(Self::new(block, proof, "history", reason))
            } else {
                Err(unproved("the headers agree"))
            };
        }
        let roots = Roots::in_any_order(&wire.roots, &square).map_err(unproved)?;
        if let Some(row) = roots.first_misordered_row() {
            return Ok(Self::new(
                block,
                proof,
                "roots_out_of_order",
                format!("row {row} starts below the end of the row before it"),
            ));
        }
        let fraud = AxisFraud::from_bytes(&wire.axis, square.width).map_err(unproved)?;
        let (fault, what) = match fraud.verify(&roots).map_err(unproved)? {
            AxisFault::BadEncoding => ("bad_encoding", "is wrongly encoded"),
            AxisFault::OutOfOrder => ("axis_out_of_order", "has its namespaces out of order"),
        };
        let (axis, index) = fraud.accused();
        let reason = format!("{} {index} {what}", if axis == Axis::Row { "row" } else { "column" });
        Ok(Self {
            axis: Some(axis),
            index: Some(index),
            cells: fraud.cells(),
            ..Self::new(block, proof, fault, reason)
        })
    }
}

impl History {
    /// The history after this block, if it is the one that the next header commits to.
    pub(in crate::client) fn after(mut self, block: &SignedBlock, next: &State) -> Option<Self> {
        self.append(&block.block);
        (self.is_under(next) && next.limits == block.state.limits).then_some(self)
    }
}
