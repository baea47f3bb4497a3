//! The format of a fraud proof. Whatever the first release's fields can prove is put in them, for its clients.

use prost::Message;

use crate::{
    chain::HistoryProof,
    da::{AxisFraud, Roots},
    light::{
        history::testimony::{Testimony, TestimonyWire},
        trust::header::LightBlock,
    },
};

/// A signed header, with evidence against a square that it names or against its history.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct FraudWire {
    #[prost(message, optional, tag = "1")]
    pub(crate) block: Option<TestimonyWire>,
    #[prost(bytes = "vec", tag = "2")]
    pub(crate) roots: Vec<u8>,
    #[prost(bytes = "vec", tag = "3")]
    pub(crate) axis: Vec<u8>,
    #[prost(bytes = "vec", tag = "4")]
    pub(crate) later_header: Vec<u8>,
    #[prost(bytes = "vec", tag = "5")]
    pub(crate) history: Vec<u8>,
    /// With `peaks`, only in proofs that the first release made.
    #[prost(bytes = "vec", tag = "6")]
    pub(crate) next_state: Vec<u8>,
    #[prost(bytes = "vec", tag = "7")]
    pub(crate) peaks: Vec<u8>,
    /// The first height that is void. 0 stands for the height of `block`'s header.
    #[prost(uint64, tag = "8")]
    pub(crate) height: u64,
    #[prost(message, optional, tag = "9")]
    pub(crate) other: Option<TestimonyWire>,
}

impl FraudWire {
    /// The largest fraud proof: an axis at k = 512, or two headers with very many validators.
    pub(crate) const MAX_BYTES: usize = 2 << 20;

    /// Against the square that `testimony` names at `height`.
    pub(crate) fn against_square(testimony: &Testimony, height: u64, roots: &Roots, axis: Option<&AxisFraud>) -> Self {
        Self {
            block: testimony.about(height).map(|about| about.to_wire()),
            roots: roots.to_bytes(),
            axis: axis.map(AxisFraud::to_bytes).unwrap_or_default(),
            height: if height == testimony.height() { 0 } else { height },
            ..Self::default()
        }
    }

    /// The two give different blocks for `height`.
    pub(crate) fn two_blocks(height: u64, one: &Testimony, other: &Testimony) -> Option<Self> {
        let mut sides = [one.about(height)?, other.about(height)?];
        sides.sort_by_key(Testimony::height);
        let [earlier, later] = &sides;
        Some(match later.page_with(height).filter(|_| earlier.height() == height) {
            Some(page) => Self {
                block: Some(earlier.to_wire()),
                later_header: later.header.to_bytes(),
                history: page.proof.to_bytes(),
                ..Self::default()
            },
            None => Self::two_histories(height, earlier, later),
        })
    }

    /// The two tell different histories, which they show to be the same below `height`.
    pub(in crate::light) fn two_histories(height: u64, one: &Testimony, other: &Testimony) -> Self {
        Self { block: Some(one.to_wire()), other: Some(other.to_wire()), height, ..Self::default() }
    }

    pub(in crate::light) fn malformed_history(header: &LightBlock, proof: &HistoryProof) -> Self {
        let block = TestimonyWire { light_block: header.to_bytes(), state: proof.state.clone(), ..Default::default() };
        Self { block: Some(block), history: proof.to_bytes(), height: 1, ..Self::default() }
    }

    /// Whether the first release can judge it. Its peers ban the sender of any other.
    pub(crate) fn is_first_form(&self) -> bool {
        self.height == 0 && self.block.as_ref().is_some_and(TestimonyWire::is_first_form)
    }
}
