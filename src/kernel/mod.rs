//! The arithmetic that a square's time goes on: SHA-256, and the additive transform.
//!
//! This is the only unsafe code. Each vector kernel has a plain twin that the tests hold it to,
//! and runs only behind a value from [`select`], which has found its instructions on this CPU.

#![allow(unsafe_code)]

pub(crate) mod buffer;
pub(crate) mod gf256;
pub(crate) mod select;
pub(crate) mod sha256;
pub(crate) mod transform;

/// `zip`, for hot loops. The standard one learns its length from a call that only link-time optimisation inlines.
/// In a build without that, the loop is neither unrolled nor vectorised. `array::map` has the same flaw.
#[inline(always)]
pub(crate) fn pairs<A: IntoIterator, B: IntoIterator>(one: A, other: B) -> impl Iterator<Item = (A::Item, B::Item)> {
    let (mut one, mut other) = (one.into_iter(), other.into_iter());
    std::iter::from_fn(
        #[inline(always)]
        move || Some((one.next()?, other.next()?)),
    )
}
