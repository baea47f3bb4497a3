//! A token bucket, told the time by its caller.

use std::time::Duration;

#[derive(Debug, Clone)]
pub(crate) struct Allowance {
    per_second: f64,
    burst: f64,
    left: f64,
    as_of: Duration,
}

impl Allowance {
    pub(crate) fn new(per_second: f64, burst: f64) -> Self {
        Self { per_second, burst, left: burst, as_of: Duration::ZERO }
    }

    /// Spends `cost` if anything is left at `now`. It may go into debt, which must be earned back first.
    pub(crate) fn try_spend(&mut self, cost: f64, now: Duration) -> bool {
        self.left = self.burst.min(self.left + now.saturating_sub(self.as_of).as_secs_f64() * self.per_second);
        self.as_of = now;
        let allowed = self.left > 0.0;
        if allowed {
            self.spend(cost);
        }
        allowed
    }

    /// For a cost that is known only afterwards.
    pub(crate) fn spend(&mut self, cost: f64) {
        self.left -= cost;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_allowed_and_debt_is_earned_back() {
        let (mut allowance, at) = (Allowance::new(1.0, 2.0), Duration::from_secs);
        let spent = [(1.0, 100), (5.0, 100), (1.0, 100), (1.0, 104), (1.0, 105)]
            .map(|(cost, now)| allowance.try_spend(cost, at(now)));
        assert_eq!(spent, [true, true, false, false, true]);
    }
}
