//! A sampler's store: how far it has looked, and what it drew and found in each block with messages.
//!
//! Format 2. Heights in keys are big-endian.
//!
//! | Key | Value |
//! |---|---|
//! | `progress` | [`Progress`] |
//! | `V` height | the block's [`Trial`] |
//! | `O` height | nothing: the block is not known to be available |
//! | `R` height, `S` height | the roots, and the samples that came |
//! | `W` height, row (u16) | a whole row that came, as the value of `/row` |
//! | `G` height | the testimony for the heights that were learnt together, up to that one |
//! | `K` hash | the salt, last height and fee of a submit that may be retried |
//!
//! Format 1 names no history, so its heights are learnt again from the chain's. A trial of the same block stands.
//!
//! Recovery: cells and rows are synced before they are asked for. Results are not: one that is lost is found again.

mod envelopes;
mod progress;
mod rows;
mod trial;

use std::{ops::Range, path::Path};

use rocksdb::{Direction, WriteBatch};

use super::db::{Db, Load, Result, damaged, failed, key};
use crate::light::Testimony;

pub(crate) use envelopes::Envelope;
pub(crate) use progress::Progress;
pub(crate) use trial::Trial;

const FORMAT: u32 = 2;
const TRIAL: u8 = b'V';
const OPEN: u8 = b'O';
const ROOTS: u8 = b'R';
const SAMPLES: u8 = b'S';
const ROW: u8 = b'W';
const SIGNED: u8 = b'G';
const BULK: &str = "shares";

pub(crate) struct SamplerStore(Db);

impl SamplerStore {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Db::open(path, "sampler", FORMAT, &[(BULK, Load::Small)]).map(Self)
    }

    pub(crate) fn in_memory(path: &Path) -> Result<Self> {
        Db::in_memory(path, &[BULK]).map(Self)
    }

    pub(crate) fn open_heights(&self) -> Result<Vec<u64>> {
        self.0.scan(OPEN, 0, Direction::Forward).map(|entry| Ok(entry?.0)).collect()
    }

    /// Records newly known heights: the cells drawn for their blocks, and the testimony under the last of them.
    pub(crate) fn begin(
        &self,
        progress: &Progress,
        trials: &[Trial],
        testimony: Option<(u64, &Testimony)>,
    ) -> Result<()> {
        let mut batch = WriteBatch::default();
        progress.put(&mut batch);
        if let Some((last, testimony)) = testimony {
            batch.put_cf(self.0.family(BULK)?, key(SIGNED, last), testimony.to_bytes());
        }
        trials.iter().for_each(|trial| trial.put(&mut batch));
        if trials.is_empty() { self.0.rocks.write(batch).map_err(failed) } else { self.0.write(batch) }
    }

    /// Records an attempt, with the roots and all samples so far if the roots came.
    pub(crate) fn update(&self, trial: &Trial, evidence: Option<[Vec<u8>; 2]>) -> Result<()> {
        let (mut batch, family) = (WriteBatch::default(), self.0.family(BULK)?);
        trial.put(&mut batch);
        for (letter, bytes) in [ROOTS, SAMPLES].into_iter().zip(evidence.into_iter().flatten()) {
            batch.put_cf(family, key(letter, trial.block.height()), bytes);
        }
        self.0.rocks.write(batch).map_err(failed)
    }

    pub(crate) fn trial(&self, height: u64) -> Result<Option<Trial>> {
        self.0.get(key(TRIAL, height))?.map(|bytes| Trial::from_bytes(&bytes)).transpose()
    }

    pub(crate) fn trials_in(&self, heights: Range<u64>) -> impl Iterator<Item = Result<Trial>> {
        let entries = (!heights.is_empty()).then(|| self.0.scan(TRIAL, heights.start, Direction::Forward));
        let entries = entries.into_iter().flatten();
        let within = entries.take_while(move |entry| !entry.as_ref().is_ok_and(|(height, _)| *height >= heights.end));
        within.map(|entry| Trial::from_bytes(&entry?.1))
    }

    pub(crate) fn newest_trials(&self) -> impl Iterator<Item = Result<Trial>> {
        self.0.scan(TRIAL, u64::MAX, Direction::Reverse).map(|entry| Trial::from_bytes(&entry?.1))
    }

    /// The roots and the samples.
    pub(crate) fn evidence(&self, height: u64) -> Result<Option<[Vec<u8>; 2]>> {
        let read = |letter| Ok(self.0.get_in(BULK, key(letter, height))?.map(|bytes| bytes.to_vec()));
        Ok(read(ROOTS)?.zip(read(SAMPLES)?).map(Into::into))
    }

    /// The first testimony that is kept for this height or a later one.
    pub(crate) fn testimony_from(&self, height: u64) -> Result<Option<Testimony>> {
        self.first_testimony(height, Direction::Forward)
    }

    fn first_testimony(&self, from: u64, direction: Direction) -> Result<Option<Testimony>> {
        let entry = self.0.scan_in(BULK, SIGNED, from, direction)?.next().transpose()?;
        let read = |(height, bytes): (u64, Box<[u8]>)| {
            Testimony::from_bytes(&bytes).map_err(|_| damaged(format!("the signed block {height}")))
        };
        entry.map(read).transpose()
    }

    fn delete(&self, batch: &mut WriteBatch, heights: &Range<u64>) -> Result<()> {
        for letter in [TRIAL, OPEN] {
            batch.delete_range(key(letter, heights.start), key(letter, heights.end));
        }
        for letter in [ROOTS, SAMPLES, ROW, SIGNED] {
            batch.delete_range_cf(self.0.family(BULK)?, key(letter, heights.start), key(letter, heights.end));
        }
        Ok(())
    }

    /// Drops a trial of a block that the history does not have.
    pub(crate) fn discard(&self, height: u64) -> Result<()> {
        let mut batch = WriteBatch::default();
        self.delete(&mut batch, &(height..height + 1))?;
        self.0.write(batch)
    }

    /// Forgets these heights, and the submits whose last height is among them or below.
    pub(crate) fn forget(&self, progress: &Progress, ranges: &[Range<u64>]) -> Result<()> {
        let mut batch = WriteBatch::default();
        progress.put(&mut batch);
        ranges.iter().try_for_each(|heights| self.delete(&mut batch, heights))?;
        let end = ranges.last().map_or(0, |heights| heights.end).min(progress.tally.end());
        self.delete_envelopes(&mut batch, end)?;
        self.0.write(batch)
    }
}
