//! SHA-256 with one message in each 32-bit lane of a vector: 8 with AVX2, 16 with AVX-512.

use std::arch::x86_64::*;

use super::{Block, ROUND_CONSTANTS, State};
use crate::kernel::pairs;

/// `N` words, one from each message.
///
/// # Safety
/// Every method needs the type's instruction set, and must be inlined into a function that enables it.
trait Words<const N: usize>: Copy {
    unsafe fn from_array(words: [u32; N]) -> Self;
    unsafe fn to_array(self) -> [u32; N];
    /// The sixteen big-endian words of each block.
    unsafe fn schedule(blocks: [&Block; N]) -> [Self; 16];
    unsafe fn add(self, other: Self) -> Self;
    unsafe fn xor3(self, b: Self, c: Self) -> Self;
    unsafe fn choose(self, if_set: Self, if_clear: Self) -> Self;
    unsafe fn majority(self, b: Self, c: Self) -> Self;
    unsafe fn rotate(self, bits: i32) -> Self;
    unsafe fn shift(self, bits: i32) -> Self;
}

/// Word `first..first + 8` of eight blocks, as eight vectors of one word from each.
#[inline(always)]
unsafe fn transposed(blocks: &[&Block], first: usize) -> [__m256i; 8] {
    // SAFETY: the caller has AVX2, and each load is of 16 bytes that a slice has been cut to.
    unsafe {
        let big_endian = _mm256_broadcastsi128_si256(_mm_set_epi64x(0x0C0D_0E0F_0809_0A0B, 0x0405_0607_0001_0203));
        let mut out = [big_endian; 8];
        for (quarter, out) in out.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            let at = 4 * first + 16 * quarter;
            let mut rows = [big_endian; 4];
            for (lane, row) in rows.iter_mut().enumerate() {
                let (low, high) = (blocks[lane][at..at + 16].as_ptr(), blocks[lane + 4][at..at + 16].as_ptr());
                *row = _mm256_shuffle_epi8(_mm256_loadu2_m128i(high.cast(), low.cast()), big_endian);
            }
            let (a, b) = (_mm256_unpacklo_epi32(rows[0], rows[1]), _mm256_unpacklo_epi32(rows[2], rows[3]));
            let (c, d) = (_mm256_unpackhi_epi32(rows[0], rows[1]), _mm256_unpackhi_epi32(rows[2], rows[3]));
            *out = [
                _mm256_unpacklo_epi64(a, b),
                _mm256_unpackhi_epi64(a, b),
                _mm256_unpacklo_epi64(c, d),
                _mm256_unpackhi_epi64(c, d),
            ];
        }
        out
    }
}

// SAFETY, for both implementations: the trait's callers have the instruction set, and a vector is plain integers.
impl Words<8> for __m256i {
    #[inline(always)]
    unsafe fn from_array(words: [u32; 8]) -> Self {
        unsafe { std::mem::transmute(words) }
    }
    #[inline(always)]
    unsafe fn to_array(self) -> [u32; 8] {
        unsafe { std::mem::transmute(self) }
    }
    #[inline(always)]
    unsafe fn schedule(blocks: [&Block; 8]) -> [Self; 16] {
        unsafe { std::mem::transmute([transposed(&blocks, 0), transposed(&blocks, 8)]) }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        unsafe { _mm256_add_epi32(self, other) }
    }
    #[inline(always)]
    unsafe fn xor3(self, b: Self, c: Self) -> Self {
        unsafe { _mm256_xor_si256(_mm256_xor_si256(self, b), c) }
    }
    #[inline(always)]
    unsafe fn choose(self, if_set: Self, if_clear: Self) -> Self {
        unsafe { _mm256_xor_si256(_mm256_and_si256(self, _mm256_xor_si256(if_set, if_clear)), if_clear) }
    }
    #[inline(always)]
    unsafe fn majority(self, b: Self, c: Self) -> Self {
        unsafe { _mm256_xor_si256(self, b).choose(c, b) }
    }
    #[inline(always)]
    unsafe fn rotate(self, bits: i32) -> Self {
        unsafe { _mm256_or_si256(self.shift(bits), _mm256_sllv_epi32(self, _mm256_set1_epi32(32 - bits))) }
    }
    #[inline(always)]
    unsafe fn shift(self, bits: i32) -> Self {
        unsafe { _mm256_srlv_epi32(self, _mm256_set1_epi32(bits)) }
    }
}

impl Words<16> for __m512i {
    #[inline(always)]
    unsafe fn from_array(words: [u32; 16]) -> Self {
        unsafe { std::mem::transmute(words) }
    }
    #[inline(always)]
    unsafe fn to_array(self) -> [u32; 16] {
        unsafe { std::mem::transmute(self) }
    }
    #[inline(always)]
    unsafe fn schedule(blocks: [&Block; 16]) -> [Self; 16] {
        unsafe {
            let mut words = [_mm512_setzero_si512(); 16];
            for first in [0, 8] {
                let (low, high) = (transposed(&blocks[..8], first), transposed(&blocks[8..], first));
                for i in 0..8 {
                    words[first + i] = _mm512_inserti64x4::<1>(_mm512_castsi256_si512(low[i]), high[i]);
                }
            }
            words
        }
    }
    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        unsafe { _mm512_add_epi32(self, other) }
    }
    #[inline(always)]
    unsafe fn xor3(self, b: Self, c: Self) -> Self {
        unsafe { _mm512_ternarylogic_epi32::<0x96>(self, b, c) }
    }
    #[inline(always)]
    unsafe fn choose(self, if_set: Self, if_clear: Self) -> Self {
        unsafe { _mm512_ternarylogic_epi32::<0xCA>(self, if_set, if_clear) }
    }
    #[inline(always)]
    unsafe fn majority(self, b: Self, c: Self) -> Self {
        unsafe { _mm512_ternarylogic_epi32::<0xE8>(self, b, c) }
    }
    #[inline(always)]
    unsafe fn rotate(self, bits: i32) -> Self {
        unsafe { _mm512_rorv_epi32(self, _mm512_set1_epi32(bits)) }
    }
    #[inline(always)]
    unsafe fn shift(self, bits: i32) -> Self {
        unsafe { _mm512_srlv_epi32(self, _mm512_set1_epi32(bits)) }
    }
}

#[inline(always)]
unsafe fn compress<const N: usize, V: Words<N>>(states: &mut [State], inputs: &[&[Block]], count: usize) {
    for (states, inputs) in states.chunks_mut(N).zip(inputs.chunks(N)) {
        // Lanes with no message repeat the last one.
        let used = |lane: usize| lane.min(inputs.len() - 1);
        // SAFETY: the caller has `V`'s instruction set.
        unsafe {
            let mut state = [V::from_array([0; N]); 8];
            for (word, vector) in state.iter_mut().enumerate() {
                *vector = V::from_array(std::array::from_fn(|lane| states[used(lane)][word]));
            }
            #[expect(clippy::needless_range_loop, reason = "it indexes the blocks of every lane")]
            for block in 0..count {
                rounds(&mut state, V::schedule(std::array::from_fn(|lane| &inputs[used(lane)][block])));
            }
            for (word, vector) in state.into_iter().enumerate() {
                pairs(&mut *states, vector.to_array()).for_each(|(state, value)| state[word] = value);
            }
        }
    }
}

#[inline(always)]
unsafe fn rounds<const N: usize, V: Words<N>>(state: &mut [V; 8], block: [V; 16]) {
    // SAFETY: the caller has `V`'s instruction set.
    unsafe {
        let mut w = [block[0]; 64];
        w[..16].copy_from_slice(&block);
        for t in 16..64 {
            let (x, y) = (w[t - 15], w[t - 2]);
            let (s0, s1) = (x.rotate(7).xor3(x.rotate(18), x.shift(3)), y.rotate(17).xor3(y.rotate(19), y.shift(10)));
            w[t] = w[t - 16].add(s0).add(w[t - 7]).add(s1);
        }
        let mut now = *state;
        for (words, constants) in pairs(w.as_chunks::<8>().0, ROUND_CONSTANTS.as_chunks::<8>().0) {
            // Eight rounds bring the eight names back to where they were, so unrolled they cost no moves.
            for (word, constant) in pairs(words, constants) {
                let [a, b, c, d, e, f, g, h] = now;
                let first = h
                    .add(word.add(V::from_array([*constant; N])))
                    .add(e.choose(f, g))
                    .add(e.rotate(6).xor3(e.rotate(11), e.rotate(25)));
                let second = a.rotate(2).xor3(a.rotate(13), a.rotate(22)).add(a.majority(b, c));
                now = [first.add(second), a, b, c, d.add(first), e, f, g];
            }
        }
        for (word, now) in pairs(state, now) {
            *word = word.add(now);
        }
    }
}

#[target_feature(enable = "avx2")]
pub(super) fn compress_avx2(states: &mut [State], inputs: &[&[Block]], count: usize) {
    // SAFETY: AVX2 is enabled here.
    unsafe { compress::<8, __m256i>(states, inputs, count) }
}

#[target_feature(enable = "avx512f")]
pub(super) fn compress_avx512(states: &mut [State], inputs: &[&[Block]], count: usize) {
    // SAFETY: AVX-512F, and with it AVX2, is enabled here.
    unsafe { compress::<16, __m512i>(states, inputs, count) }
}
