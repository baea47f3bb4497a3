//! Leopard's Reed-Solomon code on one row or column, in O(k log k).
//!
//! An axis is the values of polynomials of degree below k at the field elements 0..2k: in GF(2^8)
//! up to k = 128, and in GF(2^16) above. [`super::defining`] says what the bytes must be.

use std::sync::LazyLock;

use reed_solomon_simd::engine::{DefaultEngine, Engine, GF_MODULUS, ShardsRefMut, tables};

use super::{SHARE_SIZE, Share};
use crate::kernel::{buffer::Buffer, gf256, pairs, select};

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

    /// The order of the multiplicative group.
    fn order(self) -> usize {
        match self {
            Self::Narrow => gf256::GROUP_ORDER,
            Self::Wide => GF_MODULUS.into(),
        }
    }

    /// The logarithms of the first `count` elements. Zero's is given as 0.
    fn logarithms(self, count: usize) -> Vec<u32> {
        let log = |element: usize| match self {
            Self::Narrow => gf256::log(element as u8) as u32,
            Self::Wide => tables::get_exp_log().log[element].into(),
        };
        std::iter::once(0).chain((1..count).map(log)).collect()
    }

    /// Multiplies by the element with this logarithm.
    fn scale(self, share: &mut Share, log: usize) {
        match self {
            Self::Narrow => select::chosen().scale(share, gf256::exp(log)),
            Self::Wide => ENGINE.with(|engine| engine.mul(share.as_chunks_mut().0, log as u16)),
        }
    }

    fn interpolate(self, shares: &mut [Share], offset: usize) {
        let size = shares.len();
        match (self, select::chosen().wide()) {
            (Self::Narrow, _) => select::chosen().interpolate(shares, offset),
            (Self::Wide, Some(kernel)) => kernel.interpolate(shares, offset),
            (Self::Wide, None) => ENGINE.with(|engine| engine.ifft(&mut shards(shares), 0, size, size, offset)),
        }
    }

    fn evaluate(self, shares: &mut [Share], offset: usize) {
        let size = shares.len();
        match (self, select::chosen().wide()) {
            (Self::Narrow, _) => select::chosen().evaluate(shares, offset),
            (Self::Wide, Some(kernel)) => kernel.evaluate(shares, offset),
            (Self::Wide, None) => ENGINE.with(|engine| engine.fft(&mut shards(shares), 0, size, size, offset)),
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

/// Writes the rest of an axis from the k shares at the rising positions `known`.
pub(crate) fn rebuild(axis: &mut [Share], known: &[usize]) {
    let (k, field) = (known.len(), Field::of(known.len()));
    if known[k - 1] == k - 1 {
        return extend(axis);
    }
    if known[0] == k {
        let (first, second) = axis.split_at_mut(k);
        first.copy_from_slice(second);
        field.interpolate(first, k);
        return field.evaluate(first, 0);
    }
    // With L vanishing on the erased points, f·L is known everywhere, and there f = (f·L)' / L'.
    let (erased, logs): (Vec<_>, _) =
        ((0..2 * k).filter(|at| known.binary_search(at).is_err()).collect(), field.logarithms(2 * k));
    let locator = |at: usize| erased.iter().map(|point| logs[at ^ point]).sum::<u32>() as usize % field.order();
    let mut buffer = Buffer::zeroed(2 * k);
    let work = &mut buffer[..];
    for &at in known {
        work[at] = axis[at];
        field.scale(&mut work[at], locator(at));
    }
    field.interpolate(work, 0);
    differentiate(work);
    field.evaluate(work, 0);
    for &at in &erased {
        axis[at] = work[at];
        field.scale(&mut axis[at], field.order() - locator(at));
    }
}

/// Basis polynomial `i` is the product of one subspace polynomial for each bit of `i`, and each of those has derivative 1.
fn differentiate(coefficients: &mut [Share]) {
    let bits = coefficients.len().ilog2();
    for i in 0..coefficients.len() {
        let mut sum = [0; SHARE_SIZE];
        for higher in (0..bits).map(|bit| i | 1 << bit).filter(|&higher| higher != i) {
            pairs(&mut sum, &coefficients[higher]).for_each(|(sum, byte)| *sum ^= byte);
        }
        coefficients[i] = sum;
    }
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

            let mut scattered = rand::seq::index::sample(&mut rng(1), 2 * k, k).into_vec();
            scattered.sort_unstable();
            for positions in [scattered, (k..2 * k).collect()] {
                let known: Vec<_> = positions.iter().map(|&at| (at, &axis[at])).collect();
                let mut damaged = random_shares(&mut rng(0), 2 * k);
                known.iter().for_each(|&(at, share)| damaged[at] = *share);
                rebuild(&mut damaged, &positions);
                assert!(damaged == axis && defining::rebuild(k, &known) == Some(damaged), "k = {k}");
            }
        }
    }
}
