//! The additive Fourier transform of Lin, Chung and Han on whole shares: over GF(2^8), and on x86 over GF(2^16).
//!
//! Byte `j` of share `i` is the value of polynomial `j` at the field element `offset + i`. In a
//! Cantor basis the twiddle factor of the block at `offset` is `offset` over half the block's length.
//!
//! It recurses depth first, so that all but the top layers run on tiles that fit the first-level
//! cache, and does two layers in each pass.

#[cfg(target_arch = "x86_64")]
mod gfni;
mod portable;
#[cfg(target_arch = "x86_64")]
mod wide;
#[cfg(target_arch = "x86_64")]
mod wide_shuffles;
#[cfg(target_arch = "x86_64")]
mod x86;

use super::{
    pairs,
    select::{Kernels, Multiply},
};

pub(crate) type Symbols = [u8; 512];

/// `N` bytes of field elements.
///
/// # Safety
/// Every method needs the type's instruction set, and must be inlined into a function that enables it.
trait Vector<const N: usize>: Copy {
    /// A constant, made ready to multiply by.
    type Factor: Copy;
    unsafe fn factor(constant: usize) -> Self::Factor;
    unsafe fn load(bytes: &[u8; N]) -> Self;
    unsafe fn store(self) -> [u8; N];
    unsafe fn add(self, other: Self) -> Self;
    unsafe fn times(self, factor: &Self::Factor) -> Self;
}

/// One sweep over a block of shares.
#[derive(Clone, Copy)]
enum Pass {
    Scale(usize),
    /// One layer, between the two halves.
    Halves {
        inverse: bool,
        twiddle: usize,
    },
    /// Two layers, among the four quarters. `twiddle` is the upper layer's; the lower one's follow from it.
    Quarters {
        inverse: bool,
        twiddle: usize,
    },
}

#[inline(always)]
unsafe fn butterfly<const N: usize, V: Vector<N>, const INVERSE: bool>(
    a: V,
    b: V,
    twiddle: Option<&V::Factor>,
) -> (V, V) {
    // SAFETY: the caller has `V`'s instruction set.
    unsafe {
        match twiddle {
            None => (a, b.add(a)),
            Some(factor) if INVERSE => (a.add(b.add(a).times(factor)), b.add(a)),
            Some(factor) => {
                let a = a.add(b.times(factor));
                (a, b.add(a))
            }
        }
    }
}

/// `ZERO` says that the twiddle is zero, which saves the multiplications.
#[inline(always)]
unsafe fn halves<const N: usize, V: Vector<N>, const INVERSE: bool, const ZERO: bool>(
    block: &mut [[u8; N]],
    twiddle: usize,
) {
    let (low, high) = block.split_at_mut(block.len() / 2);
    // SAFETY: the caller has `V`'s instruction set.
    unsafe {
        let factor = V::factor(twiddle);
        for (low, high) in pairs(low, high) {
            let (a, b) = butterfly::<N, V, INVERSE>(V::load(low), V::load(high), (!ZERO).then_some(&factor));
            (*low, *high) = (a.store(), b.store());
        }
    }
}

#[inline(always)]
unsafe fn quarters<const N: usize, V: Vector<N>, const INVERSE: bool, const ZERO: bool>(
    block: &mut [[u8; N]],
    twiddle: usize,
) {
    let (low, high) = block.split_at_mut(block.len() / 2);
    let ((first, second), (third, fourth)) = (low.split_at_mut(low.len() / 2), high.split_at_mut(high.len() / 2));
    // SAFETY: the caller has `V`'s instruction set.
    unsafe {
        let (upper, left, right) = (V::factor(twiddle), V::factor(2 * twiddle), V::factor(2 * twiddle + 2));
        let (upper, left, right) = ((!ZERO).then_some(&upper), (!ZERO).then_some(&left), Some(&right));
        for ((first, second), (third, fourth)) in pairs(pairs(first, second), pairs(third, fourth)) {
            let (mut a, mut b, mut c, mut d) = (V::load(first), V::load(second), V::load(third), V::load(fourth));
            if INVERSE {
                ((a, b), (c, d)) = (butterfly::<N, V, true>(a, b, left), butterfly::<N, V, true>(c, d, right));
            }
            ((a, c), (b, d)) = (butterfly::<N, V, INVERSE>(a, c, upper), butterfly::<N, V, INVERSE>(b, d, upper));
            if !INVERSE {
                ((a, b), (c, d)) = (butterfly::<N, V, false>(a, b, left), butterfly::<N, V, false>(c, d, right));
            }
            (*first, *second, *third, *fourth) = (a.store(), b.store(), c.store(), d.store());
        }
    }
}

#[inline(always)]
unsafe fn sweep<const N: usize, V: Vector<N>>(shares: &mut [Symbols], pass: Pass) {
    let block = shares.as_flattened_mut().as_chunks_mut::<N>().0;
    // SAFETY: the caller has `V`'s instruction set.
    unsafe {
        match pass {
            Pass::Scale(constant) => {
                let factor = V::factor(constant);
                for bytes in block {
                    *bytes = V::load(bytes).times(&factor).store();
                }
            }
            Pass::Halves { twiddle: 0, .. } => halves::<N, V, true, true>(block, 0),
            Pass::Halves { inverse: true, twiddle } => halves::<N, V, true, false>(block, twiddle),
            Pass::Halves { inverse: false, twiddle } => halves::<N, V, false, false>(block, twiddle),
            Pass::Quarters { inverse: true, twiddle: 0 } => quarters::<N, V, true, true>(block, 0),
            Pass::Quarters { inverse: false, twiddle: 0 } => quarters::<N, V, false, true>(block, 0),
            Pass::Quarters { inverse: true, twiddle } => quarters::<N, V, true, false>(block, twiddle),
            Pass::Quarters { inverse: false, twiddle } => quarters::<N, V, false, false>(block, twiddle),
        }
    }
}

fn transform(shares: &mut [Symbols], offset: usize, inverse: bool, run: &impl Fn(&mut [Symbols], Pass)) {
    if shares.len() < 2 {
        return;
    }
    let twiddle = 2 * offset / shares.len();
    let (pass, part) = match shares.len().ilog2() % 2 {
        1 => (Pass::Halves { inverse, twiddle }, shares.len() / 2),
        _ => (Pass::Quarters { inverse, twiddle }, shares.len() / 4),
    };
    if !inverse {
        run(shares, pass);
    }
    if part > 1 {
        shares.chunks_mut(part).enumerate().for_each(|(i, shares)| transform(shares, offset + i * part, inverse, run));
    }
    if inverse {
        run(shares, pass);
    }
}

/// The transform over GF(2^16), for up to 1,024 points. Only [`Kernels::wide`] makes one.
#[derive(Clone, Copy)]
pub(crate) struct Wide(unsafe fn(&mut [Symbols], Pass));

impl Wide {
    fn run(self, shares: &mut [Symbols], pass: Pass) {
        // SAFETY: it was made from `Kernels` that name the function's instructions.
        unsafe { self.0(shares, pass) }
    }

    pub(crate) fn interpolate(self, shares: &mut [Symbols], offset: usize) {
        transform(shares, offset, true, &|shares, pass| self.run(shares, pass));
    }

    pub(crate) fn evaluate(self, shares: &mut [Symbols], offset: usize) {
        transform(shares, offset, false, &|shares, pass| self.run(shares, pass));
    }
}

impl Kernels {
    /// `None` at the portable level, which leaves it to reed-solomon-simd.
    pub(crate) fn wide(self) -> Option<Wide> {
        match self.multiply() {
            #[cfg(target_arch = "x86_64")]
            Multiply::Avx2 | Multiply::Avx512 => Some(Wide(wide_shuffles::sweep_avx2)),
            #[cfg(target_arch = "x86_64")]
            Multiply::Avx2Gfni => Some(Wide(wide::sweep_avx2)),
            #[cfg(target_arch = "x86_64")]
            Multiply::Avx512Gfni => Some(Wide(wide::sweep_avx512)),
            _ => None,
        }
    }

    fn run(self, shares: &mut [Symbols], pass: Pass) {
        // SAFETY: `self` names only instructions that this CPU has, and the portable kernel needs none.
        unsafe {
            match self.multiply() {
                #[cfg(target_arch = "x86_64")]
                Multiply::Avx2 => x86::sweep_avx2(shares, pass),
                #[cfg(target_arch = "x86_64")]
                Multiply::Avx512 => x86::sweep_avx512(shares, pass),
                #[cfg(target_arch = "x86_64")]
                Multiply::Avx2Gfni => gfni::sweep_avx2(shares, pass),
                #[cfg(target_arch = "x86_64")]
                Multiply::Avx512Gfni => gfni::sweep_avx512(shares, pass),
                _ => sweep::<16, portable::Bytes>(shares, pass),
            }
        }
    }

    /// Turns values at `offset..` into coefficients. The length is a power of two that divides `offset`.
    pub(crate) fn interpolate(self, shares: &mut [Symbols], offset: usize) {
        transform(shares, offset, true, &|shares, pass| self.run(shares, pass));
    }

    /// Turns coefficients into values at `offset..`: the inverse of [`Self::interpolate`].
    pub(crate) fn evaluate(self, shares: &mut [Symbols], offset: usize) {
        transform(shares, offset, false, &|shares, pass| self.run(shares, pass));
    }

    pub(crate) fn scale(self, share: &mut Symbols, constant: u8) {
        self.run(std::slice::from_mut(share), Pass::Scale(constant.into()));
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngCore, SeedableRng, rngs::StdRng};
    use reed_solomon_simd::engine::{Engine, Naive, ShardsRefMut};

    use super::*;
    use crate::kernel::{gf256::mul, select::levels};

    /// The plain twin: one layer at a time, one byte at a time.
    fn plain_evaluate(shares: &mut [Symbols], offset: usize) {
        let half = shares.len() / 2;
        if half > 0 {
            let (low, high) = shares.split_at_mut(half);
            for (a, b) in low.as_flattened_mut().iter_mut().zip(high.as_flattened_mut()) {
                *a ^= mul(*b, (offset / half) as u8);
                *b ^= *a;
            }
            plain_evaluate(low, offset);
            plain_evaluate(high, offset + half);
        }
    }

    #[test]
    fn every_level_transforms_as_the_plain_twin_does() {
        for (size, offset) in
            (0..=8).map(|bits| 1 << bits).flat_map(|size| [0, size % 256, 256 - size].map(|offset| (size, offset)))
        {
            let mut coefficients = vec![[0; 512]; size];
            StdRng::seed_from_u64((size + offset) as u64).fill_bytes(coefficients.as_flattened_mut());
            let mut values = coefficients.clone();
            plain_evaluate(&mut values, offset);
            for (name, kernels) in levels() {
                let mut shares = coefficients.clone();
                kernels.evaluate(&mut shares, offset);
                assert!(shares == values, "{name}: {size} at {offset}");
                kernels.interpolate(&mut shares, offset);
                assert!(shares == coefficients, "{name}: {size} at {offset}");
            }
        }
    }

    #[test]
    fn every_level_transforms_wide_symbols_as_the_plain_engine_does() {
        for (size, offset) in [(2, 2), (256, 0), (256, 256), (512, 0), (512, 512), (1024, 0)] {
            let mut coefficients = vec![[0; 512]; size];
            StdRng::seed_from_u64((size + offset) as u64).fill_bytes(coefficients.as_flattened_mut());
            let mut values = coefficients.clone();
            let mut shards = ShardsRefMut::new(size, 8, values.as_flattened_mut().as_chunks_mut().0);
            Naive::new().fft(&mut shards, 0, size, size, offset);
            for (name, kernels) in levels() {
                assert!(kernels.wide().is_some() || name == "portable");
                let (Some(wide), mut shares) = (kernels.wide(), coefficients.clone()) else { continue };
                wide.evaluate(&mut shares, offset);
                assert!(shares == values, "{name}: {size} at {offset}");
                wide.interpolate(&mut shares, offset);
                assert!(shares == coefficients, "{name}: {size} at {offset}");
            }
        }
    }

    #[test]
    fn every_level_gives_every_product() {
        for ((name, kernels), constant) in
            levels().into_iter().flat_map(|level| (0..=255).map(move |constant| (level, constant)))
        {
            let mut share: Symbols = std::array::from_fn(|i| i as u8);
            kernels.scale(&mut share, constant);
            assert_eq!(share, std::array::from_fn(|i| mul(i as u8, constant)), "{name}");
        }
    }
}
