//! Leopard's Reed-Solomon code on one row or column, in O(k log k).
//!
//! An axis is the values of polynomials of degree below k at the field elements 0..2k: in GF(2^8)
//! up to k = 128, and in GF(2^16) above. [`super::defining`] says what the bytes must be.

use std::sync::LazyLock;

use reed_solomon_simd::engine::{DefaultEngine, Engine, ShardsRefMut};

use super::{SHARE_SIZE, Share};
use crate::kernel::select;

/// The largest k whose 2k points fit in GF(2^8).
pub(crate) const NARROW_LIMIT: usize = 128;

thread_local! {
    static ENGINE: LazyLock<DefaultEngine> = const { LazyLock::new(DefaultEngine::new) };
}

#[derive(Clone, Copy)]
enum Field {
    Narrow,
    Wide,
}

fn shards(shares: &mut [Share]) -> ShardsRefMut<'_> {
    ShardsRefMut::new(shares.len(), SHARE_SIZE / 64, shares.as_flattened_mut().as_chunks_mut().0)
}

impl Field {
    fn of(k: usize) -> Self {
        if k <= NARROW_LIMIT { Self::Narrow } else { Self::Wide }
    }

    fn interpolate(self, shares: &mut [Share], offset: usize) {
        let size = shares.len();
        match self {
            Self::Narrow => select::chosen().interpolate(shares, offset),
            Self::Wide => ENGINE.with(|engine| engine.ifft(&mut shards(shares), 0, size, size, offset)),
        }
    }

    fn evaluate(self, shares: &mut [Share], offset: usize) {
        let size = shares.len();
        match self {
            Self::Narrow => select::chosen().evaluate(shares, offset),
            Self::Wide => ENGINE.with(|engine| engine.fft(&mut shards(shares), 0, size, size, offset)),
        }
    }
}

/// Turns the first half of an axis into its second half, in place.
pub(crate) fn to_parity(half: &mut [Share]) {
    let field = Field::of(half.len());
    field.interpolate(half, 0);
    field.evaluate(half, half.len());
}

/// Writes the second half of an axis from its first.
pub(crate) fn extend(axis: &mut [Share]) {
    let (first, second) = axis.split_at_mut(axis.len() / 2);
    second.copy_from_slice(first);
    to_parity(second);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::da::{
        defining,
        testing::{random_shares, rng},
    };

    #[test]
    fn the_transform_gives_the_bytes_of_the_defining_codec() {
        for k in (0..=9).map(|bits| 1 << bits) {
            let mut axis = random_shares(&mut rng(k as u64), 2 * k);
            extend(&mut axis);
            let known: Vec<_> = axis[..k].iter().enumerate().collect();
            assert!(defining::rebuild(k, &known) == Some(axis.clone()), "k = {k}");
        }
    }
}
