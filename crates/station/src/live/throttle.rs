//! Holds an unpaced run to the wall clock, so that people can watch it.
//!
//! The stations still wait for each other. So on a slow computer the run slows down, where one in
//! real time would lose samples.

use std::time::{Duration, Instant};

/// Shorter sleeps would cost more than they smooth.
const LEAST_SLEEP: Duration = Duration::from_millis(20);
/// A run that has fallen further behind than this does not make up for the rest.
const MOST_BEHIND: Duration = Duration::from_millis(200);

pub(crate) struct Throttle {
    sample_rate: f64,
    /// When sample 0 was due.
    origin: Instant,
}

impl Throttle {
    pub(crate) fn new(sample_rate: f64) -> Self {
        Self { sample_rate, origin: Instant::now() }
    }

    pub(crate) fn wait_for(&mut self, sample: u64) {
        let due = self.origin + Duration::from_secs_f64(sample as f64 / self.sample_rate);
        let now = Instant::now();
        self.origin += (now - due).saturating_sub(MOST_BEHIND);
        if due - now >= LEAST_SLEEP {
            std::thread::sleep(due - now);
        }
    }
}
