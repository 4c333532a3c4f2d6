//! The time in which traffic arrives.

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::Event;
use hoplab_wire::{Duty, FrameNumber};

/// The frame count has moved against a station's own clock if it differs by more than this.
const JUMP_US: i64 = 1_000_000;

/// Ties the sources' seconds to the network's time, which is in microseconds of the standard's clock.
///
/// Sources start with frame 0, or with their station if that starts much later. Their time goes on
/// when a restarted MR-BS counts its frames anew.
pub(super) struct TrafficClock {
    us_per_second: f64,
    us_per_sample: f64,
    lead_us: i64,
    /// The network's time at the sources' 0.
    origin_us: i64,
    /// The network's time at the station's sample 0, once that is known.
    offset_us: Option<i64>,
}

impl TrafficClock {
    pub(super) fn new(flowgraph: &Flowgraph) -> Self {
        let factor = flowgraph.clock_divider.factor();
        Self {
            us_per_second: 1e6 / f64::from(factor),
            us_per_sample: 1e6 / flowgraph.fft.sample_rate(),
            lead_us: (flowgraph.lead_us / factor).into(),
            origin_us: 0,
            offset_us: None,
        }
    }

    /// The last time at which an SDU can arrive for a zone, which is the next to be sent at `sample`.
    pub(super) fn cutoff_us(&mut self, sample: u64, frame: FrameNumber, duty: &Duty) -> i64 {
        let cutoff_us = Event::time_of(frame, duty.zone().start) - self.lead_us;
        let offset_us = cutoff_us - self.own_us(sample);
        let jump_us = offset_us - self.offset_us.replace(offset_us).unwrap_or(0);
        self.origin_us += if jump_us.abs() > JUMP_US { jump_us } else { 0 };
        cutoff_us
    }

    /// The network's time at a sample, by the last that the station knew of it.
    pub(super) fn guess_us(&self, sample: u64) -> Option<i64> {
        Some(self.own_us(sample) + self.offset_us?)
    }

    fn own_us(&self, sample: u64) -> i64 {
        (sample as f64 * self.us_per_sample) as i64
    }

    pub(super) fn seconds(&self, network_us: i64) -> f64 {
        (network_us - self.origin_us) as f64 / self.us_per_second
    }

    pub(super) fn network_us(&self, seconds: f64) -> i64 {
        self.origin_us + (seconds * self.us_per_second).round() as i64
    }
}
