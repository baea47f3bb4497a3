//! Choosing the transactions that fill a square.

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
    /// Its transaction's place in the block: the lowest namespace, then the order of choice.
    owner: (Namespace, usize),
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
    chosen: Vec<(Namespace, Bytes, Transaction)>,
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
        let lowest = transaction.blobs.iter().map(|blob| blob.namespace()).min().unwrap_or(Namespace::PARITY);
        let owner = (lowest, self.chosen.len());
        let entry = |(number, (namespace, shares))| Entry { namespace, owner, number, shares };
        self.entries.extend(transaction.footprint().enumerate().map(entry));
        if unsure && self.exact_end() > self.capacity {
            self.entries.retain(|entry| entry.owner.1 != owner.1);
            return;
        }
        (self.least, self.most) = (least, most);
        self.bytes_left -= framed(bytes.len());
        self.chosen.push((lowest, bytes.clone(), transaction));
    }

    fn exact_end(&mut self) -> usize {
        self.steps_left = self.steps_left.saturating_sub(self.entries.len());
        self.entries.sort();
        self.entries.iter().fold(0, |end, entry| Layout::end_after(end, entry.shares))
    }

    /// The chosen transactions, by their lowest namespace.
    pub(super) fn finish(mut self) -> (Vec<Bytes>, Vec<Transaction>) {
        self.chosen.sort_by_cached_key(|(lowest, ..)| *lowest);
        self.chosen.into_iter().map(|(_, bytes, transaction)| (bytes, transaction)).unzip()
    }
}
