//! Multiplication by a constant on x86: two table shuffles for the two nibbles, or one GFNI bit matrix.
//!
//! SAFETY, throughout: the callers of [`Vector`]'s methods have the instruction set, and a vector is plain bytes.

use std::{arch::x86_64::*, mem::transmute};

use super::{Pass, Symbols, Vector, sweep};
use crate::kernel::gf256::mul;

/// For each constant, its products with every low nibble and with every high nibble.
static NIBBLES: [[[u8; 16]; 2]; 256] = {
    let mut tables = [[[0; 16]; 2]; 256];
    let mut i = 0;
    while i < 256 * 16 {
        let (constant, nibble) = (i / 16, i % 16);
        tables[constant][0][nibble] = mul(constant as u8, nibble as u8);
        tables[constant][1][nibble] = mul(constant as u8, (nibble as u8) << 4);
        i += 1;
    }
    tables
};

/// For each constant, its product as a bit matrix: byte `7 - i` marks the input bits that output bit `i` sums.
static MATRICES: [u64; 256] = {
    let mut matrices = [0; 256];
    let mut i = 0;
    while i < 256 * 64 {
        let (constant, output, input) = (i / 64, i / 8 % 8, i % 8);
        matrices[constant] |= ((mul(constant as u8, 1 << input) >> output & 1) as u64) << (8 * (7 - output) + input);
        i += 1;
    }
    matrices
};

#[inline(always)]
fn nibbles(constant: u8) -> [__m128i; 2] {
    unsafe { transmute(NIBBLES[usize::from(constant)]) }
}

impl Vector<32> for __m256i {
    type Factor = [Self; 2];

    #[inline(always)]
    unsafe fn factor(constant: u8) -> [Self; 2] {
        let [low, high] = nibbles(constant);
        unsafe { [_mm256_broadcastsi128_si256(low), _mm256_broadcastsi128_si256(high)] }
    }
    #[inline(always)]
    unsafe fn load(bytes: &[u8; 32]) -> Self {
        unsafe { transmute(*bytes) }
    }
    #[inline(always)]
    unsafe fn store(self) -> [u8; 32] {
        unsafe { transmute(self) }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        unsafe { _mm256_xor_si256(self, other) }
    }
    #[inline(always)]
    unsafe fn times(self, [low, high]: &[Self; 2]) -> Self {
        unsafe {
            let mask = _mm256_set1_epi8(0x0F);
            let high = _mm256_shuffle_epi8(*high, _mm256_and_si256(_mm256_srli_epi64::<4>(self), mask));
            _mm256_shuffle_epi8(*low, _mm256_and_si256(self, mask)).add(high)
        }
    }
}

impl Vector<64> for __m512i {
    type Factor = [Self; 2];

    #[inline(always)]
    unsafe fn factor(constant: u8) -> [Self; 2] {
        let [low, high] = nibbles(constant);
        unsafe { [_mm512_broadcast_i32x4(low), _mm512_broadcast_i32x4(high)] }
    }
    #[inline(always)]
    unsafe fn load(bytes: &[u8; 64]) -> Self {
        unsafe { transmute(*bytes) }
    }
    #[inline(always)]
    unsafe fn store(self) -> [u8; 64] {
        unsafe { transmute(self) }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        unsafe { _mm512_xor_si512(self, other) }
    }
    #[inline(always)]
    unsafe fn times(self, [low, high]: &[Self; 2]) -> Self {
        unsafe {
            let mask = _mm512_set1_epi8(0x0F);
            let high = _mm512_shuffle_epi8(*high, _mm512_and_si512(_mm512_srli_epi64::<4>(self), mask));
            _mm512_shuffle_epi8(*low, _mm512_and_si512(self, mask)).add(high)
        }
    }
}

/// 256 bits wide, since some CPUs have GFNI without AVX-512.
#[derive(Clone, Copy)]
struct Gfni(__m256i);

impl Vector<32> for Gfni {
    type Factor = __m256i;

    #[inline(always)]
    unsafe fn factor(constant: u8) -> __m256i {
        unsafe { _mm256_set1_epi64x(MATRICES[usize::from(constant)] as i64) }
    }
    #[inline(always)]
    unsafe fn load(bytes: &[u8; 32]) -> Self {
        unsafe { Self(__m256i::load(bytes)) }
    }
    #[inline(always)]
    unsafe fn store(self) -> [u8; 32] {
        unsafe { self.0.store() }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        unsafe { Self(self.0.add(other.0)) }
    }
    #[inline(always)]
    unsafe fn times(self, matrix: &__m256i) -> Self {
        unsafe { Self(_mm256_gf2p8affine_epi64_epi8::<0>(self.0, *matrix)) }
    }
}

#[target_feature(enable = "avx2")]
pub(super) fn sweep_avx2(shares: &mut [Symbols], pass: Pass) {
    unsafe { sweep::<32, __m256i>(shares, pass) }
}

#[target_feature(enable = "avx512f,avx512bw")]
pub(super) fn sweep_avx512(shares: &mut [Symbols], pass: Pass) {
    unsafe { sweep::<64, __m512i>(shares, pass) }
}

#[target_feature(enable = "avx2,gfni")]
pub(super) fn sweep_gfni(shares: &mut [Symbols], pass: Pass) {
    unsafe { sweep::<32, Gfni>(shares, pass) }
}
