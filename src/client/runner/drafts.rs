//! Going back in time without giving up the state.
//!
//! The blocks behind a state may be pruned, so only a fraud among its own messages takes the store itself back. For
//! an earlier height, or for other upgrades or skips, a draft is taken back instead. It replaces the store only once
//! it has come as far, and the state under the old upgrades and skips is then set aside.

use super::{
    plan::Plan,
    run::{Kept, Runner},
};
use crate::{
    client::error::{ClientError, Result},
    da::Hash,
    store::app::AppStore,
};

impl Runner {
    pub(super) fn start_draft(&mut self, is_outdated: bool) -> Result<()> {
        if self.kept.is_none() {
            self.work_on(self.store.draft()?, is_outdated, None)?;
        }
        Ok(())
    }

    fn work_on(&mut self, draft: AppStore, is_outdated: bool, plan: Option<Hash>) -> Result<()> {
        let progress = std::mem::replace(&mut self.progress, draft.progress()?);
        let store = std::mem::replace(&mut self.store, draft.into());
        self.kept = Some(Kept { store, progress, rewrites_seen: self.rewrites_seen, is_outdated, plan });
        Ok(())
    }

    /// Under another plan than `old`: from the state that this plan last had, or else from before `height`.
    pub(super) fn start_rerun(&mut self, old: &Plan, height: u64) -> Result<()> {
        let Some(earlier) = self.store.draft_from_aside(&self.plan.name())? else {
            self.work_on(self.store.draft()?, true, Some(old.name()))?;
            return self.undo_from(height);
        };
        let binding = earlier.binding()?.unwrap_or_default();
        self.client.view().decide(|light, _| light.inherit(binding))?;
        self.work_on(earlier, true, Some(old.name()))
    }

    /// On the way to `target`, returns to the real store as soon as nothing is lost by that.
    pub(super) fn end_draft(&mut self, target: u64) -> Result<()> {
        let Some(kept) = &self.kept else { return Ok(()) };
        if self.progress.height >= kept.progress.height {
            if let Some(plan) = &kept.plan {
                kept.store.set_aside(plan)?;
            }
            kept.store.adopt(&self.store)?;
        } else if !kept.is_outdated && target >= kept.progress.height {
            (self.progress, self.rewrites_seen) = (kept.progress, kept.rewrites_seen);
        } else {
            return Ok(());
        }
        self.store = kept.store.clone();
        self.kept = None;
        Ok(())
    }

    /// The height up to which blocks must be run again before other upgrades or skips take effect in the store.
    pub(crate) fn rerun_until(&self) -> Option<u64> {
        self.kept.as_ref().filter(|kept| kept.is_outdated).map(|kept| kept.progress.height)
    }

    /// Adds to a draft's failure that nothing is lost, and what to do.
    pub(super) fn explain(&self, error: ClientError) -> ClientError {
        let (Some(kept), ClientError::Pruned(cause)) = (&self.kept, &error) else { return error };
        let (from, height) = (self.progress.height + 1, kept.progress.height);
        ClientError::Pruned(match kept.is_outdated {
            true => format!(
                "{cause}. Other upgrades or skips than before need the blocks from {from} on again. The state at height \
                 {height} is kept as it was: go back to the old ones, or use a server that has those blocks"
            ),
            false => {
                format!("{cause}. So early a state needs the blocks from {from} on; the one at height {height} is kept")
            }
        })
    }
}
