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

mod rows;

use std::{ops::Range, path::Path};

use prost::Message;
use rocksdb::{Direction, WriteBatch};

use super::db::{Db, Load, Result, StoreError, damaged, failed, key};
use crate::{
    chain::Block,
    da::{Cell, Hash},
    light::{Binding, Tally, Testimony},
};

const FORMAT: u32 = 2;
const PROGRESS: &[u8] = b"progress";
const TRIAL: u8 = b'V';
const OPEN: u8 = b'O';
const ROOTS: u8 = b'R';
const SAMPLES: u8 = b'S';
const ROW: u8 = b'W';
const SIGNED: u8 = b'G';
const SUBMIT: u8 = b'K';
const BULK: &str = "shares";

#[derive(Debug, Clone, Default)]
pub(crate) struct Progress {
    pub(crate) chain_id: String,
    pub(crate) tally: Tally,
    pub(crate) binding: Binding,
    /// Below this height, one that the tally lacks may have a trial from format 1.
    pub(crate) inherited_end: u64,
}

#[derive(Clone, PartialEq, Message)]
struct ProgressWire {
    #[prost(string, tag = "1")]
    chain_id: String,
    /// This and the next two are format 1's: the first height, the first with a trial, and the ends of the known ranges.
    #[prost(uint64, tag = "2")]
    start: u64,
    #[prost(uint64, tag = "3")]
    floor: u64,
    #[prost(uint64, repeated, tag = "4")]
    scanned: Vec<u64>,
    #[prost(bytes = "vec", optional, tag = "5")]
    tally: Option<Vec<u8>>,
    #[prost(bytes = "vec", tag = "6")]
    binding: Vec<u8>,
    #[prost(uint64, tag = "7")]
    inherited_end: u64,
}

impl Progress {
    /// Whether the store has learnt no height yet.
    pub(crate) fn is_blank(&self) -> bool {
        self.tally.end() == 0 && self.inherited_end == 0
    }

    fn put(&self, batch: &mut WriteBatch) {
        let wire = ProgressWire {
            chain_id: self.chain_id.clone(),
            tally: Some(self.tally.to_bytes()),
            binding: self.binding.to_bytes(),
            inherited_end: self.inherited_end,
            ..ProgressWire::default()
        };
        batch.put(PROGRESS, wire.encode_to_vec());
    }
}

/// The sampling of one block.
#[derive(Debug, Clone)]
pub(crate) struct Trial {
    pub(crate) block: Block,
    pub(crate) drawn: Vec<Cell>,
    pub(crate) missing: Vec<Cell>,
    /// The whole rows drawn, by one of a few samplers.
    pub(crate) rows: Vec<u16>,
    pub(crate) missing_rows: Vec<u16>,
    pub(crate) bytes_downloaded: u64,
    /// Why the last attempt failed, if it did.
    pub(crate) failure: Option<String>,
}

#[derive(Clone, PartialEq, Message)]
struct TrialWire {
    #[prost(bytes = "vec", tag = "1")]
    block: Vec<u8>,
    /// `row << 16 | col`.
    #[prost(uint32, repeated, tag = "2")]
    drawn: Vec<u32>,
    #[prost(uint32, repeated, tag = "3")]
    missing: Vec<u32>,
    #[prost(uint64, tag = "4")]
    bytes_downloaded: u64,
    #[prost(string, optional, tag = "5")]
    failure: Option<String>,
    #[prost(uint32, repeated, tag = "6")]
    rows: Vec<u32>,
    #[prost(uint32, repeated, tag = "7")]
    missing_rows: Vec<u32>,
}

impl Trial {
    /// Whether all that was drawn has come.
    pub(crate) fn is_complete(&self) -> bool {
        self.missing.is_empty() && self.missing_rows.is_empty()
    }

    pub(crate) fn held_rows(&self) -> Vec<u16> {
        self.rows.iter().copied().filter(|row| !self.missing_rows.contains(row)).collect()
    }

    fn put(&self, batch: &mut WriteBatch) {
        let codes = |cells: &[Cell]| cells.iter().copied().map(u32::from).collect();
        let (height, block, failure) = (self.block.height(), self.block.to_bytes().into(), self.failure.clone());
        let wire = TrialWire {
            block,
            drawn: codes(&self.drawn),
            missing: codes(&self.missing),
            bytes_downloaded: self.bytes_downloaded,
            failure,
            rows: self.rows.iter().copied().map(u32::from).collect(),
            missing_rows: self.missing_rows.iter().copied().map(u32::from).collect(),
        };
        batch.put(key(TRIAL, height), wire.encode_to_vec());
        if self.is_complete() { batch.delete(key(OPEN, height)) } else { batch.put(key(OPEN, height), []) }
    }

    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let read = |wire: TrialWire| {
            let cells = |codes: Vec<u32>| codes.into_iter().map(Cell::from).collect();
            let (block, drawn, missing) = (Block::from_stored(&wire.block)?, cells(wire.drawn), cells(wire.missing));
            let numbers = |rows: Vec<u32>| rows.into_iter().map(|row| row.try_into().ok()).collect::<Option<_>>();
            let (rows, missing_rows) = (numbers(wire.rows)?, numbers(wire.missing_rows)?);
            Some(Self {
                block,
                drawn,
                missing,
                rows,
                missing_rows,
                bytes_downloaded: wire.bytes_downloaded,
                failure: wire.failure,
            })
        };
        TrialWire::decode(bytes).ok().and_then(read).ok_or_else(|| damaged("a block's samples"))
    }
}

/// What makes a submit's transaction the same again.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Envelope {
    #[prost(bytes = "bytes", tag = "1")]
    pub(crate) salt: bytes::Bytes,
    #[prost(uint64, optional, tag = "2")]
    pub(crate) last_height: Option<u64>,
    /// The namespace and data of the fee with which a node may have it, or nothing if it went free.
    /// `None` if every node has turned it away, and in format 1.
    #[prost(bytes = "bytes", optional, tag = "3")]
    pub(crate) sent_fee: Option<bytes::Bytes>,
}

fn submit_key(name: &Hash) -> Vec<u8> {
    [&[SUBMIT][..], &name.0].concat()
}

pub(crate) struct SamplerStore(Db);

impl SamplerStore {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Db::open(path, "sampler", FORMAT, &[(BULK, Load::Small)]).map(Self)
    }

    pub(crate) fn in_memory(path: &Path) -> Result<Self> {
        Db::in_memory(path, &[BULK]).map(Self)
    }

    /// `None` if the store is new.
    pub(crate) fn progress(&self, chain_id: &str) -> Result<Option<Progress>> {
        let Some(wire) = self.0.message::<ProgressWire>(PROGRESS)? else { return Ok(None) };
        if wire.chain_id != chain_id {
            return Err(StoreError::OtherChain {
                path: self.0.path.clone(),
                stored: wire.chain_id,
                wanted: chain_id.into(),
            });
        }
        let Some(tally) = &wire.tally else { return self.migrated(wire).map(Some) };
        Ok(Some(Progress {
            tally: Tally::from_bytes(tally).ok_or_else(|| damaged("the sampler's progress"))?,
            binding: Binding::from_bytes(&wire.binding).map_err(StoreError::Damaged)?,
            inherited_end: wire.inherited_end,
            chain_id: wire.chain_id,
        }))
    }

    fn migrated(&self, wire: ProgressWire) -> Result<Progress> {
        let mut forgotten = Tally::ranges(&wire.scanned);
        let inherited_end = forgotten.last().map_or(0, |range| range.end);
        forgotten.remove(wire.floor..u64::MAX);
        let binding = Binding { head: self.first_testimony(u64::MAX, Direction::Reverse)?, ..Binding::default() };
        Ok(Progress {
            chain_id: wire.chain_id,
            tally: Tally::with_forgotten(wire.start, forgotten),
            binding,
            inherited_end,
        })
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
        for entry in self.0.rocks.prefix_iterator([SUBMIT]) {
            let (key, value) = entry.map_err(failed)?;
            if key[0] != SUBMIT {
                break;
            }
            if Envelope::decode(&*value).is_ok_and(|envelope| envelope.last_height < Some(end)) {
                batch.delete(key);
            }
        }
        self.0.write(batch)
    }

    pub(crate) fn envelope(&self, name: &Hash) -> Result<Option<Envelope>> {
        self.0.message(submit_key(name))
    }

    pub(crate) fn keep_envelope(&self, name: &Hash, envelope: &Envelope) -> Result<()> {
        let mut batch = WriteBatch::default();
        batch.put(submit_key(name), envelope.encode_to_vec());
        self.0.write(batch)
    }
}
