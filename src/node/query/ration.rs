//! A budget for costly queries.
//!
//! All queries reach the node over one socket, in order, so a flood of large answers would keep
//! every sample waiting and take the cores from consensus. Small queries are never refused.

use std::time::Instant;

use parking_lot::Mutex;

use super::{Result, refusal};
use crate::{
    chain::{QueryCode, allowance::Allowance},
    da::SHARE_SIZE,
};

/// A query that reads up to this many shares is small.
const SMALL_SHARES: usize = 512;
/// Bytes read for large queries and sent in large answers, together.
const BYTES_PER_SECOND: f64 = (32 << 20) as f64;
const BURST_BYTES: f64 = (32 << 20) as f64;

/// `None` refuses nothing.
pub(super) struct Ration(Option<(Instant, Mutex<Allowance>)>);

impl Ration {
    pub(super) fn new(limited: bool) -> Self {
        Self(limited.then(|| (Instant::now(), Mutex::new(Allowance::new(BYTES_PER_SECOND, BURST_BYTES)))))
    }

    /// Call before reading this many shares.
    pub(super) fn draw(&self, shares: usize) -> Result<()> {
        match &self.0 {
            Some((start, allowance))
                if shares > SMALL_SHARES
                    && !allowance.lock().try_spend((shares * SHARE_SIZE) as f64, start.elapsed()) =>
            {
                Err(refusal(QueryCode::Busy, "this node has spent its budget for large answers; ask again shortly"))
            }
            _ => Ok(()),
        }
    }

    /// CometBFT's own work grows with the answer, which as JSON is several times the shares.
    pub(super) fn charge_for_sending(&self, bytes: usize) {
        if let Some((_, allowance)) = self.0.as_ref().filter(|_| bytes > 4 * SMALL_SHARES * SHARE_SIZE) {
            allowance.lock().spend(bytes as f64);
        }
    }
}
