//! Random bytes and squares that are the same in every run.

use anyhow::Result;
use rand::{RngCore, SeedableRng, rngs::StdRng};

use crate::da::{Blob, Namespace, Square, Width, share};

pub(super) fn rng(seed: usize) -> StdRng {
    StdRng::seed_from_u64(seed as u64)
}

pub(super) fn random_bytes(rng: &mut StdRng, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    rng.fill_bytes(&mut bytes);
    bytes
}

/// A square with no padding: blobs of 16 shares, each in a namespace of its own.
pub(super) fn full_square(width: Width) -> Result<Square> {
    let mut rng = rng(width.get());
    let blob = |_| {
        let namespace = Namespace::from_id(&random_bytes(&mut rng, 10))?;
        Ok(Blob::new(namespace, random_bytes(&mut rng, share::capacity(16)))?)
    };
    Ok(Square::from_blobs(&(0..width.shares() / 16).map(blob).collect::<Result<Vec<_>>>()?, width)?.0)
}
