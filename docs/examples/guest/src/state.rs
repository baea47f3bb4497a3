//! Reading an instance's state.

use alloc::vec::Vec;

use crate::host;

/// The state of this instance or of a dependency, to read. It always shows the latest writes.
#[derive(Clone, Copy)]
pub struct State(pub(crate) i32);

impl State {
    /// The value under `key`.
    pub fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        host::get(self.0, key)
    }

    /// The big-endian number under `key`, or 0.
    pub fn number(&self, key: &[u8]) -> u64 {
        host::get_fixed(self.0, key).map_or(0, u64::from_be_bytes)
    }

    /// The first key that is not below `key`, and its value.
    pub fn first_from(&self, key: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
        host::first_from(self.0, key, 0)
    }

    /// The keys that begin with `prefix`, whole and in order, and their values. The state may be written meanwhile.
    pub fn prefix(&self, prefix: &[u8]) -> impl Iterator<Item = (Vec<u8>, Vec<u8>)> + use<> {
        let (source, shared, mut next) = (self.0, prefix.len(), prefix.to_vec());
        core::iter::from_fn(move || {
            let (key, value) = host::first_from(source, &next, shared)?;
            next = [&key[..], &[0]].concat();
            Some((key, value))
        })
    }
}
