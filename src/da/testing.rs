//! Seeded blobs and squares for unit tests.

use rand::{Rng, RngCore, SeedableRng, rngs::StdRng};

use super::{Blob, Namespace, SHARE_SIZE, Share, Square, Width, share};

pub(crate) fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

/// Namespaces that rise with `n`.
pub(crate) fn ns(n: u8) -> Namespace {
    Namespace::from_id(&[1, n]).unwrap()
}

/// The same bytes for the same arguments.
pub(crate) fn blob(namespace: u8, length: usize) -> Blob {
    let mut data = vec![0; length];
    rng(length as u64 * 256 + u64::from(namespace)).fill_bytes(&mut data);
    Blob::new(ns(namespace), data).unwrap()
}

/// Up to a dozen blobs of very different sizes, in namespaces 1 to 10.
pub(crate) fn random_blobs(rng: &mut StdRng) -> Vec<Blob> {
    let one = |rng: &mut StdRng| {
        let most = 1 << rng.gen_range(1..18);
        blob(rng.gen_range(1..=10), rng.gen_range(1..most))
    };
    (0..rng.gen_range(0..12)).map(|_| one(rng)).collect()
}

pub(crate) fn random_shares(rng: &mut StdRng, count: usize) -> Vec<Share> {
    let mut shares = vec![[0; SHARE_SIZE]; count];
    rng.fill_bytes(shares.as_flattened_mut());
    shares
}

pub(crate) fn shares_of(blob: &Blob) -> Vec<Share> {
    let mut shares = vec![[0; SHARE_SIZE]; blob.share_count()];
    for (number, out) in shares.iter_mut().enumerate() {
        share::write(&blob.namespace(), blob.data(), number, out);
    }
    shares
}

pub(crate) fn square_of(blobs: &[Blob]) -> Square {
    Square::from_blobs(blobs, Width::MAX).unwrap().0
}
