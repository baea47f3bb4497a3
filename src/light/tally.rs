//! Rule 4: available means sampled. A sampler's account of which heights it knows, and what it found in them.

use std::{collections::BTreeMap, ops::Range};

use prost::Message;
use rangemap::RangeSet;

use super::{
    fraud::docket::Docket,
    history::{coverage::Coverage, testimony::Testimony},
    stop::{Result, Stop},
};
use crate::chain::Block;

/// What a sampler holds of a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// Every cell and row drawn came with its proof, or the block is proved empty.
    Available,
    /// Its cells have not been asked for yet.
    Pending,
    /// Some were withheld. They are asked for again.
    Unavailable,
    /// It, or a block before it, is proved fraudulent.
    Invalid,
    /// The user has said to pass over it. It counts as empty.
    Skipped,
    /// The servers say that they no longer keep it. They are asked again.
    Pruned,
}

/// Samples go only once both of these have passed, since validators choose heights.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Retention {
    pub(crate) heights: u64,
    pub(crate) millis: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    /// The first height that the sampler answers for.
    pub(crate) start: u64,
    /// The heights whose blocks are known.
    scanned: RangeSet<u64>,
    /// Those of them whose samples came, and have been dropped since.
    forgotten: RangeSet<u64>,
    /// Where in the history the scanned heights lie.
    read: Coverage,
    /// Times, each with the end of the heights that were accepted then.
    marks: Vec<(u64, u64)>,
    /// The blocks with cells still to come, and whether those have been asked for in vain. Stored apart.
    open: BTreeMap<u64, bool>,
}

#[derive(Clone, PartialEq, Message)]
struct Wire {
    #[prost(uint64, tag = "1")]
    start: u64,
    #[prost(uint64, repeated, tag = "2")]
    scanned: Vec<u64>,
    #[prost(uint64, repeated, tag = "3")]
    forgotten: Vec<u64>,
    #[prost(uint64, repeated, tag = "4")]
    read: Vec<u64>,
    #[prost(uint64, repeated, tag = "5")]
    marks: Vec<u64>,
}

impl Tally {
    pub(crate) fn starting_at(start: u64) -> Self {
        Self { start, ..Self::default() }
    }

    /// For heights that were sampled and forgotten under no known history. Their blocks are sampled again when read.
    pub(crate) fn with_forgotten(start: u64, forgotten: RangeSet<u64>) -> Self {
        Self { start, scanned: forgotten.clone(), forgotten, ..Self::default() }
    }

    pub(crate) fn verdict(&self, docket: &Docket, height: u64) -> Verdict {
        if docket.check_not_void(height).is_err() {
            return Verdict::Invalid;
        }
        if docket.skips(height) {
            return Verdict::Skipped;
        }
        match self.open.get(&height) {
            Some(true) => Verdict::Unavailable,
            None if self.scanned.contains(&height) => Verdict::Available,
            _ => Verdict::Pending,
        }
    }

    /// The heights below `end` that it has still to learn, lowest first. A skipped height need never be.
    pub(crate) fn gaps(&self, docket: &Docket, end: u64) -> Vec<Range<u64>> {
        let end = end.min(docket.void_from().unwrap_or(u64::MAX));
        self.passed(docket).gaps(&(self.start..end.max(self.start))).collect()
    }

    fn passed(&self, docket: &Docket) -> RangeSet<u64> {
        let mut passed = self.scanned.clone();
        passed.extend(docket.skipped().iter().map(|&height| height..height.saturating_add(1)));
        passed
    }

    /// One above the highest height that it has learnt.
    pub(crate) fn end(&self) -> u64 {
        self.scanned.last().map_or(0, |range| range.end)
    }

    /// The open blocks that count, each with whether it has been asked for in vain.
    pub(crate) fn open<'a>(&'a self, docket: &'a Docket) -> impl DoubleEndedIterator<Item = (u64, bool)> + 'a {
        self.open.iter().map(|(height, failed)| (*height, *failed)).filter(|(height, _)| !docket.skips(*height))
    }

    /// The end of the unbroken run of available or skipped heights from `from`: one below it if there is none.
    pub(crate) fn available_through(&self, docket: &Docket, from: u64) -> u64 {
        let mut end = self.passed(docket).get(&from).map_or(from, |range| range.end);
        if let Some((&open, _)) = self.open.range(from..).find(|(height, _)| !docket.skips(**height)) {
            end = end.min(open);
        }
        end.min(docket.void_from().unwrap_or(u64::MAX)).max(from) - 1
    }

    /// Learns the first of `heights` that are new, from a testimony that has been read. Returns them, with their
    /// blocks that hold messages. Those are open now.
    pub(crate) fn record(
        &mut self,
        testimony: &Testimony,
        heights: &Range<u64>,
    ) -> Result<Option<(Range<u64>, Vec<Block>)>> {
        let Some(heights) = self.scanned.gaps(heights).next().and_then(|gap| testimony.reach(&gap)) else {
            return Ok(None);
        };
        if self.read.contradiction(testimony, &heights).is_some() {
            return Err(Stop::Contradicts(heights.start));
        }
        let (blocks, _) = testimony.blocks(heights.start, heights.end - 1).unwrap_or_default();
        self.read.add(testimony, &heights);
        self.scanned.insert(heights.clone());
        self.open.extend(blocks.iter().map(|block| (block.height(), false)));
        self.renew(heights.start);
        Ok(Some((heights, blocks)))
    }

    /// Notes a block from the store whose cells have not all come.
    pub(crate) fn reopen(&mut self, height: u64, has_failed: bool) {
        if self.scanned.contains(&height) && height >= self.start {
            self.open.insert(height, has_failed);
        }
    }

    /// Notes whether all that was drawn for an open block has come now.
    pub(crate) fn attempted(&mut self, height: u64, is_complete: bool) {
        if is_complete {
            self.open.remove(&height);
            self.renew(height);
        } else if let Some(has_failed) = self.open.get_mut(&height) {
            *has_failed = true;
        }
    }

    /// What has just been learnt of this height is not old.
    fn renew(&mut self, height: u64) {
        self.marks.retain(|&(_, end)| end <= height);
    }

    /// The end of the heights from `from` on of which the store has every block with messages.
    pub(crate) fn kept_until(&self, from: u64) -> u64 {
        self.forgotten.overlapping(&(from..u64::MAX)).next().map_or(u64::MAX, |range| range.start.max(from))
    }

    /// Whether the blocks that a testimony gives for forgotten heights are the very ones that were sampled.
    pub(crate) fn has_sampled(&self, testimony: &Testimony, heights: &Range<u64>) -> bool {
        self.read.spans(heights) && self.read.contradiction(testimony, heights).is_none()
    }

    /// Returns the heights whose samples may go now, about an eighth of the retention at a time.
    pub(crate) fn expire(&mut self, docket: &Docket, retention: Retention, now_millis: u64) -> Vec<Range<u64>> {
        let accepted_end = self.available_through(docket, self.start) + 1;
        let is_due = |&(time, end): &(u64, u64)| end < accepted_end && now_millis >= time + retention.millis / 8;
        if self.marks.last().is_none_or(is_due) {
            self.marks.push((now_millis, accepted_end));
        }
        let old = self.marks.partition_point(|&(time, _)| time.saturating_add(retention.millis) <= now_millis);
        let Some(newest_old) = old.checked_sub(1) else { return Vec::new() };
        self.marks.drain(..newest_old);
        let end = self.marks[0].1.min(accepted_end.saturating_sub(retention.heights));

        let mut due = self.scanned.clone();
        // A skipped block keeps its cells, for the day when it is no longer skipped.
        let open = self.open.range(..end).map(|(&height, _)| height..height + 1);
        let kept = [0..self.start, end..u64::MAX].into_iter().chain(self.forgotten.iter().cloned()).chain(open);
        kept.filter(|range| !range.is_empty()).for_each(|range| due.remove(range));
        if due.iter().map(|range| range.end - range.start).sum::<u64>() <= retention.heights / 8 {
            return Vec::new();
        }
        self.forgotten.extend(due.iter().cloned());
        due.into_iter().collect()
    }

    /// Gives up this height and all later ones, after a change of history.
    pub(crate) fn unlearn_from(&mut self, height: u64) {
        self.scanned.remove(height..u64::MAX);
        self.forgotten.remove(height..u64::MAX);
        self.read.drop_from(height);
        self.open.split_off(&height);
        self.renew(height);
    }

    /// All but the open blocks.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let ends = |set: &RangeSet<u64>| set.iter().flat_map(|range| [range.start, range.end]).collect();
        let (read, marks) = (self.read.to_numbers(), self.marks.iter().copied().flat_map(<[u64; 2]>::from).collect());
        Wire { start: self.start, scanned: ends(&self.scanned), forgotten: ends(&self.forgotten), read, marks }
            .encode_to_vec()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let wire = Wire::decode(bytes).ok()?;
        Some(Self {
            start: wire.start,
            scanned: Self::ranges(&wire.scanned),
            forgotten: Self::ranges(&wire.forgotten),
            read: Coverage::from_numbers(&wire.read),
            marks: wire.marks.as_chunks::<2>().0.iter().map(|&pair| pair.into()).collect(),
            open: BTreeMap::new(),
        })
    }

    /// From each range's start and end.
    pub(crate) fn ranges(ends: &[u64]) -> RangeSet<u64> {
        ends.as_chunks().0.iter().map(|&[start, end]| start..end).filter(|range| !range.is_empty()).collect()
    }
}
