//! Whether and how data is cut up, to suit the square, the link and any earlier attempt.

use anyhow::{Context, Result, ensure};

use crate::{
    apps::namespace_of,
    chain::{Limits, manifest::Manifest},
    cli::shared::poster::Poster,
    client::{Client, Payer},
    da::{Blob, Layout, Namespace, share},
};

/// In shares, largest first. Four of the largest fill a default square, and eight keep every block full.
const SIZES: [usize; 7] = [4096, 2048, 1024, 512, 256, 128, 64];
const MOST_AT_ONCE: usize = 8;

/// The largest blob that a square holds beside its fee, which takes one share and may add padding.
pub(super) fn largest_blob(limits: &Limits, namespace: Namespace, payer: Option<&Payer>) -> Result<usize> {
    let Some(payer) = payer else { return Ok(limits.max_blob_bytes()) };
    let fee = (namespace_of(&payer.currency), 1);
    let fits = |&shares: &usize| Layout::of_sizes(&[(namespace, shares), fee], limits.max_square_width).is_ok();
    let shares = (1..=share::count(limits.max_blob_bytes())).rev().find(fits);
    Ok(share::capacity(shares.context("this chain's square is too small for a blob and a fee")?))
}

/// The data, as far as it decides the cut.
pub(super) struct Data<'a> {
    pub(super) namespace: Namespace,
    /// All of it, or more than any blob holds.
    pub(super) start: &'a [u8],
    /// The largest blob that this run can post.
    pub(super) largest: usize,
}

pub(super) struct Chunking {
    pub(super) bytes: usize,
    pub(super) at_once: usize,
    /// Whether an earlier run cut the data in the same way.
    pub(super) is_resumed: bool,
}

impl Data<'_> {
    /// The first part that an earlier run made, if it cut at this size.
    fn earlier_part(&self, poster: &Poster, size: usize) -> Option<(usize, &[u8])> {
        self.start.chunks(size.max(1)).enumerate().find(|(part, data)| poster.journal.has(*part, data))
    }

    /// The size of an earlier run, so that nothing is posted twice. Another size is taken
    /// only if this run asks for one or needs one, and the earlier run's first part has not landed.
    async fn earlier_size(&self, poster: &Poster, most: usize, given: Option<usize>) -> Result<Option<usize>> {
        // A journal need not state its sizes.
        let usual = SIZES.map(|shares| share::capacity(shares).min(most));
        for size in given.into_iter().chain(poster.journal.first_sizes()).chain([most]).chain(usual) {
            let Some((part, data)) = self.earlier_part(poster, size) else { continue };
            if given.is_none_or(|given| given == size) && data.len() <= self.largest {
                return Ok(Some(size));
            }
            if poster.has_landed(part, &Blob::new(self.namespace, data.to_vec())?).await? {
                tracing::warn!("an earlier attempt has posted a blob of {} bytes, so that size is kept", data.len());
                return Ok(Some(size));
            }
            break;
        }
        Ok(None)
    }

    /// `None` if it goes as one blob.
    pub(super) async fn cut(&self, client: &Client, poster: &Poster, given: Option<usize>) -> Result<Option<Chunking>> {
        let (most, largest) = (client.limits().await?.max_blob_bytes(), self.largest);
        let with_fee = if largest < most { " and with a fee" } else { "" };
        let is_possible = given.is_none_or(|size| (1..=largest).contains(&size));
        ensure!(is_possible, "on this chain{with_fee} --chunk-size is from 1 to {largest}");
        let earlier = self.earlier_size(poster, most, given).await?;
        // Data that looks like a manifest gets one of its own, or reading it back would follow it.
        if self.start.len() <= earlier.or(given).unwrap_or(largest) && Manifest::parse(self.start).is_none() {
            return Ok(None);
        }
        // If no server answers, the submit says so in better words.
        let room = client.reader.measure_uplink().await.unwrap_or(usize::MAX);
        let sizes = SIZES.map(|shares| share::capacity(shares).min(largest));
        let suitable = sizes.into_iter().find(|&size| size <= room).unwrap_or(sizes[SIZES.len() - 1]);
        let bytes = earlier.or(given).unwrap_or(suitable);
        // Half of them are on the link, and half wait for a block.
        let at_once = (room / bytes).saturating_mul(2).clamp(2, MOST_AT_ONCE);
        Ok(Some(Chunking { bytes, at_once, is_resumed: earlier.is_some() }))
    }
}
