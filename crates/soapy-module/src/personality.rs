//! The figures of the two radios that are imitated, as their drivers' sources give them.

use std::ops::RangeInclusive;

use crate::stream::Direction::{self, Rx, Tx};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Personality {
    B2xx,
    Lime,
}

use Personality::{B2xx, Lime};

impl Personality {
    pub(crate) fn hardware(self) -> &'static str {
        match self {
            B2xx => "virtual B200",
            Lime => "virtual LimeSDR-USB",
        }
    }

    pub(crate) fn packet(self) -> usize {
        match self {
            B2xx => 2040,
            Lime => 1020,
        }
    }

    /// `latency` is the LimeSDR's stream argument, which sets how many packets travel together.
    pub(crate) fn mtu(self, sample_rate: f64, latency: f64) -> usize {
        let limit = if self == Lime { (sample_rate / 1e6 + 5.0) * latency } else { 0.0 };
        let batch = [64, 32, 16, 8, 4, 2].into_iter().find(|&batch| (batch as f64) < limit);
        self.packet() * batch.unwrap_or(1)
    }

    /// The packets that the host holds for a reader that is slow.
    pub(crate) fn buffered_packets(self, num_recv_frames: Option<u64>) -> u64 {
        match self {
            B2xx => num_recv_frames.unwrap_or(16),
            Lime => (4 << 20) / self.packet() as u64,
        }
    }

    /// The rate that turns samples into nanoseconds.
    pub(crate) fn true_rate(self, sample_rate: f64) -> f64 {
        match self {
            B2xx => sample_rate * (1.0 + 3.6e-9),
            Lime => sample_rate,
        }
    }

    /// A B2xx counts from when it was opened, a LimeSDR from the start of its stream.
    pub(crate) fn first_tick(self) -> i64 {
        match self {
            B2xx => 17_654_321,
            Lime => 0,
        }
    }

    pub(crate) fn tx_delay_samples(self, sample_rate: f64) -> i64 {
        let [slow, fast] = if self == B2xx { [92, 120] } else { [74, 78] };
        if sample_rate < 8e6 { slow } else { fast }
    }

    pub(crate) fn frequencies_hz(self) -> RangeInclusive<f64> {
        match self {
            B2xx => 70e6..=6e9,
            Lime => 100e3..=3.8e9,
        }
    }

    pub(crate) fn sample_rates(self) -> RangeInclusive<f64> {
        100e3..=61.44e6
    }

    pub(crate) fn gains_db(self, direction: Direction) -> RangeInclusive<f64> {
        match (self, direction) {
            (B2xx, Rx) => 0.0..=76.0,
            (B2xx, Tx) => 0.0..=89.75,
            (Lime, Rx) => -12.0..=61.0,
            (Lime, Tx) => -12.0..=64.0,
        }
    }

    pub(crate) fn gain_step_db(self, direction: Direction) -> f64 {
        if (self, direction) == (B2xx, Tx) { 0.25 } else { 1.0 }
    }

    /// The first is selected at the start.
    pub(crate) fn antennas(self, direction: Direction) -> &'static [&'static str] {
        match (self, direction) {
            (B2xx, Rx) => &["RX2", "TX/RX"],
            (B2xx, Tx) => &["TX/RX"],
            (Lime, Rx) => &["NONE", "LNAH", "LNAL", "LNAW", "LB1", "LB2"],
            (Lime, Tx) => &["NONE", "BAND1", "BAND2"],
        }
    }

    /// LimeSuite has none before version 23.10.
    pub(crate) fn clock_sources(self) -> &'static [&'static str] {
        match self {
            B2xx => &["internal", "external", "gpsdo"],
            Lime => &[],
        }
    }
}
