//! How often each of some times occurred.

use std::collections::BTreeMap;

/// Times in microseconds. Each is counted under its first four digits, rounded up, so that memory
/// stays flat however many there are. The mean and the longest are exact.
#[derive(Clone, Debug, Default)]
pub(crate) struct Distribution {
    counts: BTreeMap<i64, u64>,
    count: u64,
    sum_us: i128,
    longest_us: i64,
}

impl Distribution {
    pub(crate) fn add(&mut self, time_us: i64) {
        let step = 10_u64.pow(time_us.max(1).ilog10().saturating_sub(3));
        self.add_under((time_us.max(0) as u64).next_multiple_of(step) as i64, time_us);
    }

    /// For times that take only a few values, since they start and end with zones.
    pub(crate) fn add_exactly(&mut self, time_us: i64) {
        self.add_under(time_us, time_us);
    }

    fn add_under(&mut self, bin_us: i64, time_us: i64) {
        *self.counts.entry(bin_us).or_default() += 1;
        (self.count, self.sum_us) = (self.count + 1, self.sum_us + i128::from(time_us));
        self.longest_us = self.longest_us.max(time_us);
    }

    /// Each time in milliseconds with its count, the shortest first.
    pub(crate) fn bins_ms(&self) -> impl Iterator<Item = (f64, u64)> {
        self.counts
            .iter()
            .map(|(&bin_us, &count)| (bin_us.min(self.longest_us) as f64 / 1e3, count))
    }

    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    pub(crate) fn mean_ms(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum_us as f64 / self.count as f64 / 1e3)
    }

    /// The least time that so many in a thousand do not exceed.
    pub(crate) fn quantile_ms(&self, per_mille: u64) -> Option<f64> {
        let mut running = 0;
        let is_reached = |&(_, count): &(f64, u64)| {
            running += count;
            1000 * running >= per_mille * self.count
        };
        self.bins_ms().find(is_reached).map(|(time_ms, _)| time_ms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_at_most_a_thousandth_too_long() {
        let mut times = Distribution::default();
        (1..=1_000_000).for_each(|step| times.add(7 * step));
        assert!(times.counts.len() < 30_000);
        assert_eq!((times.mean_ms(), times.quantile_ms(1000)), (Some(3500.0035), Some(7000.0)));
        for per_mille in [1, 15, 500, 999] {
            let ratio = times.quantile_ms(per_mille).unwrap() / (7.0 * per_mille as f64);
            assert!((1.0..1.001).contains(&ratio), "{ratio}");
        }
    }
}
