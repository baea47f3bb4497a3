//! The process's limit on open files.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Far more than all of our own limits add up to.
const ENOUGH: u64 = 65_536;

/// Takes what the hard limit allows. The stores, the peers and the HTTP callers then fit themselves to the result.
pub(in crate::cli) fn raise_limit() {
    let limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.map_or(ENOUGH, |hard| hard.min(ENOUGH));
    if limit.current.is_some_and(|soft| soft < wanted) {
        // A sandbox may refuse, and then the old limit serves.
        _ = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit });
    }
}
