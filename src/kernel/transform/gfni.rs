//! Multiplication by a constant with GFNI. It is linear over the bits in any basis, so it is one 8×8 bit matrix.
//!
//! SAFETY, throughout: the callers of [`Vector`]'s methods have the instruction set.

use std::arch::x86_64::*;

use super::{Pass, Symbols, Vector, sweep};
use crate::kernel::gf256::mul;

/// For each constant: byte `7 - i` has the bits of a factor that add up to bit `i` of the product.
static MATRICES: [i64; 256] = {
    let mut matrices = [0; 256];
    let mut i = 0;
    while i < 256 * 64 {
        let (constant, output, input) = (i / 64, i / 8 % 8, i % 8);
        matrices[constant] |= ((mul(constant as u8, 1 << input) >> output & 1) as i64) << (8 * (7 - output) + input);
        i += 1;
    }
    matrices
};

/// A vector that multiplies by a matrix, and is otherwise as it was.
#[derive(Clone, Copy)]
struct Affine<V>(V);

macro_rules! affine {
    ($vector:ty, $bytes:literal, $broadcast:ident, $transform:ident) => {
        impl Vector<$bytes> for Affine<$vector> {
            type Factor = $vector;

            #[inline(always)]
            unsafe fn factor(constant: usize) -> $vector {
                unsafe { $broadcast(MATRICES[constant]) }
            }
            #[inline(always)]
            unsafe fn load(bytes: &[u8; $bytes]) -> Self {
                Self(unsafe { <$vector>::load(bytes) })
            }
            #[inline(always)]
            unsafe fn store(self) -> [u8; $bytes] {
                unsafe { self.0.store() }
            }
            #[inline(always)]
            unsafe fn add(self, other: Self) -> Self {
                Self(unsafe { self.0.add(other.0) })
            }
            #[inline(always)]
            unsafe fn times(self, matrix: &$vector) -> Self {
                Self(unsafe { $transform::<0>(self.0, *matrix) })
            }
        }
    };
}

affine!(__m256i, 32, _mm256_set1_epi64x, _mm256_gf2p8affine_epi64_epi8);
affine!(__m512i, 64, _mm512_set1_epi64, _mm512_gf2p8affine_epi64_epi8);

#[target_feature(enable = "avx2,gfni")]
pub(super) fn sweep_avx2(shares: &mut [Symbols], pass: Pass) {
    unsafe { sweep::<32, Affine<__m256i>>(shares, pass) }
}

#[target_feature(enable = "avx512f,avx512bw,gfni")]
pub(super) fn sweep_avx512(shares: &mut [Symbols], pass: Pass) {
    unsafe { sweep::<64, Affine<__m512i>>(shares, pass) }
}
