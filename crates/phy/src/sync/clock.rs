//! Where the network's frames fall on a station's own sample clock, and the loop that keeps it so.

use hoplab_wire::{FRAME_TICKS, Fft, FrameNumber, RangingAdjust, Zone};

use crate::Detection;
use crate::ofdm::SymbolTiming;

/// Timing and frequency, as of one frame.
#[derive(Clone, Copy, Debug)]
pub struct FrameClock {
    fft: Fft,
    frame: FrameNumber,
    start: f64,
    /// The length of one of the network's frames, in this station's samples.
    period: f64,
    cfo_hz: f64,
}

impl FrameClock {
    /// The clock of the MR-BS, by which frame 0 starts at sample `start`.
    pub fn master(fft: Fft, start: u64) -> Self {
        let period = fft.samples(FRAME_TICKS) as f64;
        Self { fft, frame: FrameNumber(0), start: start as f64, period, cfo_hz: 0.0 }
    }

    /// The sample time of a tick of any frame.
    pub fn time(&self, frame: FrameNumber, tick: u32) -> f64 {
        let frames = (frame.0 - self.frame.0) as f64 + f64::from(tick) / f64::from(FRAME_TICKS);
        self.start + frames * self.period
    }

    /// How far the parent's carrier is above this station's.
    pub fn cfo_hz(&self) -> f64 {
        self.cfo_hz
    }

    /// The clock of a zone that is sent, or expected, with the adjustments of ranging.
    pub fn trimmed(&self, trim: RangingAdjust) -> Self {
        let (start, cfo_hz) =
            (self.start - f64::from(trim.advance_samples), self.cfo_hz + f64::from(trim.cfo_hz));
        Self { start, cfo_hz, ..*self }
    }

    pub(crate) fn place(&self, frame: FrameNumber, zone: Zone) -> SymbolTiming {
        SymbolTiming {
            start: self.time(frame, zone.start),
            pitch: self.fft.symbol() as f64 * self.period / self.fft.samples(FRAME_TICKS) as f64,
            cfo: self.cfo_hz / self.fft.sample_rate(),
        }
    }
}

/// What one downlink zone showed of the link, against the clock that it was read with.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// How many samples late the reference symbol's first path was, or `None` if it was not found.
    pub delay: Option<f64>,
    /// The carrier offset that was left.
    pub cfo_hz: f64,
    /// A data subcarrier's energy over the noise.
    pub snr_db: f32,
}

/// Follows a parent's timing and frequency. Left without measurements, it coasts.
#[derive(Clone, Debug)]
pub struct Tracker {
    clock: FrameClock,
    updates: f64,
}

impl Tracker {
    // The least gains. The timing pair is near critical damping, so that a chain of relays does
    // not ring.
    const TIMING_GAIN: f64 = 0.1;
    const PERIOD_GAIN: f64 = 0.004;
    const FREQUENCY_GAIN: f64 = 0.2;
    /// A delay of more samples than this is a faded first path or a jump, not a wrong period.
    const MAX_SLIP: f64 = 4.0;

    /// Starts from a preamble, calling its frame 0 until a MAP says better.
    pub fn new(fft: Fft, found: &Detection) -> Self {
        let clock =
            FrameClock { start: found.onset, cfo_hz: found.cfo_hz, ..FrameClock::master(fft, 0) };
        Self { clock, updates: 1.0 }
    }

    /// The present estimate.
    pub fn clock(&self) -> FrameClock {
        self.clock
    }

    /// Gives the frame so far called `old` its true number.
    pub fn renumber(&mut self, old: FrameNumber, new: FrameNumber) {
        self.clock.frame.0 += new.0 - old.0;
    }

    /// Puts all frames so many samples later.
    pub fn delay(&mut self, samples: f64) {
        self.clock.start += samples;
    }

    /// Takes in what was measured in `frame`.
    pub fn update(&mut self, frame: FrameNumber, measured: &Measurement) {
        let Some(delay) = measured.delay else { return };
        self.updates += 1.0;
        let (n, clock) = (self.updates, &mut self.clock);
        let elapsed = (frame.0 - clock.frame.0).max(1) as f64;
        // Until the floors take over, these gains fit a straight line through all measurements.
        let timing_gain = (2.0 * (2.0 * n - 1.0) / (n * (n + 1.0))).max(Self::TIMING_GAIN);
        let period_gain = (6.0 / (n * (n + 1.0))).max(Self::PERIOD_GAIN);
        clock.start = clock.time(frame, 0) + timing_gain * delay;
        clock.frame = frame;
        clock.period += period_gain * (delay / elapsed).clamp(-Self::MAX_SLIP, Self::MAX_SLIP);
        clock.cfo_hz += (1.0 / (n - 1.0)).max(Self::FREQUENCY_GAIN) * measured.cfo_hz;
    }
}
