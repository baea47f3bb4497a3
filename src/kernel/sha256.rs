//! SHA-256, of one message or of many at once.

use sha2::{Digest as _, Sha256};

pub(crate) type Digest = [u8; 32];

/// The hash of `parts`, joined.
pub(crate) fn hash(parts: &[&[u8]]) -> Digest {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update(part);
    }
    hasher.finalize().into()
}

/// Hashes `count` messages of `LEN` bytes. `write` must fill all of message `i`; `take` gets its digest.
pub(crate) fn hash_many<const LEN: usize>(
    count: usize,
    mut write: impl FnMut(usize, &mut [u8]),
    mut take: impl FnMut(usize, &Digest),
) {
    let mut message = [0; LEN];
    for i in 0..count {
        write(i, &mut message);
        take(i, &hash(&[&message]));
    }
}

/// Hashes messages of any lengths.
pub(crate) fn hash_each<M: AsRef<[u8]> + Sync>(messages: &[M]) -> Vec<Digest> {
    messages.iter().map(|m| hash(&[m.as_ref()])).collect()
}
