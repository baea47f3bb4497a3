//! Choosing the transactions that fill a square, and their order in the block.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashMap},
};

use bytes::Bytes;
use prost::encoding::encoded_len_varint;

use crate::{
    chain::{BlockCommitment, Limits, Transaction},
    da::{Layout, Namespace},
};

/// Padding depends on order, so near the end of a square each transaction needs the whole layout
/// worked out. That stops after this many blobs have been looked at, with little room left unused.
const EXACT_STEPS: usize = 1 << 18;

/// What a transaction of this length costs against `max_tx_bytes`.
fn framed(length: usize) -> usize {
    1 + encoded_len_varint(length as u64) + length
}

/// A chosen blob. These sort into square order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    namespace: Namespace,
    /// How many transactions were chosen before its own.
    owner: usize,
    number: usize,
    shares: usize,
}

/// Takes transactions in order of preference, and passes over those that do not fit.
///
/// The first one offered always fits the square. The mempool offers the oldest first, so whatever
/// is passed over moves up, and is starved only by better fees.
pub(super) struct Packer {
    capacity: usize,
    bytes_left: usize,
    /// The shares taken without any padding, and with the most that there could be.
    least: usize,
    most: usize,
    steps_left: usize,
    entries: Vec<Entry>,
    chosen: Vec<(Bytes, Transaction)>,
}

impl Packer {
    pub(super) fn new(limits: &Limits, max_tx_bytes: usize) -> Self {
        Self {
            capacity: limits.max_square_width.shares(),
            bytes_left: max_tx_bytes.saturating_sub(framed(BlockCommitment::MAX_SIZE)),
            least: 0,
            most: 0,
            steps_left: EXACT_STEPS,
            entries: Vec::new(),
            chosen: Vec::new(),
        }
    }

    pub(super) fn offer(&mut self, bytes: &Bytes, transaction: Transaction) {
        let least = self.least + transaction.share_count();
        let most = self.most + transaction.footprint().map(|(_, shares)| Layout::worst_case(shares)).sum::<usize>();
        let unsure = most > self.capacity;
        if least > self.capacity
            || framed(bytes.len()) > self.bytes_left
            || unsure && self.steps_left < self.entries.len()
        {
            return;
        }
        let owner = self.chosen.len();
        let entry = |(number, (namespace, shares))| Entry { namespace, owner, number, shares };
        self.entries.extend(transaction.footprint().enumerate().map(entry));
        if unsure && self.exact_end() > self.capacity {
            self.entries.retain(|entry| entry.owner != owner);
            return;
        }
        (self.least, self.most) = (least, most);
        self.bytes_left -= framed(bytes.len());
        self.chosen.push((bytes.clone(), transaction));
    }

    fn exact_end(&mut self) -> usize {
        self.steps_left = self.steps_left.saturating_sub(self.entries.len());
        self.entries.sort();
        self.entries.iter().fold(0, |end, entry| Layout::end_after(end, entry.shares))
    }

    /// The chosen transactions, in the order of the block.
    pub(super) fn finish(self) -> (Vec<Bytes>, Vec<Transaction>) {
        let order = block_order(self.chosen.iter().map(|(_, transaction)| transaction));
        let mut chosen: Vec<_> = self.chosen.into_iter().map(Some).collect();
        order.into_iter().filter_map(|number| chosen[number].take()).unzip()
    }
}

/// The transactions' numbers, by their lowest namespace as far as each namespace keeps the order of preference.
///
/// The square has a namespace's blobs in block order. So a transaction goes only after every better one with which
/// it shares a namespace, or a byte in some low namespace would put it first in all others.
fn block_order<'a>(preferred: impl Iterator<Item = &'a Transaction>) -> Vec<usize> {
    struct Turn {
        lowest: Namespace,
        /// In how many of its namespaces the one before it has yet to go.
        awaited: usize,
        followers: Vec<usize>,
    }
    let (mut turns, mut last_in, mut ready) = (Vec::<Turn>::new(), HashMap::new(), BinaryHeap::new());
    for (number, transaction) in preferred.enumerate() {
        let lowest = transaction.blobs.iter().map(|blob| blob.namespace()).min().unwrap_or(Namespace::PARITY);
        let mut awaited = 0;
        for (namespace, _) in transaction.footprint() {
            if let Some(before) = last_in.insert(namespace, number).filter(|&before| before != number) {
                turns[before].followers.push(number);
                awaited += 1;
            }
        }
        if awaited == 0 {
            ready.push(Reverse((lowest, number)));
        }
        turns.push(Turn { lowest, awaited, followers: Vec::new() });
    }
    let mut order = Vec::with_capacity(turns.len());
    while let Some(Reverse((_, number))) = ready.pop() {
        order.push(number);
        for follower in std::mem::take(&mut turns[number].followers) {
            let turn = &mut turns[follower];
            turn.awaited -= 1;
            if turn.awaited == 0 {
                ready.push(Reverse((turn.lowest, follower)));
            }
        }
    }
    order
}
