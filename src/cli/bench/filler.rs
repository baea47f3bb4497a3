//! Made-up data to measure with.

use anyhow::Result;
use bytes::Bytes;

use crate::{
    chain::Transaction,
    da::{Blob, Hash, Namespace},
};

/// Bytes that look random, cheaply.
pub(super) fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    rand::RngCore::fill_bytes(&mut rand::thread_rng(), &mut bytes);
    bytes
}

/// A transaction of one blob, in a namespace that `seed` scatters.
pub(super) fn transaction(seed: usize, size: usize) -> Result<Bytes> {
    let namespace = Namespace::from_id(&Hash::of(&seed.to_be_bytes()).0[..10])?;
    Ok(Transaction::new(vec![Blob::new(namespace, noise(size))?]).to_bytes())
}
