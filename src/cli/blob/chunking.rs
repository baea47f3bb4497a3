//! How large data is cut up, to suit the link.

use anyhow::Result;

use super::journal::Journal;
use crate::{client::Client, da::share};

/// In shares, largest first. Four of the largest fill a default square, and eight keep every block full.
const SIZES: [usize; 7] = [4096, 2048, 1024, 512, 256, 128, 64];
const MOST_AT_ONCE: usize = 8;

pub(super) struct Chunking {
    pub(super) bytes: usize,
    pub(super) at_once: usize,
}

impl Chunking {
    /// A submit that goes on from an earlier run keeps that run's size, so that no chunk is posted twice.
    pub(super) async fn choose(client: &Client, journal: &Journal, start: &[u8], given: Option<usize>) -> Result<Self> {
        let largest = client.limits().await?.max_blob_bytes();
        let sizes = SIZES.map(|shares| share::capacity(shares).min(largest));
        // If no server answers, the submit says so in better words.
        let room = client.reader.measure_uplink().await.unwrap_or(usize::MAX);
        let was_used = |size: &usize| start.chunks(*size).enumerate().any(|(part, data)| journal.has(part, data));
        let bytes = given
            .or_else(|| sizes.into_iter().find(|size| !journal.is_empty() && was_used(size)))
            .or_else(|| sizes.into_iter().find(|&size| size <= room))
            .unwrap_or(sizes[SIZES.len() - 1]);
        // Half of them are on the link, and half wait for a block.
        Ok(Self { bytes, at_once: (room / bytes).saturating_mul(2).clamp(2, MOST_AT_ONCE) })
    }
}
