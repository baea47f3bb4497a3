//! Multiplication by a constant on x86: two table shuffles for the two nibbles.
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

#[inline(always)]
fn nibbles(constant: usize) -> [__m128i; 2] {
    unsafe { transmute(NIBBLES[constant]) }
}

impl Vector<32> for __m256i {
    type Factor = [Self; 2];

    #[inline(always)]
    unsafe fn factor(constant: usize) -> [Self; 2] {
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
    unsafe fn factor(constant: usize) -> [Self; 2] {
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

#[target_feature(enable = "avx2")]
pub(super) fn sweep_avx2(shares: &mut [Symbols], pass: Pass) {
    unsafe { sweep::<32, __m256i>(shares, pass) }
}

#[target_feature(enable = "avx512f,avx512bw")]
pub(super) fn sweep_avx512(shares: &mut [Symbols], pass: Pass) {
    unsafe { sweep::<64, __m512i>(shares, pass) }
}
