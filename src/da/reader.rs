//! Reading blobs out of shares.
//!
//! Reading is total, since a dishonest majority can encode anything well. A blob is an aligned
//! version 0 first share of length above zero, followed by exactly the continuations that it
//! needs, with zero fill. Every other share is skipped, and hides nothing.

use std::ops::Range;

use super::{Blob, Namespace, Node, Place, Share, VerifiedBlob, blob, geometry::subtree_width, nmt, share};

/// The blobs that lie wholly within `range`, where `at` gives the share at an index.
pub(crate) fn find<'a>(range: Range<usize>, at: impl Fn(usize) -> &'a Share) -> impl Iterator<Item = Place> {
    let end = range.end;
    // A search for continuations ends at the next first share, so the whole scan is linear.
    range.filter_map(move |index| {
        let first = at(index);
        let length = share::stated_length(first).filter(|&length| length > 0)?;
        let count = share::count(length);
        let whole = count <= end - index
            && index.is_multiple_of(subtree_width(count))
            && share::namespace(first) < Namespace::TAIL_PADDING
            && (index + 1..index + count).all(|next| share::continues(at(next), first))
            && share::payload(at(index + count - 1))[length - share::capacity(count - 1)..].iter().all(|&b| b == 0);
        whole.then(|| Place::new(index, count))
    })
}

/// The blob whose shares these are, by [`find`].
pub(crate) fn join(shares: &[Share]) -> Option<Blob> {
    let first = shares.first()?;
    let mut data = Vec::with_capacity(share::capacity(shares.len()));
    shares.iter().for_each(|share| data.extend_from_slice(share::payload(share)));
    data.truncate(share::stated_length(first)?);
    Blob::new(share::namespace(first), data).ok()
}

/// The blobs in consecutive shares from index `start`. The caller vouches for the shares.
pub(crate) fn read(start: usize, shares: &[Share]) -> Vec<VerifiedBlob> {
    read_hashed(start, shares, &nmt::leaves(shares, shares.len()))
}

/// The same for a caller who has the shares' `leaves` already.
pub(super) fn read_hashed(start: usize, shares: &[Share], leaves: &[Node]) -> Vec<VerifiedBlob> {
    let within = |run: Range<usize>| run.start - start..run.end - start;
    let blob_at = |place: Place| {
        let roots: Vec<_> = place.subtrees().map(|run| nmt::root(&leaves[within(run)])).collect();
        let blob = join(&shares[within(place.range())])?;
        Some(VerifiedBlob { commitment: blob::commitment(&roots), index: place.index, blob })
    };
    find(start..start + shares.len(), |index| &shares[index - start]).filter_map(blob_at).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::da::testing::{blob, ns, shares_of};

    fn data_at(start: usize, shares: &[Share]) -> Vec<(u32, Vec<u8>)> {
        let found = read(start, shares);
        assert!(found.iter().all(|found| found.commitment() == found.blob.commitment()));
        found.iter().map(|found| (found.index(), found.data().to_vec())).collect()
    }

    #[test]
    fn blobs_round_trip_at_every_share_boundary() {
        for count in 1..=70 {
            for (length, expected) in [(0, count), (1, count), (2, count + 1)] {
                let blob = blob(1, share::capacity(count) - 1 + length);
                assert_eq!(blob.share_count(), expected);
                assert_eq!(data_at(0, &shares_of(&blob)), [(0, blob.data().to_vec())]);
            }
        }
    }

    #[test]
    fn a_broken_blob_is_skipped_and_hides_no_other() {
        let good = blob(1, 600);
        let long = shares_of(&blob(1, 1200));
        let changed = |share: usize, byte: usize, value: u8| {
            let mut shares = long.clone();
            shares[share][byte] = value;
            shares
        };
        let junk = [
            ("orphan continuation", long[1..].to_vec()),
            ("missing continuation", long[..2].to_vec()),
            ("huge length", changed(0, 30, 0xFF)),
            ("short length", changed(0, 32, 0)),
            ("unknown version", changed(0, 29, 3)),
            ("unknown version further on", changed(1, 29, 2)),
            ("another namespace further on", changed(2, 28, 9)),
            ("fill that is not zero", changed(2, 511, 1)),
            ("padding", vec![share::padding(&ns(1)); 3]),
        ];
        for (name, junk) in junk {
            let shares = [&shares_of(&good)[..], &junk, &shares_of(&good)].concat();
            let expected = [0, 2 + junk.len() as u32].map(|index| (index, good.data().to_vec()));
            assert_eq!(data_at(0, &shares), expected, "{name}");
        }
    }

    #[test]
    fn a_misaligned_blob_is_not_a_blob() {
        let shares = shares_of(&blob(1, share::capacity(65)));
        assert_eq!(data_at(2, &shares).len(), 1);
        assert_eq!(data_at(3, &shares), []);
    }
}
