//! Tasks and time, from tokio.

use std::time::SystemTime;

pub(crate) use tokio::{
    spawn,
    task::{JoinHandle, JoinSet, spawn_blocking, yield_now},
    time::{Instant, sleep, sleep_until, timeout, timeout_at},
};

pub(crate) fn wall_clock() -> SystemTime {
    SystemTime::now()
}
