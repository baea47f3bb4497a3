//! Transaction hashes, remembered so that a large transaction is hashed once and not in every call.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
};

use bytes::Bytes;
use parking_lot::Mutex;

use crate::{da::Hash, kernel::sha256::hash_each};

/// Below this, hashing costs less than remembering.
const LARGE: usize = 8 << 10;
/// How much of each end of a transaction picks its slot. A hit is then compared in full.
const ENDS: usize = 256;

#[derive(Default)]
pub(super) struct Hashes {
    slots: RandomState,
    /// What was admitted since the last block, and before it. So this holds at most two mempools.
    generations: Mutex<[HashMap<u64, (Bytes, Hash)>; 2]>,
}

impl Hashes {
    fn slot(&self, bytes: &[u8]) -> Option<u64> {
        (bytes.len() >= LARGE).then(|| self.slots.hash_one((bytes.len(), &bytes[..ENDS], &bytes[bytes.len() - ENDS..])))
    }

    fn recall(&self, bytes: &Bytes) -> Option<Hash> {
        let slot = self.slot(bytes)?;
        let kept = self.generations.lock().iter().find_map(|generation| generation.get(&slot).cloned());
        kept.filter(|(kept, _)| kept == bytes).map(|(_, hash)| hash)
    }

    pub(super) fn of(&self, bytes: &Bytes) -> Hash {
        self.recall(bytes).unwrap_or_else(|| Hash::of(bytes))
    }

    pub(super) fn of_each(&self, transactions: &[Bytes]) -> Vec<Hash> {
        let recalled: Vec<_> = transactions.iter().map(|bytes| self.recall(bytes)).collect();
        let others: Vec<_> =
            transactions.iter().zip(&recalled).filter(|(_, hash)| hash.is_none()).map(|(bytes, _)| bytes).collect();
        let mut hashed = hash_each(&others).into_iter().map(Hash);
        recalled.into_iter().filter_map(|hash| hash.or_else(|| hashed.next())).collect()
    }

    pub(super) fn remember(&self, bytes: &Bytes, hash: Hash) {
        if let Some(slot) = self.slot(bytes) {
            self.generations.lock()[0].insert(slot, (bytes.clone(), hash));
        }
    }

    pub(super) fn next_block(&self) {
        let mut generations = self.generations.lock();
        generations[1] = std::mem::take(&mut generations[0]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn transactions_that_differ_only_in_the_middle_are_told_apart() {
        let (hashes, mut twin) = (Hashes::default(), vec![7; LARGE]);
        let first = Bytes::from(twin.clone());
        twin[LARGE / 2] = 8;
        hashes.remember(&first, Hash::of(&first));
        let all = [twin.into(), first, Bytes::from_static(b"small")];
        assert_eq!(hashes.of_each(&all), all.each_ref().map(|bytes| Hash::of(bytes)));
    }
}
