//! Where two histories part, and the proof of it.
//!
//! The search is a bisection over heights, for as long as somebody shows both histories. The proof voids from the
//! first block on which they differ or, if that stays hidden, from the lowest height not shown to be common.

use super::{
    held::Held,
    link::{agree_below, differ_at},
    testimony::Testimony,
};
use crate::light::{fraud::wire::FraudWire, shown::Shown, stop::Result};

/// Two testimonies that clash. Both headers are trusted, and `ours` is part of `held`.
pub(in crate::light) struct Parting<'a> {
    pub(in crate::light) held: &'a Held,
    pub(in crate::light) ours: &'a Testimony,
    pub(in crate::light) theirs: &'a Testimony,
    pub(in crate::light) shown: &'a Shown,
}

/// `side`, with what it says of this height if anybody shows that.
fn asked_about(side: &Testimony, height: u64, shown: &Shown) -> Result<Testimony> {
    if side.block(height).is_some() || height >= side.height() {
        return Ok(side.clone());
    }
    Ok(match shown.history(&side.header, height, height)? {
        Some(page) => side.clone().with_page(page),
        None => side.clone(),
    })
}

/// What the held history says of this height. The home's own records come first, since servers may have dropped it.
pub(in crate::light) fn our_word(held: &Held, ours: &Testimony, height: u64, shown: &Shown) -> Result<Testimony> {
    if let Some(linked) = held.at(height).filter(|linked| linked.own().is_some()) {
        return Ok(linked.clone());
    }
    match shown.kept(height)? {
        Some(kept) => Ok(kept),
        None => asked_about(ours, height, shown),
    }
}

impl Parting<'_> {
    fn words_on(&self, height: u64) -> Result<[Testimony; 2]> {
        Ok([our_word(self.held, self.ours, height, self.shown)?, asked_about(self.theirs, height, self.shown)?])
    }

    /// Whether the histories below this height are the same. `None` if one of them is not shown.
    pub(in crate::light) fn are_common_below(&self, height: u64) -> Result<Option<bool>> {
        if height <= 1 {
            return Ok(Some(true));
        }
        let [ours, theirs] = self.words_on(height)?;
        let are_shown = [&ours, &theirs].iter().all(|side| side.cut(height).is_some_and(|cut| cut.root.is_some()));
        Ok(are_shown.then(|| agree_below(height, &ours, &theirs)))
    }

    /// The histories below `differing` are known not to be the same.
    pub(in crate::light) fn prove(&self, mut differing: u64) -> Result<FraudWire> {
        // Most often it is the last block that differs.
        let (mut common, mut probe) = (1, differing.saturating_sub(1));
        while common < probe {
            match self.are_common_below(probe)? {
                Some(true) => common = probe,
                Some(false) => differing = probe,
                None => break,
            }
            probe = common.midpoint(differing);
        }
        let [ours, theirs] = self.words_on(common)?;
        if let Some(proof) = FraudWire::two_blocks(common, &ours, &theirs).filter(|_| differ_at(common, &ours, &theirs))
        {
            return Ok(proof);
        }
        let ours = asked_about(self.ours, common, self.shown)?;
        Ok(match agree_below(common, &ours, &theirs) && super::link::clash(&ours, &theirs).is_some() {
            true => FraudWire::two_histories(common, &ours, &theirs),
            false => FraudWire::two_histories(1, self.ours, self.theirs),
        })
    }
}
