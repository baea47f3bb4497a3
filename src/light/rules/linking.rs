//! Rules 2 and 3: what a header says is part of the one history, extends it, or is proved to contradict it.

use super::light::Light;
use crate::light::{
    history::{
        link::{clash, reach_back},
        parting::Parting,
        testimony::Testimony,
    },
    shown::Shown,
    stop::{Result, Stop},
    trust::headers::{Later, Standing},
};

impl Light {
    /// Returns the testimony with what was learnt on the way.
    pub(super) fn link(
        &mut self,
        new: Testimony,
        standing: Standing,
        later: Later,
        shown: &Shown,
    ) -> Result<Testimony> {
        let linked = self.held.of(&new.header);
        if linked.is_some_and(|linked| linked.own().is_some() || new.own().is_none()) {
            return Ok(new);
        }
        let Some((ours, theirs)) = self.side_by_side(&new, shown)? else {
            if standing == Standing::Departed {
                self.headers.walk_to(&new.header, shown)?;
            }
            if later == Later::Adopt {
                self.held.add(&new);
            }
            return Ok(new);
        };
        // That it extends the head's history says nothing of what it adds.
        if standing == Standing::Departed && theirs.height() > ours.height() {
            self.headers.walk_to(&theirs.header, shown)?;
        }
        let may_keep = standing == Standing::Firm && (later == Later::Adopt || theirs.height() <= ours.height());
        if let Some(differing) = clash(&ours, &theirs) {
            if standing == Standing::Departed {
                self.headers.walk_to(&theirs.header, shown)?;
            }
            let height = self.convict_parting(&ours, &theirs, differing, shown)?;
            self.docket.check_not_void(height)?;
            // The user has said to go on past this fraud. Only the later history goes anywhere.
            if !may_keep || self.head().is_some_and(|head| theirs.height() <= head.height()) {
                return Err(Stop::Contradicts(height));
            }
            self.held.drop_from(height);
            self.rewrites.push(height);
        }
        if may_keep {
            self.held.add(&theirs);
        }
        Ok(theirs)
    }

    /// A header of the history and `new`, with enough shown to tell whether they agree. `None` if the home has no
    /// history yet, or `new` is about the head.
    pub(super) fn side_by_side(&self, new: &Testimony, shown: &Shown) -> Result<Option<(Testimony, Testimony)>> {
        let Some(head) = self.head().filter(|head| head.header != new.header) else { return Ok(None) };
        if new.height() == head.height() {
            return Ok(Some((head.clone(), new.clone())));
        }
        if new.height() > head.height() {
            return Ok(Some((head.clone(), reach_back(head, new, shown)?)));
        }
        let mut pending = None;
        for above in self.held.above(new.height()) {
            match reach_back(new, &above, shown) {
                Err(stop @ Stop::Pending { .. }) => pending = pending.or(Some(stop)),
                ours => return Ok(Some((ours?, new.clone()))),
            }
        }
        Err(pending.unwrap_or(Stop::NotYet(new.height())))
    }

    /// Convicts two trusted headers whose histories differ below `differing`. Returns the first height that is void.
    pub(super) fn convict_parting(
        &mut self,
        ours: &Testimony,
        theirs: &Testimony,
        differing: u64,
        shown: &Shown,
    ) -> Result<u64> {
        // Two chains are a fork, and neither's blocks are fraudulent.
        let earlier = if theirs.height() < ours.height() { theirs } else { ours };
        self.headers.check_no_rival(&earlier.header, shown)?;
        let parting = Parting { held: &self.held, ours, theirs, shown };
        if let Some(void) = self.docket.void_from().filter(|&void| void < differing)
            && parting.are_common_below(void)? != Some(false)
        {
            return Ok(void);
        }
        let proof = parting.prove(differing)?;
        Ok(self.uphold_own(&proof)?.height)
    }
}
