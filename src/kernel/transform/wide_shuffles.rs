//! Multiplication by a constant in GF(2^16) without GFNI: a table shuffle from each nibble to each byte of the product.
//!
//! In a Cantor basis the elements below 256 are a subfield. Most twiddle factors lie in it, and then a low byte
//! adds nothing to the high one, which saves two of the eight shuffles.
//!
//! SAFETY, throughout: the callers of [`Vector`]'s methods have the instruction set, and a vector is plain bytes.

use std::{arch::x86_64::*, array, mem::transmute, sync::LazyLock};

use super::{
    Pass, Symbols, Vector, sweep,
    wide::{TWIDDLES, mul},
};

const SUBFIELD: usize = 256;

/// For each constant and each byte of a factor: the tables of its two nibbles for the low byte, and for the high one.
type Tables = [[[[u8; 16]; 2]; 2]; 2];

static TABLES: LazyLock<Vec<Tables>> = LazyLock::new(|| {
    let table = |constant, shift: usize, to: usize| {
        array::from_fn(|nibble| mul(constant, (nibble as u16) << shift).to_le_bytes()[to])
    };
    let all = |constant| {
        array::from_fn(|from| array::from_fn(|to| array::from_fn(|half| table(constant, 8 * from + 4 * half, to))))
    };
    (0..TWIDDLES).map(all).collect()
});

/// The low bytes, and the high bytes. `SMALL` says that every factor is in the subfield.
#[derive(Clone, Copy)]
struct Pair<const SMALL: bool>([__m256i; 2]);

impl<const SMALL: bool> Vector<64> for Pair<SMALL> {
    type Factor = &'static Tables;

    #[inline(always)]
    unsafe fn factor(constant: usize) -> Self::Factor {
        &TABLES[constant]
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
        unsafe { Self([self.0[0].add(other.0[0]), self.0[1].add(other.0[1])]) }
    }
    #[inline(always)]
    unsafe fn times(self, [from_low, from_high]: &Self::Factor) -> Self {
        let [low, high] = self.0;
        unsafe {
            let upper = through(high, &from_high[1]);
            let upper = if SMALL { upper } else { upper.add(through(low, &from_low[1])) };
            Self([through(low, &from_low[0]).add(through(high, &from_high[0])), upper])
        }
    }
}

#[inline(always)]
unsafe fn through(bytes: __m256i, tables: &[[u8; 16]; 2]) -> __m256i {
    unsafe {
        let [low, high] = transmute::<[[u8; 16]; 2], [__m128i; 2]>(*tables);
        bytes.times(&[_mm256_broadcastsi128_si256(low), _mm256_broadcastsi128_si256(high)])
    }
}

#[target_feature(enable = "avx2")]
pub(super) fn sweep_avx2(shares: &mut [Symbols], pass: Pass) {
    let largest = match pass {
        Pass::Scale(constant) | Pass::Halves { twiddle: constant, .. } => constant,
        Pass::Quarters { twiddle, .. } => 2 * twiddle + 2,
    };
    unsafe {
        if largest < SUBFIELD { sweep::<64, Pair<true>>(shares, pass) } else { sweep::<64, Pair<false>>(shares, pass) }
    }
}
