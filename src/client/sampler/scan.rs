//! Learning which block each height holds.
//!
//! New heights are taken header by header. A long gap, and whatever header is withheld, comes through the history.

use std::{collections::BTreeSet, convert::Infallible, ops::Range};

use futures::{StreamExt, stream};
use tokio::time::sleep;

use super::books::Books;
use crate::{
    client::{
        error::{ClientError, Result, if_possible},
        view::polls::Poll,
    },
    light::Testimony,
};

/// A gap of up to this many heights is walked header by header.
const WALK: u64 = 64;
/// After a longer one, this many of the newest heights are scanned first.
const NEWEST_FIRST: u64 = 256;
/// Catching up waits while this many blocks are still to be sampled.
const MAX_OPEN: usize = 2048;

impl Books {
    /// Keeps up with the head.
    pub(super) async fn follow(&self) -> Result<Infallible> {
        let (mut said, mut how) = (None, Poll::Ask);
        loop {
            let problem = match self.advance(how).await {
                Err(error) if error.stops_following() => return Err(error),
                Err(error) => Some(error.to_string()),
                Ok(()) => self.view().held_back(),
            };
            let has_failed = problem.is_some();
            let problem = {
                let mut state = self.state.lock();
                state.cannot_follow = problem;
                state.cannot_follow.clone().or_else(|| state.setbacks.problem())
            };
            // Of a lasting problem, only the numbers change.
            let gist = problem.as_ref().map(|problem| problem.replace(|c: char| c.is_ascii_digit(), ""));
            if let Some(error) = problem.filter(|_| gist != said) {
                tracing::warn!(error, "cannot follow the chain just now");
            }
            said = gist;
            how = self.pause(has_failed).await;
        }
    }

    /// Waits for the next block, or for someone who expects it.
    async fn pause(&self, has_failed: bool) -> Poll {
        let (least, followed) = (self.options.poll_interval, self.state.lock().followed);
        tokio::select! {
            how = self.view().await_block(followed, least), if !has_failed => how,
            () = sleep(5 * least), if has_failed => Poll::Ask,
            () = self.poke.notified() => Poll::Ask,
        }
    }

    async fn advance(&self, how: Poll) -> Result<()> {
        // A peer may have moved the head, though no server answers.
        let polled = match self.view().latest_by(how).await {
            Err(error) if error.stops_following() => return Err(error),
            polled => polled.map(drop),
        };
        let head = self.view().head_height();
        if head == 0 {
            return polled;
        }
        self.view().reconcile().await?;
        let gaps = {
            let state = self.current()?;
            let next = state.followed.max(state.progress.tally.start);
            // Under a rate limit, one history costs less than a few headers.
            let walk = if self.view().servers.least_gap().is_zero() { WALK } else { 0 };
            let from = if head > next.saturating_add(walk) { head } else { next };
            let gaps = state.progress.tally.gaps(&self.view().docket(), head + 1);
            gaps.into_iter().filter(|gap| gap.end > from).map(|gap| gap.start.max(from)..gap.end).collect::<Vec<_>>()
        };
        let mut walked = Ok(());
        for gap in gaps {
            match self.walk(gap).await {
                // Catching up takes those from the history.
                Err(ClientError::Pruned(_)) => {}
                outcome => walked = walked.and(outcome),
            }
        }
        if std::mem::replace(&mut self.state.lock().followed, head) != head {
            self.changed.send_replace(());
        }
        self.expire()?;
        walked.and(polled)
    }

    /// Takes each of these heights from its own signed header.
    async fn walk(&self, heights: Range<u64>) -> Result<()> {
        let rewrites_seen = self.current()?.rewrites_seen;
        let mut signed = stream::iter(heights).map(|height| self.view().signed(height)).buffered(4);
        while let Some(signed) = signed.next().await.transpose()? {
            self.record(&signed, &(signed.height()..signed.height() + 1), rewrites_seen)?;
        }
        Ok(())
    }

    /// Fills the gaps below the head: the newest heights first, then from the oldest up. One that cannot be filled
    /// holds up no other.
    pub(super) async fn catch_up(&self) -> Result<Infallible> {
        let (mut newest_scanned, mut failed_at) = (0, None);
        loop {
            let changed = self.next_change();
            let Some(gap) = self.next_gap(&mut newest_scanned, failed_at)? else {
                if failed_at.take().is_some() {
                    sleep(10 * self.options.poll_interval).await;
                } else {
                    self.state.lock().cannot_catch_up = None;
                    changed.await;
                }
                continue;
            };
            let is_inherited = gap.start < self.state.lock().progress.inherited_end;
            let scanned = match self.options.every_header && !is_inherited {
                true => self.walk(gap.start..gap.end.min(gap.start + WALK)).await,
                false => self.scan_history(&gap).await,
            };
            match scanned {
                Ok(()) if failed_at.is_none() => self.state.lock().cannot_catch_up = None,
                Ok(()) => {}
                Err(error) if error.stops_following() => return Err(error),
                Err(error) => {
                    let problem = format!("cannot catch up from height {}: {error}", gap.start);
                    let mut state = self.state.lock();
                    if !error.is_passing() {
                        state.setbacks.set_pruned(gap.clone(), matches!(error, ClientError::Pruned(_)));
                    }
                    if failed_at.replace(gap.start).is_none() && state.cannot_catch_up.as_ref() != Some(&problem) {
                        tracing::warn!("{problem}; --from-height starts later");
                        state.cannot_catch_up = Some(problem);
                    }
                }
            }
        }
    }

    fn next_gap(&self, newest_scanned: &mut u64, after: Option<u64>) -> Result<Option<Range<u64>>> {
        let (state, docket) = (self.current()?, self.view().docket());
        let gaps = state.progress.tally.gaps(&docket, state.followed);
        if let Some(newest) = gaps.last().filter(|newest| newest.end > *newest_scanned && !self.options.every_header) {
            *newest_scanned = newest.end;
            return Ok(Some(newest.start.max(newest.end.saturating_sub(NEWEST_FIRST))..newest.end));
        }
        let has_room = |gap: &Range<u64>| {
            state.progress.tally.open(&docket).take_while(|(height, _)| *height < gap.start).nth(MAX_OPEN - 1).is_none()
        };
        Ok(gaps.into_iter().find(|gap| after < Some(gap.start)).filter(has_room))
    }

    async fn scan_history(&self, gap: &Range<u64>) -> Result<()> {
        let rewrites_seen = self.current()?.rewrites_seen;
        let testimony = self.view().settle(gap).await?;
        self.hold_inherited_to(&testimony, gap).await?;
        self.record(&testimony, gap, rewrites_seen)
    }

    /// A store of format 1 may have taken a block from a header that the history contradicts. That is a fraud proof.
    async fn hold_inherited_to(&self, testimony: &Testimony, gap: &Range<u64>) -> Result<()> {
        let progress = self.state.lock().progress.clone();
        let Some(heights) = testimony.reach(&(gap.start..gap.end.min(progress.inherited_end))) else { return Ok(()) };
        let inherited = self.inherited(&progress, &heights)?;
        let (blocks, _) = testimony.blocks(heights.start, heights.end - 1).unwrap_or_default();
        let named: BTreeSet<_> = blocks.iter().map(|block| block.height()).chain(inherited.keys().copied()).collect();
        for height in named {
            if inherited.get(&height).map(|trial| trial.block) != testimony.block(height)
                && let Some(kept) = self.store.testimony_from(height)?.filter(|kept| kept.height() == height)
            {
                if_possible(self.view().check(&kept).await)?;
            }
        }
        Ok(())
    }

    /// Holds the store to the chain that the servers have now, before anything is answered from it.
    pub(super) async fn check_store(&self) -> Result<()> {
        self.view().reconcile().await?;
        loop {
            let gap = {
                let state = self.current()?;
                let end = state.progress.inherited_end.min(self.view().head_height() + 1);
                state.progress.tally.gaps(&self.view().docket(), end).into_iter().next()
            };
            let Some(gap) = gap else { return Ok(()) };
            self.scan_history(&gap).await?;
        }
    }
}
