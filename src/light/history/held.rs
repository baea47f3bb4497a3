//! The history that a home holds: its head, and recent headers whose histories are shown to be parts of it.

use std::{collections::BTreeMap, ops::Range};

use super::{coverage::Coverage, testimony::Testimony};
use crate::light::trust::header::LightBlock;

const KEPT_HEADERS: usize = 256;
const KEPT_STRETCHES: usize = 256;

#[derive(Default)]
pub(in crate::light) struct Held {
    /// The last is the head.
    linked: BTreeMap<u64, Testimony>,
    pub(in crate::light) read: Coverage,
}

impl Held {
    pub(in crate::light) fn head(&self) -> Option<&Testimony> {
        self.linked.values().next_back()
    }

    pub(in crate::light) fn at(&self, height: u64) -> Option<&Testimony> {
        self.linked.get(&height)
    }

    pub(in crate::light) fn of(&self, header: &LightBlock) -> Option<&Testimony> {
        self.at(header.height()).filter(|linked| linked.header == *header)
    }

    /// The headers to ask for this height under, best first. A server may be a block or many blocks behind the head.
    pub(in crate::light) fn above(&self, height: u64) -> Vec<Testimony> {
        let mut above = self.linked.range(height + 1..).map(|(_, testimony)| testimony);
        [above.next_back(), above.next_back(), above.next()].into_iter().flatten().cloned().collect()
    }

    /// Takes a testimony that is shown to be part of the history, or to extend it.
    pub(in crate::light) fn add(&mut self, testimony: &Testimony) {
        let known_peaks = self.of(&testimony.header).and_then(|known| known.history_below(known.height()));
        self.linked.insert(testimony.height(), testimony.without_pages().with_peaks(known_peaks));
        if self.linked.len() > KEPT_HEADERS {
            self.linked.pop_first();
        }
    }

    pub(in crate::light) fn note_read(&mut self, testimony: &Testimony, heights: &Range<u64>) {
        self.read.add(testimony, heights);
        self.read.limit(KEPT_STRETCHES);
    }

    /// Gives up all that speaks of this height or a later one.
    pub(in crate::light) fn drop_from(&mut self, height: u64) {
        self.linked.split_off(&height);
        self.read.drop_from(height);
    }
}
