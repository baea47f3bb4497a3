//! The codec that defines the code: plain, slow, and apart from the fast transform.
//!
//! Fraud proofs are judged by it, so that a fault in a fast path cannot convict an honest block.

use std::sync::OnceLock;

use reed_solomon_erasure::ReedSolomon;
use reed_solomon_simd::{
    engine::Naive,
    rate::{HighRateDecoder, HighRateEncoder, RateDecoder, RateEncoder},
};

use super::{SHARE_SIZE, Share, codec::NARROW_LIMIT};
use crate::kernel::gf256;

/// With `nth(n) = n`, a systematic Vandermonde code over this field is Leopard's.
struct CantorField;

impl reed_solomon_erasure::Field for CantorField {
    const ORDER: usize = 256;
    type Elem = u8;

    #[inline]
    fn add(a: u8, b: u8) -> u8 {
        a ^ b
    }

    #[inline]
    fn mul(a: u8, b: u8) -> u8 {
        gf256::product(a, b)
    }

    fn div(a: u8, b: u8) -> u8 {
        Self::mul(a, gf256::exp(gf256::GROUP_ORDER - gf256::log(b)))
    }

    fn exp(a: u8, n: usize) -> u8 {
        if a == 0 && n > 0 { 0 } else { gf256::exp(gf256::log(a) * n) }
    }

    fn zero() -> u8 {
        0
    }

    fn one() -> u8 {
        1
    }

    fn nth_internal(n: usize) -> u8 {
        n as u8
    }
}

/// The whole axis through exactly `k` shares at distinct positions, or `None` if they are not that.
pub(crate) fn rebuild(k: usize, known: &[(usize, &Share)]) -> Option<Vec<Share>> {
    let mut axis = vec![([0; SHARE_SIZE], false); 2 * k];
    for &(position, share) in known {
        *axis.get_mut(position)? = (*share, true);
    }
    if known.len() != k || axis.iter().filter(|(_, present)| *present).count() != k {
        return None;
    }
    if k <= NARROW_LIMIT {
        // Making a codec inverts a k×k matrix, so each is kept.
        static CODECS: [OnceLock<Option<ReedSolomon<CantorField>>>; 8] = [const { OnceLock::new() }; 8];
        let codec = CODECS.get(k.checked_ilog2()? as usize)?.get_or_init(|| ReedSolomon::new(k, k).ok());
        codec.as_ref()?.reconstruct(&mut axis).ok()?;
    } else {
        rebuild_wide(k, &mut axis).ok()?;
    }
    Some(axis.into_iter().map(|(share, _)| share).collect())
}

fn rebuild_wide(k: usize, axis: &mut [(Share, bool)]) -> Result<(), reed_solomon_simd::Error> {
    let mut decoder = HighRateDecoder::new(k, k, SHARE_SIZE, Naive::new(), None)?;
    for (position, (share, _)) in axis.iter().enumerate().filter(|(_, (_, present))| *present) {
        match position.checked_sub(k) {
            None => decoder.add_original_shard(position, share)?,
            Some(position) => decoder.add_recovery_shard(position, share)?,
        }
    }
    for (position, share) in decoder.decode()?.restored_original_iter() {
        axis[position].0.copy_from_slice(share);
    }
    let mut encoder = HighRateEncoder::new(k, k, SHARE_SIZE, Naive::new(), None)?;
    axis[..k].iter().try_for_each(|(share, _)| encoder.add_original_shard(share))?;
    for ((share, _), parity) in axis[k..].iter_mut().zip(encoder.encode()?.recovery_iter()) {
        share.copy_from_slice(parity);
    }
    Ok(())
}
