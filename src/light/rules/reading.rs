//! Rule 3: what a height held is answered from the one history.

use std::ops::Range;

use super::light::Light;
use crate::{
    chain::Block,
    light::{
        fraud::wire::FraudWire,
        history::{link::clash, parting::our_word, testimony::Testimony},
        need::Need,
        shown::Shown,
        stop::{Result, Stop},
    },
};

impl Light {
    /// The block at this height with its own header and transaction 0.
    pub(crate) fn signed(&mut self, height: u64, shown: &Shown) -> Result<Testimony> {
        let header = match self.held.at(height).map(|linked| &linked.header).or(self.headers.known(height)) {
            Some(header) => header.clone(),
            None => shown.required_header(height)?,
        };
        let testimony = self.witness(&header, shown)?;
        if testimony.own().is_none() {
            return Err(Stop::NotShown(Need::FirstTransaction(header)));
        }
        self.read(testimony, &(height..height + 1), shown)
    }

    /// The first of `heights` and as many after it as one proof reaches, by the history.
    pub(crate) fn settle(&mut self, heights: &Range<u64>, shown: &Shown) -> Result<Testimony> {
        self.headers.check_trust(shown)?;
        let (from, to) = (heights.start, heights.end - 1);
        let head = self.head().filter(|head| head.height() >= from).ok_or(Stop::NotYet(from))?.clone();
        if from == head.height() {
            return self.signed(from, shown);
        }
        for above in self.held.above(from) {
            if let Some(page) = shown.history(&above.header, from, to)? {
                return self.read(above.with_page(page), heights, shown);
            }
        }
        Err(Stop::NotShown(Need::History(head.header, from, to)))
    }

    /// Notes that the home answers for `heights` from a testimony that is linked, as far as that reaches.
    pub(crate) fn read(&mut self, testimony: Testimony, heights: &Range<u64>, shown: &Shown) -> Result<Testimony> {
        self.reconcile(shown)?;
        let heights = testimony.reach(heights).ok_or(Stop::NotYet(heights.start))?;
        // The history may have changed just now, past a fraud that the user skips.
        let head = self.head().ok_or(Stop::NotYet(heights.start))?;
        if !self.rewrites.is_empty() && clash(head, &testimony).is_some() {
            return Err(Stop::Contradicts(heights.start));
        }
        if let Some(height) = self.held.read.contradiction(&testimony, &heights) {
            for height in [height, height.saturating_sub(1).max(1)] {
                let ours = our_word(&self.held, head, height, shown)?;
                if clash(&ours, &testimony).is_some() {
                    return Err(Stop::Evidence(FraudWire::two_histories(1, &ours, &testimony).into()));
                }
            }
            return Err(Stop::Contradicts(heights.start));
        }
        self.held.note_read(&testimony, &heights);
        Ok(testimony)
    }

    /// What a reader gets of a testimony that has been read: the blocks with messages from the first of `heights`,
    /// and the last height settled. It ends before a void height, and leaves out those that are skipped.
    pub(crate) fn blocks(&self, testimony: &Testimony, heights: &Range<u64>) -> Result<(Vec<Block>, u64)> {
        self.docket.check_not_void(heights.start)?;
        let end = heights.end.min(self.docket.void_from().unwrap_or(u64::MAX));
        let (mut blocks, last) = testimony.blocks(heights.start, end - 1).ok_or(Stop::NotYet(heights.start))?;
        blocks.retain(|block| !self.docket.skips(block.height()));
        Ok((blocks, last))
    }
}
