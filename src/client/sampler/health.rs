//! Whether a sampler can be relied on just now.

use std::time::{Duration, Instant};

use super::{handle::Sampler, reports::SamplerStatus};

/// The servers are asked why the head is old no more often than this.
const ASK_EVERY: Duration = Duration::from_secs(2);

impl Sampler {
    async fn staleness(&self) -> Option<String> {
        let view = self.0.view();
        if let Some(most) = self.0.options.max_head_age {
            let age = view.head_age().filter(|age| *age > most)?.as_secs();
            return Some(format!(
                "block {}, the newest, is {age} s old, which is over --max-head-age",
                view.head_height()
            ));
        }
        let (mut kept, height) = (self.0.staleness.lock().await, view.head_height());
        if kept.as_ref().is_none_or(|(asked, then, _)| asked.elapsed() > ASK_EVERY || *then != height) {
            let staleness = view.staleness().await;
            *kept = Some((Instant::now(), height, staleness));
        }
        kept.as_ref()?.2.clone()
    }

    /// The status, in which an old head is a problem too, and why the sampler is not healthy, if it is not.
    pub(crate) async fn examine(&self) -> (SamplerStatus, Option<String>) {
        let mut status = self.status();
        if status.problem.is_none() && status.invalid_from.is_none() {
            status.problem = self.staleness().await;
        }
        let fraud = status.invalid_from.map(|height| format!("block {height} is proved fraudulent"));
        let withheld =
            (status.unavailable > 0).then(|| format!("blocks that are not available: {}", status.unavailable));
        let behind = status.catching_up.then(|| format!("it is catching up, with {} heights to go", status.pending));
        let ailment = fraud.or(status.problem.clone()).or(withheld).or(behind);
        (status, ailment)
    }
}
