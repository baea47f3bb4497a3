//! How much may be on its way to a server at once.
//!
//! CometBFT gives a request ten seconds to arrive, whatever its settings. So what is sent together is kept to what the
//! link has been seen to carry in four.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::client::platform::tasks::Instant;

const AIM: Duration = Duration::from_secs(4);
const FIRST_WINDOW: usize = 1 << 20;
const LEAST_WINDOW: usize = 64 << 10;
/// A short burst says little of what a link sustains.
const MOST_GROWTH: usize = 8;

struct State {
    window: usize,
    in_flight: usize,
    refuses_hex: bool,
}

pub(super) struct Uplink {
    state: Mutex<State>,
    freed: Notify,
}

impl Default for Uplink {
    fn default() -> Self {
        Self { state: State { window: FIRST_WINDOW, in_flight: 0, refuses_hex: false }.into(), freed: Notify::new() }
    }
}

impl Uplink {
    /// Hex is half as long again as base64, and CometBFT reads it twice as fast.
    pub(super) fn suits_hex(&self, transaction_bytes: usize) -> bool {
        let state = self.state.lock();
        !state.refuses_hex && 4 * transaction_bytes <= state.window
    }

    pub(super) fn avoid_hex(&self) {
        self.state.lock().refuses_hex = true;
    }

    /// Waits for room. One upload may always go, whatever its size.
    pub(super) async fn admit(&self, bytes: usize) -> Upload<'_> {
        loop {
            let freed = self.freed.notified();
            {
                let mut state = self.state.lock();
                if state.in_flight == 0 || state.in_flight + bytes <= state.window {
                    state.in_flight += bytes;
                    return Upload { uplink: self, bytes, together: state.in_flight, started: Instant::now() };
                }
            }
            freed.await;
        }
    }
}

pub(super) struct Upload<'a> {
    uplink: &'a Uplink,
    bytes: usize,
    /// With those that were on their way when it started.
    together: usize,
    started: Instant,
}

impl Upload<'_> {
    pub(super) fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// Learns from how long it took. Returns what the link carries in good time, by this upload alone.
    pub(super) fn finish(self, has_arrived: bool) -> usize {
        let carried = (self.together as f64 * AIM.div_duration_f64(self.elapsed())) as usize;
        let carried = if has_arrived { carried } else { carried / 2 }.max(LEAST_WINDOW);
        let mut state = self.uplink.state.lock();
        if self.elapsed() > AIM / 2 {
            state.window = carried;
        } else if has_arrived {
            state.window = state.window.max(carried.min(MOST_GROWTH * self.together));
        }
        carried
    }
}

impl Drop for Upload<'_> {
    fn drop(&mut self) {
        self.uplink.state.lock().in_flight -= self.bytes;
        self.uplink.freed.notify_waiters();
    }
}
