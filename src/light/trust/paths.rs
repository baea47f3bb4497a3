//! The two long ways from a trusted header to another: forward by signatures, and back by parent hashes.

use super::{
    checkpoint::{Checkpoint, Step},
    header::LightBlock,
};
use crate::light::{
    shown::Shown,
    stop::{Result, Stop},
};

/// The furthest header toward `target` that `from` carries to in one step, found by bisection.
pub(super) fn next_toward(from: &Checkpoint, target: &LightBlock, shown: &Shown) -> Result<LightBlock> {
    let mut candidate = target.clone();
    loop {
        if candidate.chain_id() != target.chain_id() {
            return Err(Stop::OtherChain(candidate.chain_id().into()));
        }
        match from.step_to(&candidate) {
            Step::Trusted => return Ok(candidate),
            Step::TooFar => candidate = shown.between(from.height, candidate.height())?,
            Step::Refused(cause) => return Err(Stop::Lie(cause)),
        }
    }
}

/// Whether `target` follows from a lower checkpoint. Nothing on the way is kept.
pub(super) fn forward(from: &Checkpoint, target: &LightBlock, shown: &Shown) -> Result<()> {
    let mut from = from.clone();
    while from.height < target.height() {
        from = Checkpoint::at(&next_toward(&from, target, shown)?);
    }
    Ok(())
}

pub(super) fn parent(child: &LightBlock, shown: &Shown) -> Result<LightBlock> {
    let parent = shown.required_header(child.height() - 1)?;
    if child.parent_hash() == Some(parent.hash()) {
        Ok(parent)
    } else {
        Err(Stop::Lie(format!("header {} is not the parent of the trusted one", parent.height())))
    }
}
