//! SHA-256 on the CPU's own instructions, with several streams interleaved to hide their latency.

use std::arch::x86_64::*;

use super::{Block, ROUND_CONSTANTS, State};
use crate::kernel::pairs;

const STREAMS: usize = 4;

#[target_feature(enable = "sha,sse4.1")]
pub(super) fn compress(states: &mut [State], inputs: &[&[Block]], count: usize) {
    let ((groups, states), (group_inputs, inputs)) = (states.as_chunks_mut::<STREAMS>(), inputs.as_chunks());
    pairs(groups, group_inputs).for_each(|(states, inputs)| streams(states, inputs, count));
    let ((twos, states), (two_inputs, inputs)) = (states.as_chunks_mut::<2>(), inputs.as_chunks());
    pairs(twos, two_inputs).for_each(|(states, inputs)| streams(states, inputs, count));
    if let ([state], [input]) = (states, inputs) {
        sha2::block_api::compress256(state, &input[..count]);
    }
}

/// A hash under way. The instructions want the state as the words (A, B, E, F) and (C, D, G, H), highest first.
#[derive(Clone, Copy)]
struct Stream {
    abef: __m128i,
    cdgh: __m128i,
    /// The last sixteen words of the message schedule.
    words: [__m128i; 4],
}

#[inline]
#[target_feature(enable = "sha,sse4.1")]
fn load<T>(four_words: &[T]) -> __m128i {
    assert!(size_of_val(four_words) >= 16);
    // SAFETY: the slice has 16 bytes, and the load needs no alignment.
    unsafe { _mm_loadu_si128(four_words.as_ptr().cast()) }
}

/// Rounds `4 * step` to `4 * step + 3` of every stream, where `step % 4` is `SLOT`.
#[inline]
#[target_feature(enable = "sha,sse4.1")]
fn four_rounds<const N: usize, const SLOT: usize, const EXTEND: bool>(streams: &mut [Stream; N], constants: &[u32]) {
    let constants = load(&constants[4 * SLOT..]);
    for stream in streams {
        let (oldest, second) = (stream.words[SLOT], stream.words[(SLOT + 1) % 4]);
        let (third, newest) = (stream.words[(SLOT + 2) % 4], stream.words[(SLOT + 3) % 4]);
        if EXTEND {
            let partial = _mm_add_epi32(_mm_sha256msg1_epu32(oldest, second), _mm_alignr_epi8::<4>(newest, third));
            stream.words[SLOT] = _mm_sha256msg2_epu32(partial, newest);
        }
        let input = _mm_add_epi32(stream.words[SLOT], constants);
        stream.cdgh = _mm_sha256rnds2_epu32(stream.cdgh, stream.abef, input);
        stream.abef = _mm_sha256rnds2_epu32(stream.abef, stream.cdgh, _mm_shuffle_epi32::<0x0E>(input));
    }
}

#[inline]
#[target_feature(enable = "sha,sse4.1")]
fn sixteen_rounds<const N: usize, const EXTEND: bool>(streams: &mut [Stream; N], constants: &[u32]) {
    four_rounds::<N, 0, EXTEND>(streams, constants);
    four_rounds::<N, 1, EXTEND>(streams, constants);
    four_rounds::<N, 2, EXTEND>(streams, constants);
    four_rounds::<N, 3, EXTEND>(streams, constants);
}

#[target_feature(enable = "sha,sse4.1")]
fn streams<const N: usize>(states: &mut [State; N], inputs: &[&[Block]; N], count: usize) {
    let big_endian = _mm_set_epi64x(0x0C0D_0E0F_0809_0A0B, 0x0405_0607_0001_0203);
    let mut streams = [Stream { abef: big_endian, cdgh: big_endian, words: [big_endian; 4] }; N];
    for (stream, state) in pairs(&mut streams, &*states) {
        let (dcba, hgfe) = (_mm_shuffle_epi32::<0x1B>(load(&state[..4])), _mm_shuffle_epi32::<0x1B>(load(&state[4..])));
        (stream.abef, stream.cdgh) = (_mm_unpackhi_epi64(hgfe, dcba), _mm_unpacklo_epi64(hgfe, dcba));
    }
    for block in 0..count {
        let before = streams;
        for (stream, input) in pairs(&mut streams, inputs) {
            for (slot, words) in stream.words.iter_mut().enumerate() {
                *words = _mm_shuffle_epi8(load(&input[block][16 * slot..]), big_endian);
            }
        }
        sixteen_rounds::<N, false>(&mut streams, &ROUND_CONSTANTS[..16]);
        for constants in ROUND_CONSTANTS[16..].as_chunks::<16>().0 {
            sixteen_rounds::<N, true>(&mut streams, constants);
        }
        for (stream, before) in pairs(&mut streams, before) {
            (stream.abef, stream.cdgh) =
                (_mm_add_epi32(stream.abef, before.abef), _mm_add_epi32(stream.cdgh, before.cdgh));
        }
    }
    for (stream, state) in pairs(&streams, states) {
        let abcd = _mm_shuffle_epi32::<0x1B>(_mm_unpackhi_epi64(stream.cdgh, stream.abef));
        let efgh = _mm_shuffle_epi32::<0x1B>(_mm_unpacklo_epi64(stream.cdgh, stream.abef));
        // SAFETY: both are 32 bytes of plain integers.
        *state = unsafe { std::mem::transmute::<[__m128i; 2], State>([abcd, efgh]) };
    }
}
