//! Timing work, and rounding the figures.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

/// Durations, to take percentiles of.
#[derive(Default)]
pub(super) struct Times(pub(super) Vec<Duration>);

impl Times {
    pub(super) fn time<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.0.push(start.elapsed());
        result
    }

    /// In milliseconds. Null if nothing was timed.
    pub(super) fn percentile(&mut self, percent: usize) -> Value {
        self.0.sort();
        let at = (self.0.len() * percent / 100).min(self.0.len().saturating_sub(1));
        json!(self.0.get(at).map(|time| rounded(time.as_secs_f64() * 1e3)))
    }
}

pub(super) fn rounded(figure: f64) -> f64 {
    (figure * 1e3).round() / 1e3
}
