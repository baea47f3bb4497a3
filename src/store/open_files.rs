//! The process's limit on open files, and who gets how much of it.
//!
//! The stores are the lowest layer that opens any. Each user of a share also has a limit of its own.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Far more than all of our own limits add up to.
const ENOUGH: u64 = 65_536;
/// More than the stores, the peers and a node's metrics can use together.
const FOR_ALL_BUT_THE_DATA_PORT: u64 = 2048;
/// The stores, the peers and the sampling get half of the files, and so many at the least.
const KEPT_FROM_THE_API: u64 = 128;

/// Takes what the hard limit allows. The shares follow the result.
pub(crate) fn raise_limit() {
    let limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.map_or(ENOUGH, |hard| hard.min(ENOUGH));
    if limit.current.is_some_and(|soft| soft < wanted) {
        // A sandbox may refuse, and then the old limit serves.
        _ = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit });
    }
}

/// How many files each part may hold open.
pub(crate) struct Shares {
    pub(crate) each_store: u64,
    pub(crate) peers: u64,
    /// A sampler's API, or a node's metrics.
    pub(crate) api: u64,
    pub(crate) data_port: u64,
}

impl Shares {
    pub(crate) fn now() -> Self {
        Self::of(getrlimit(Resource::Nofile).current.unwrap_or(u32::MAX.into()))
    }

    pub(crate) fn of(files: u64) -> Self {
        Self {
            each_store: files / 4,
            peers: files / 8,
            api: files.saturating_sub(KEPT_FROM_THE_API.max(files.div_ceil(2))),
            data_port: files.saturating_sub(FOR_ALL_BUT_THE_DATA_PORT).max(files / 4),
        }
    }
}
