//! How long after its last sample a zone is decoded, by the wall clock.

use std::time::Duration;

use serde::{Deserialize, Serialize};

const STEP_US: u32 = 10;
/// The last also takes all that are later.
const STEPS: usize = 10_000;

/// From the radio's handing over a zone's last sample to that zone's result, in microseconds. It
/// means something only in real time, since an unpaced radio runs ahead.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct DecodeLatency {
    /// The median.
    pub p50: u32,
    /// The 99.9th percentile.
    pub p999: u32,
}

pub(crate) struct Latencies(Vec<u64>);

impl Latencies {
    pub(crate) fn new() -> Self {
        Self(vec![0; STEPS])
    }

    pub(crate) fn add(&mut self, latency: Duration) {
        self.0[(latency.as_micros() / u128::from(STEP_US)).min(STEPS as u128 - 1) as usize] += 1;
    }

    /// `None` if no zone was read.
    pub(crate) fn summary(&self) -> Option<DecodeLatency> {
        let total: u64 = self.0.iter().sum();
        let percentile = |thousandths: u64| {
            let mut seen = 0;
            let step = self.0.iter().position(|count| {
                seen += count;
                seen > 0 && 1000 * seen >= thousandths * total
            })?;
            Some((step as u32 + 1) * STEP_US)
        };
        Some(DecodeLatency { p50: percentile(500)?, p999: percentile(999)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_round_up_to_a_step() {
        let mut latencies = Latencies::new();
        assert!(latencies.summary().is_none());
        (0..2000).for_each(|us| latencies.add(Duration::from_micros(us)));
        let DecodeLatency { p50, p999 } = latencies.summary().unwrap();
        assert_eq!([p50, p999], [1000, 2000]);
    }
}
