//! The shares that a reader with no store has sampled lately, kept in memory for a storage node that calls for them.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use bytes::Bytes;
use parking_lot::Mutex;

use crate::{
    chain::Block,
    client::platform::tasks::Instant,
    da::{Cell, Roots, SHARE_SIZE, Sample, WholeRow},
    light::Testimony,
};

/// Beyond this, the blocks that were sampled first go.
const MAX_BYTES: usize = 64 << 20;
/// A root; and a share with the longest proof.
const ROOT_BYTES: usize = 90;
const SAMPLE_BYTES: usize = SHARE_SIZE + 10 * ROOT_BYTES;
/// A block is sampled soon after the testimony that gave it was read.
const RECENT: usize = 64;

#[derive(Clone)]
pub(in crate::client) struct Keepsake {
    pub(in crate::client) block: Block,
    pub(in crate::client) roots: Arc<Roots>,
    pub(in crate::client) samples: Vec<Sample>,
    /// Each as the value of `/row`.
    pub(in crate::client) rows: BTreeMap<u16, Bytes>,
    /// The testimony that names the block.
    pub(in crate::client) signed_block: Bytes,
    pub(in crate::client) since: Instant,
}

impl Keepsake {
    fn bytes(&self) -> usize {
        let (roots, rows) = (2 * self.block.square().width.extended(), self.rows.values().map(Bytes::len));
        roots * ROOT_BYTES + self.samples.len() * SAMPLE_BYTES + rows.sum::<usize>() + self.signed_block.len()
    }
}

#[derive(Default)]
struct Shelves {
    by_height: BTreeMap<u64, Keepsake>,
    /// The heights, as they came.
    order: VecDeque<u64>,
    bytes: usize,
    recent: VecDeque<Testimony>,
}

#[derive(Default)]
pub(crate) struct Keepsakes(Mutex<Shelves>);

impl Keepsakes {
    pub(super) fn note_testimony(&self, testimony: &Testimony) {
        let recent = &mut self.0.lock().recent;
        recent.push_front(testimony.clone());
        recent.truncate(RECENT);
    }

    pub(in crate::client) fn at(&self, height: u64) -> Option<Keepsake> {
        self.0.lock().by_height.get(&height).cloned()
    }

    /// The heights above `height`, each with when it was first sampled.
    pub(in crate::client) fn above(&self, height: u64) -> Vec<(u64, Instant)> {
        self.0.lock().by_height.range(height.saturating_add(1)..).map(|(height, kept)| (*height, kept.since)).collect()
    }

    /// The block's roots, if it is kept. The cells and rows that are kept too leave their lists.
    pub(super) fn recall(&self, block: &Block, cells: &mut Vec<Cell>, rows: &mut Vec<u16>) -> Option<Arc<Roots>> {
        let shelves = self.0.lock();
        let kept = shelves.by_height.get(&block.height()).filter(|kept| kept.block == *block)?;
        cells.retain(|cell| !kept.samples.iter().any(|sample| sample.cell() == *cell));
        rows.retain(|row| !kept.rows.contains_key(row));
        Some(kept.roots.clone())
    }

    pub(super) fn keep(&self, block: &Block, roots: &Arc<Roots>, mut samples: Vec<Sample>, row: Option<&WholeRow>) {
        let (shelves, height) = (&mut *self.0.lock(), block.height());
        let before = shelves.by_height.remove(&height);
        match &before {
            Some(before) => shelves.bytes -= before.bytes(),
            None => shelves.order.push_back(height),
        }
        let mut kept = before.filter(|before| before.block == *block).unwrap_or_else(|| {
            let testimony = shelves.recent.iter().find(|testimony| testimony.block(height) == Some(*block));
            let signed_block = testimony.and_then(|testimony| testimony.about(height)).map(|about| about.to_bytes());
            let (signed_block, since) = (signed_block.unwrap_or_default().into(), Instant::now());
            Keepsake {
                block: *block,
                roots: roots.clone(),
                samples: Vec::new(),
                rows: BTreeMap::new(),
                signed_block,
                since,
            }
        });
        samples.retain(|new| !kept.samples.iter().any(|sample| sample.cell() == new.cell()));
        kept.samples.extend(samples);
        kept.rows.extend(row.map(|row| (row.index(), row.to_bytes().into())));
        shelves.bytes += kept.bytes();
        shelves.by_height.insert(height, kept);
        while shelves.bytes > MAX_BYTES && shelves.order.len() > 1 {
            let oldest = shelves.order.pop_front().and_then(|height| shelves.by_height.remove(&height));
            shelves.bytes -= oldest.map_or(0, |oldest| oldest.bytes());
        }
    }
}
