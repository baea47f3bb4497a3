//! Where blobs go in the original square.

use super::{Blob, Namespace, Place, Share, Width, geometry::subtree_width, share};

/// The places of a block's blobs: in namespace order, and in block order within a namespace.
#[derive(Debug, Clone)]
pub struct Layout {
    width: Width,
    /// In block order.
    places: Vec<Place>,
    /// Blob numbers in square order.
    order: Vec<u32>,
}

/// The blobs do not fit.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the blobs need {needed} shares with their padding, and the largest square holds {}", .max.shares())]
#[non_exhaustive]
pub struct LayoutError {
    /// Shares up to the end of the last blob.
    pub needed: usize,
    /// The largest width allowed.
    pub max: Width,
}

impl Layout {
    /// Places `blobs`, given in block order, in the smallest square that is no wider than `max`.
    pub fn new(blobs: &[Blob], max: Width) -> Result<Self, LayoutError> {
        Self::of_sizes(&blobs.iter().map(|blob| (blob.namespace(), blob.share_count())).collect::<Vec<_>>(), max)
    }

    /// The same, from each blob's namespace and share count.
    pub(crate) fn of_sizes(blobs: &[(Namespace, usize)], max: Width) -> Result<Self, LayoutError> {
        let mut order: Vec<u32> = (0..blobs.len() as u32).collect();
        order.sort_by_key(|&number| &blobs[number as usize].0);
        let mut places = vec![Place::default(); blobs.len()];
        let mut end = 0;
        for &number in &order {
            let count = blobs[number as usize].1;
            end = Self::end_after(end, count);
            places[number as usize] = Place::new(end - count, count);
        }
        match Width::holding(end) {
            Ok(width) if width <= max => Ok(Self { width, places, order }),
            _ => Err(LayoutError { needed: end, max }),
        }
    }

    /// Where a blob of `count` shares ends, when the one before it ends at `end`.
    pub(crate) fn end_after(end: usize, count: usize) -> usize {
        end.next_multiple_of(subtree_width(count)) + count
    }

    /// The most that a blob of `count` shares can take, with the padding before it.
    pub(crate) fn worst_case(count: usize) -> usize {
        count + subtree_width(count) - 1
    }

    /// The width of the square.
    pub fn width(&self) -> Width {
        self.width
    }

    /// Each blob's place, in block order.
    pub fn places(&self) -> &[Place] {
        &self.places
    }

    /// Writes the shares from index `start` over `out`. `blobs` have the sizes that were placed.
    pub(crate) fn write(&self, blobs: &[Blob], start: usize, out: &mut [Share]) {
        let place = |number: &u32| self.places[*number as usize].range();
        // The blobs that begin at or before the current share.
        let mut begun = self.order.partition_point(|number| place(number).start < start);
        for (index, share) in (start..).zip(out) {
            begun += usize::from(self.order.get(begun).is_some_and(|next| place(next).start == index));
            let last = self.order[..begun].last().map(|number| (&blobs[*number as usize], place(number)));
            match last {
                Some((blob, at)) if index < at.end => {
                    share::write(&blob.namespace(), blob.data(), index - at.start, share)
                }
                Some((blob, _)) if begun < self.order.len() => *share = share::padding(&blob.namespace()),
                _ => *share = share::padding(&Namespace::TAIL_PADDING),
            }
        }
    }
}
