//! Multiplication by a constant in GF(2^16) with GFNI.
//!
//! Leopard keeps 32 elements in 64 bytes: their low bytes, and then their high bytes. A product is linear over the
//! bits, so it takes four 8×8 bit matrices, one from each byte of a factor to each byte of the product.
//!
//! SAFETY, throughout: the callers of [`Vector`]'s methods have the instruction set, and a vector is plain bytes.

use std::{arch::x86_64::*, mem::transmute, sync::LazyLock};

use reed_solomon_simd::engine::{GF_MODULUS, tables};

use super::{Pass, Symbols, Vector, sweep};

/// Every twiddle factor is below the number of points.
pub(super) const TWIDDLES: u16 = 1024;

/// For each constant: low to low, high to high, high to low, and low to high.
static MATRICES: LazyLock<Vec<[i64; 4]>> = LazyLock::new(|| {
    let all = |constant| [(0, 0), (8, 8), (8, 0), (0, 8)].map(|(from, to)| matrix(constant, from, to));
    (0..TWIDDLES).map(all).collect()
});

pub(super) fn mul(a: u16, b: u16) -> u16 {
    let field = tables::get_exp_log();
    let log = |element: u16| usize::from(field.log[usize::from(element)]);
    if a == 0 || b == 0 { 0 } else { field.exp[(log(a) + log(b)) % usize::from(GF_MODULUS)] }
}

/// From the eight bits of a factor that start at `from`, to the eight of the product that start at `to`.
fn matrix(constant: u16, from: usize, to: usize) -> i64 {
    let mut matrix = 0;
    for input in 0..8 {
        let product = mul(constant, 1 << (from + input)) >> to;
        for output in 0..8 {
            matrix |= i64::from(product >> output & 1) << (8 * (7 - output) + input);
        }
    }
    matrix
}

/// The low bytes, and the high bytes.
#[derive(Clone, Copy)]
struct Pair([__m256i; 2]);

impl Vector<64> for Pair {
    type Factor = [__m256i; 4];

    #[inline(always)]
    unsafe fn factor(constant: usize) -> Self::Factor {
        let [a, b, c, d] = MATRICES[constant];
        unsafe { [_mm256_set1_epi64x(a), _mm256_set1_epi64x(b), _mm256_set1_epi64x(c), _mm256_set1_epi64x(d)] }
    }
    #[inline(always)]
    unsafe fn load(bytes: &[u8; 64]) -> Self {
        Self(unsafe { transmute::<[u8; 64], [__m256i; 2]>(*bytes) })
    }
    #[inline(always)]
    unsafe fn store(self) -> [u8; 64] {
        unsafe { transmute(self.0) }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        unsafe { Self([_mm256_xor_si256(self.0[0], other.0[0]), _mm256_xor_si256(self.0[1], other.0[1])]) }
    }
    #[inline(always)]
    unsafe fn times(self, &[a, b, c, d]: &Self::Factor) -> Self {
        let [low, high] = self.0;
        unsafe {
            let straight =
                Self([_mm256_gf2p8affine_epi64_epi8::<0>(low, a), _mm256_gf2p8affine_epi64_epi8::<0>(high, b)]);
            straight
                .add(Self([_mm256_gf2p8affine_epi64_epi8::<0>(high, c), _mm256_gf2p8affine_epi64_epi8::<0>(low, d)]))
        }
    }
}

/// The same in one register.
#[derive(Clone, Copy)]
struct Joined(__m512i);

impl Vector<64> for Joined {
    /// For the bytes as they lie, and with the halves swapped.
    type Factor = [__m512i; 2];

    #[inline(always)]
    unsafe fn factor(constant: usize) -> Self::Factor {
        let [a, b, c, d] = MATRICES[constant];
        unsafe { [_mm512_setr_epi64(a, a, a, a, b, b, b, b), _mm512_setr_epi64(c, c, c, c, d, d, d, d)] }
    }
    #[inline(always)]
    unsafe fn load(bytes: &[u8; 64]) -> Self {
        Self(unsafe { <__m512i>::load(bytes) })
    }
    #[inline(always)]
    unsafe fn store(self) -> [u8; 64] {
        unsafe { self.0.store() }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        Self(unsafe { self.0.add(other.0) })
    }
    #[inline(always)]
    unsafe fn times(self, &[straight, crossed]: &Self::Factor) -> Self {
        unsafe {
            let swapped = _mm512_shuffle_i64x2::<0b01_00_11_10>(self.0, self.0);
            Self(
                _mm512_gf2p8affine_epi64_epi8::<0>(self.0, straight)
                    .add(_mm512_gf2p8affine_epi64_epi8::<0>(swapped, crossed)),
            )
        }
    }
}

#[target_feature(enable = "avx2,gfni")]
pub(super) fn sweep_avx2(shares: &mut [Symbols], pass: Pass) {
    unsafe { sweep::<64, Pair>(shares, pass) }
}

#[target_feature(enable = "avx512f,avx512bw,gfni")]
pub(super) fn sweep_avx512(shares: &mut [Symbols], pass: Pass) {
    unsafe { sweep::<64, Joined>(shares, pass) }
}
