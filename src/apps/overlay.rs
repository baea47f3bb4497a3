//! One block's changes over a stored state, with a way back to the start of each message.
//!
//! Keys: `S`, the instance's id and its own key, for state; `N`, a last height and a message's id,
//! for each message that has counted.

use std::{
    collections::BTreeMap,
    ops::Bound::{Included, Unbounded},
};

use super::{Scan, View};
use crate::da::Hash;

pub(crate) const STATE: u8 = b'S';
pub(crate) const SEEN: u8 = b'N';

pub(crate) fn state_key(instance: &Hash, key: &[u8]) -> Vec<u8> {
    [&[STATE][..], &instance.0, key].concat()
}

pub(crate) fn seen_key(last_height: u64, message: &Hash) -> Vec<u8> {
    [&[SEEN][..], &last_height.to_be_bytes(), &message.0].concat()
}

/// A key and its value.
pub(crate) type Pair = (Vec<u8>, Vec<u8>);

/// The state of all instances. A store that can fail notes that apart, and its caller then drops the result.
pub(crate) trait Base {
    fn read(&self, key: &[u8]) -> Option<Vec<u8>>;

    /// Visits the entries from `from` on, in the order of their keys, for as long as `visit` says to go on.
    fn walk(&self, from: &[u8], visit: &mut dyn FnMut(&[u8], &[u8]) -> bool);
}

impl Base for BTreeMap<Vec<u8>, Vec<u8>> {
    fn read(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.get(key).cloned()
    }

    fn walk(&self, from: &[u8], visit: &mut dyn FnMut(&[u8], &[u8]) -> bool) {
        self.range::<[u8], _>((Included(from), Unbounded)).all(|(key, value)| visit(key, value));
    }
}

/// Keys with their new values; `None` removes.
pub(crate) type Changes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

pub(crate) fn apply(state: &mut BTreeMap<Vec<u8>, Vec<u8>>, changes: Changes) {
    for (key, value) in changes {
        match value {
            Some(value) => state.insert(key, value),
            None => state.remove(&key),
        };
    }
}

/// [`Base::walk`] over `base` as `changes` leave it. A removed key is visited too, with no value.
pub(crate) fn walk_changed(
    base: &dyn Base,
    changes: &Changes,
    from: &[u8],
    mut visit: impl FnMut(&[u8], Option<&[u8]>) -> bool,
) {
    let (mut changed, mut goes_on) = (changes.range::<[u8], _>((Included(from), Unbounded)).peekable(), true);
    base.walk(from, &mut |key, value| {
        while goes_on && let Some((earlier, value)) = changed.next_if(|(changed, _)| changed[..] < *key) {
            goes_on = visit(earlier, value.as_deref());
        }
        let value = changed.next_if(|(changed, _)| *changed == key).map_or(Some(value), |(_, new)| new.as_deref());
        goes_on = goes_on && visit(key, value);
        goes_on
    });
    _ = goes_on && changed.all(|(key, value)| visit(key, value.as_deref()));
}

pub(crate) struct Overlay<'a> {
    pub(super) base: &'a dyn Base,
    pub(super) changes: Changes,
    /// What [`Self::changes`] held before each write since the last [`Self::settle`].
    journal: Vec<Before>,
    /// Why the whole result must be dropped.
    pub(super) failure: Option<super::AppError>,
}

type Before = (Vec<u8>, Option<Option<Vec<u8>>>);

impl<'a> Overlay<'a> {
    pub(super) fn new(base: &'a dyn Base) -> Self {
        Self { base, changes: Changes::new(), journal: Vec::new(), failure: None }
    }

    pub(super) fn put(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.journal.push((key.clone(), self.changes.insert(key, value)));
    }

    pub(super) fn check(&mut self) -> Result<(), super::AppError> {
        self.failure.take().map_or(Ok(()), Err)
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

    fn walk(&self, from: &[u8], visit: &mut dyn FnMut(&[u8], &[u8]) -> bool) {
        walk_changed(self.base, &self.changes, from, |key, value| value.is_none_or(|value| visit(key, value)));
    }
}

pub(crate) struct InstanceView<'a, B>(pub(crate) &'a B, pub(crate) Hash);

impl<B: Base> View for InstanceView<'_, B> {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.0.read(&state_key(&self.1, key))
    }
}

impl<B: Base> Scan for InstanceView<'_, B> {
    fn first_from(&self, key: &[u8]) -> Option<Pair> {
        let (instance, mut first) = (state_key(&self.1, &[]), None);
        self.0.walk(&state_key(&self.1, key), &mut |key, value| {
            first = key.strip_prefix(&instance[..]).map(|key| (key.to_vec(), value.to_vec()));
            false
        });
        first
    }
}
