//! Real time, on a clock that the processes of one machine share.

use std::time::Duration;

use hoplab_channel::Oscillator;
use rustix::time::{ClockId, clock_gettime};

/// How far a sender may fall behind the wall clock before it counts as silent.
pub(super) const PATIENCE_S: f64 = 0.1;

/// How far a reader may fall behind the wall clock before it loses samples.
pub(super) const BACKLOG_S: f64 = 0.3;

pub(super) fn now_s() -> f64 {
    let now = clock_gettime(ClockId::Monotonic);
    now.tv_sec as f64 + now.tv_nsec as f64 * 1e-9
}

/// Ties one station's sample count to the wall clock.
#[derive(Clone, Copy)]
pub struct WallClock {
    start_s: f64,
    sample_rate: f64,
    speed: f64,
    /// Whether the clock stands in for every mark, so that nobody is waited for.
    pub(super) is_hardware: bool,
}

impl WallClock {
    pub(super) fn new(oscillator: Oscillator, nominal_rate: f64) -> Self {
        let sample_rate = nominal_rate * oscillator.speed();
        Self { start_s: oscillator.start_s, sample_rate, speed: 1.0, is_hardware: false }
    }

    pub(super) fn hardware(oscillator: Oscillator, nominal_rate: f64, speed: f64) -> Self {
        Self { speed, is_hardware: true, ..Self::new(oscillator, nominal_rate) }
    }

    /// The sample that is on the air now.
    pub fn current_sample(&self) -> u64 {
        ((now_s() * self.speed - self.start_s) * self.sample_rate) as u64
    }

    /// How long ago `sample` was due. Negative if it is yet to come.
    pub(super) fn age_s(&self, sample: u64) -> f64 {
        now_s() * self.speed - self.start_s - sample as f64 / self.sample_rate
    }

    /// How much longer `sample` is worth waiting for.
    pub(super) fn patience(&self, sample: u64) -> Option<Duration> {
        let patience_s = if self.is_hardware { 0.0 } else { PATIENCE_S };
        Duration::try_from_secs_f64(patience_s - self.age_s(sample)).ok()
    }
}
