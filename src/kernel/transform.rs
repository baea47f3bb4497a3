//! The additive Fourier transform of Lin, Chung and Han over GF(2^8), on whole shares.
//!
//! Byte `j` of share `i` is the value of polynomial `j` at the field element `offset + i`.
//! In a Cantor basis the twiddle factor of a block at position `p` in layer `l` is `p >> l`.

use super::gf256::PRODUCTS;

pub(crate) type Symbols = [u8; 512];

/// Turns values at `offset..` into coefficients. The length is a power of two that divides `offset`.
pub(crate) fn interpolate(shares: &mut [Symbols], offset: usize) {
    let half = shares.len() / 2;
    if half == 0 {
        return;
    }
    let (low, high) = shares.split_at_mut(half);
    interpolate(low, offset);
    interpolate(high, offset + half);
    let times = &PRODUCTS[offset / half];
    for (a, b) in low.as_flattened_mut().iter_mut().zip(high.as_flattened_mut()) {
        *b ^= *a;
        *a ^= times[usize::from(*b)];
    }
}

/// Turns coefficients into values at `offset..`: the inverse of [`interpolate`].
pub(crate) fn evaluate(shares: &mut [Symbols], offset: usize) {
    let half = shares.len() / 2;
    if half == 0 {
        return;
    }
    let (low, high) = shares.split_at_mut(half);
    let times = &PRODUCTS[offset / half];
    for (a, b) in low.as_flattened_mut().iter_mut().zip(high.as_flattened_mut()) {
        *a ^= times[usize::from(*b)];
        *b ^= *a;
    }
    evaluate(low, offset);
    evaluate(high, offset + half);
}
