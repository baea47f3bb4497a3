//! Tasks and time, on JavaScript's event loop.

use std::{
    convert::Infallible,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use n0_future::time::Timeout;
pub(crate) use n0_future::{
    future::yield_now,
    task::{JoinHandle, JoinSet, spawn},
    time::{Instant, sleep, sleep_until, timeout},
};

pub(crate) fn timeout_at<F: Future>(deadline: Instant, work: F) -> Timeout<F> {
    timeout(deadline.saturating_duration_since(Instant::now()), work)
}

/// There is one thread, which is not the page's.
pub(crate) async fn spawn_blocking<T>(work: impl FnOnce() -> T) -> Result<T, Infallible> {
    Ok(work())
}

pub(crate) fn wall_clock() -> SystemTime {
    UNIX_EPOCH + Duration::from_millis(js_sys::Date::now() as u64)
}
