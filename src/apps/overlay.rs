//! One block's changes over a stored state, with a way back to the start of each message.
//!
//! Keys: `S`, the instance's id and its own key, for state; `N`, a last height and a message's id,
//! for each message that has counted.

use std::collections::{BTreeMap, HashMap};

use super::View;
use crate::da::Hash;

pub(crate) const STATE: u8 = b'S';
pub(crate) const SEEN: u8 = b'N';

pub(crate) fn state_key(instance: &Hash, key: &[u8]) -> Vec<u8> {
    [&[STATE][..], &instance.0, key].concat()
}

pub(crate) fn seen_key(last_height: u64, message: &Hash) -> Vec<u8> {
    [&[SEEN][..], &last_height.to_be_bytes(), &message.0].concat()
}

/// The state of all instances. A store that can fail notes that apart, and its caller then drops the result.
pub(crate) trait Base {
    fn read(&self, key: &[u8]) -> Option<Vec<u8>>;
}

impl Base for BTreeMap<Vec<u8>, Vec<u8>> {
    fn read(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.get(key).cloned()
    }
}

/// Keys with their new values; `None` removes.
pub(crate) type Changes = HashMap<Vec<u8>, Option<Vec<u8>>>;

pub(crate) struct Overlay<'a> {
    base: &'a dyn Base,
    pub(super) changes: Changes,
    /// What [`Self::changes`] held before each write since the last [`Self::settle`].
    journal: Vec<Before>,
}

type Before = (Vec<u8>, Option<Option<Vec<u8>>>);

impl<'a> Overlay<'a> {
    pub(super) fn new(base: &'a dyn Base) -> Self {
        Self { base, changes: Changes::new(), journal: Vec::new() }
    }

    pub(super) fn put(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.journal.push((key.clone(), self.changes.insert(key, value)));
    }

    /// Keeps the writes since the last call, or undoes them.
    pub(super) fn settle(&mut self, keep: bool) {
        for (key, before) in self.journal.drain(..).rev().filter(|_| !keep) {
            match before {
                Some(value) => self.changes.insert(key, value),
                None => self.changes.remove(&key),
            };
        }
    }
}

impl Base for Overlay<'_> {
    fn read(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.changes.get(key).map_or_else(|| self.base.read(key), Clone::clone)
    }
}

pub(crate) struct InstanceView<'a, B>(pub(crate) &'a B, pub(crate) Hash);

impl<B: Base> View for InstanceView<'_, B> {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.0.read(&state_key(&self.1, key))
    }
}
