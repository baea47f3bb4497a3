//! Rule 6: a conviction needs headers of the chain that this home follows.

use super::light::{Light, News};
use crate::light::{
    fraud::charge::{Admitted, Charge},
    shown::Shown,
    stop::{Result, Stop},
    trust::headers::{Later, Standing},
};

impl Light {
    pub(crate) fn admit(&mut self, charge: &Charge, shown: &Shown) -> Result<Admitted> {
        if charge.is_against_a_square() {
            // The history names the same square, or the present validators answer for it.
            self.hear(&charge.accused, Later::Check, shown)?;
            return Ok(Admitted(charge.clone()));
        }
        let sides = charge.sides();
        for side in &sides {
            if self.headers.standing(&side.header, Later::Check, shown)? == Standing::Departed {
                self.headers.walk_to(&side.header, shown)?;
            }
        }
        if let [later, earlier] = sides[..] {
            if earlier.header.is_out_of_step_with(&later.header) {
                return Err(Stop::Unproved("the two headers are not of one chain".into()));
            }
            self.headers.check_no_rival(&earlier.header, shown)?;
        }
        Ok(Admitted(charge.clone()))
    }

    /// Whether [`Self::review`] has anything to look at.
    pub(crate) fn has_doubts(&self) -> bool {
        self.doubtful().next().is_some()
    }

    /// The charges that rest on validators who are not the present ones.
    fn doubtful(&self) -> impl Iterator<Item = &Charge> {
        let charges = self.docket.convictions().map(|conviction| &conviction.charge);
        charges.filter(|charge| {
            let is_firm = charge.sides().iter().all(|side| self.headers.is_vouched_for(&side.header));
            !is_firm && self.confirmed.get(&charge.height) != Some(&self.headers.newest().validators_hash)
        })
    }

    /// Dismisses each conviction whose header is shown not to be the chain's. A home that was behind may have
    /// taken it on the word of validators who had left.
    pub(crate) fn review(&mut self, shown: &Shown) -> Result<()> {
        let mut outcome = Ok(());
        for charge in self.doubtful().cloned().collect::<Vec<_>>() {
            match self.admit(&charge, shown) {
                Ok(_) => _ = self.confirmed.insert(charge.height, self.headers.newest().validators_hash),
                // One above the chain has no rival yet, but the chain's time passes it.
                Err(Stop::Rival(_) | Stop::Unproved(_)) => {
                    self.news.extend(self.docket.at(charge.height).cloned().map(News::Dismissed));
                    self.docket.remove(charge.height);
                }
                Err(stop @ (Stop::Need(_) | Stop::Lie(_) | Stop::Fork(_))) => return Err(stop),
                // Another source may show it.
                Err(stop @ Stop::NotShown(_)) => outcome = Err(stop),
                Err(_) => {}
            }
        }
        outcome
    }
}
