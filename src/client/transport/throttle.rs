//! Keeping to a server's rate limit, which is learnt from its refusals.

use std::time::Duration;

use parking_lot::Mutex;

use crate::client::platform::tasks::{Instant, sleep_until, timeout_at, wall_clock};

/// The pause after a refusal that names none, and the longest that one can name.
const PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// Each refusal widens the gap between requests by half, within these. Each answer narrows it by a hundredth.
const FIRST_GAP: Duration = Duration::from_millis(100);
const WIDEST_GAP: Duration = Duration::from_secs(2);
const NO_GAP: Duration = Duration::from_millis(2);

#[derive(Default)]
struct State {
    gap: Duration,
    paused_until: Option<Instant>,
    last_sent: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Throttle {
    state: Mutex<State>,
    /// Fair, so that no request waits for good.
    queue: tokio::sync::Mutex<()>,
}

/// A `Retry-After` is a number of seconds, or a date.
fn pause(retry_after: &str) -> Option<Duration> {
    let until_date = || httpdate::parse_http_date(retry_after).ok()?.duration_since(wall_clock()).ok();
    retry_after.trim().parse().ok().map(Duration::from_secs).or_else(until_date)
}

impl Throttle {
    /// Zero unless the server has lately refused a request.
    pub(super) fn gap(&self) -> Duration {
        self.state.lock().gap
    }

    /// When the next request may go, if that is not now.
    fn closed_until(&self) -> Option<Instant> {
        let state = self.state.lock();
        state.paused_until.max(state.last_sent.map(|sent| sent + state.gap)).filter(|&until| until > Instant::now())
    }

    /// Waits until a request may go. Returns false, as soon as it is known, if that is after the deadline.
    pub(super) async fn turn(&self, deadline: Instant) -> bool {
        let Ok(_first) = timeout_at(deadline, self.queue.lock()).await else { return false };
        while let Some(until) = self.closed_until() {
            if until > deadline {
                return false;
            }
            sleep_until(until).await;
        }
        self.state.lock().last_sent = Some(Instant::now());
        true
    }

    pub(super) fn answered(&self) {
        let mut state = self.state.lock();
        state.gap = if state.gap > NO_GAP { state.gap.mul_f64(0.99) } else { Duration::ZERO };
    }

    /// Returns whether the limit is news: no request was being held back.
    pub(super) fn refused(&self, retry_after: Option<&str>) -> bool {
        let (mut state, now) = (self.state.lock(), Instant::now());
        let is_news = state.gap.is_zero();
        // Requests that were on their way together count once.
        if state.paused_until.is_none_or(|until| until <= now) {
            state.gap = state.gap.mul_f64(1.5).clamp(FIRST_GAP, WIDEST_GAP);
        }
        let pause = retry_after.and_then(pause).unwrap_or(PAUSE).clamp(FIRST_GAP, LONGEST_PAUSE);
        state.paused_until = state.paused_until.max(Some(now + pause));
        is_news
    }
}
