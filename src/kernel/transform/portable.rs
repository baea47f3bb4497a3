//! Multiplication with no tables and no special instructions, in a shape that compilers vectorise on any CPU.

use super::Vector;
use crate::kernel::{gf256, pairs};

#[derive(Clone, Copy)]
pub(super) struct Bytes([u8; 16]);

impl Vector<16> for Bytes {
    /// The constant times each bit, from the highest down.
    type Factor = [[u8; 16]; 8];

    #[inline(always)]
    unsafe fn factor(constant: usize) -> Self::Factor {
        std::array::from_fn(|i| [gf256::product(constant as u8, 0x80 >> i); 16])
    }

    #[inline(always)]
    unsafe fn load(bytes: &[u8; 16]) -> Self {
        Self(*bytes)
    }

    #[inline(always)]
    unsafe fn store(self) -> [u8; 16] {
        self.0
    }

    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i] ^ other.0[i]))
    }

    #[inline(always)]
    unsafe fn times(mut self, factor: &Self::Factor) -> Self {
        let mut product = [0; 16];
        for term in factor {
            for ((sum, byte), term) in pairs(pairs(&mut product, &mut self.0), term) {
                *sum ^= ((*byte as i8) >> 7) as u8 & term;
                *byte <<= 1;
            }
        }
        Self(product)
    }
}
