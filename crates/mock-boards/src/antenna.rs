//! What lies between a board's samples and the air: 12-bit converters, mixers and amplifiers.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::time::Instant;

use hoplab_channel::Noise;
use hoplab_radio::{FrontEnd, Sent, Transmitter, WallClock};
use num_complex::Complex32;

use crate::options::{Faults, Options};

/// I and Q, with a converter's 12 bits at the top.
pub(crate) type Sample = [i16; 2];

const FULL_SCALE: f32 = 32768.0;
const STEP: f32 = 16.0;

/// About a step, which is -66 dBFS.
const CONVERTER_NOISE_POWER: f32 = 2.4e-7;

/// The oscillator, as it leaks into both directions. That is 25 dB below a full signal.
const LEAK_AMPLITUDE: f32 = 0.008;

/// A board that is tuned further than this from the air's carrier is deaf and mute.
const TUNING_TOLERANCE_HZ: f64 = 1e3;

/// From the host to the converter.
const TRANSIT_S: f64 = 100e-6;

/// What a scripted overflow loses.
const OVERFLOW_S: f64 = 0.03;

/// One direction's settings, as the board's registers give them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chain {
    pub(crate) oscillator_hz: f64,
    /// The oscillator, and the digital mixer's shift.
    pub(crate) carrier_hz: f64,
    /// Over the gain at which the links have the flowgraph's SNR.
    pub(crate) gain_db: f64,
}

/// A board on the air. Counts are of its samples since it came on.
pub(crate) struct Antenna {
    air: FrontEnd,
    clock: WallClock,
    sample_rate: f64,
    frequency_hz: f64,
    tx_delay: u64,
    /// Those still to come.
    faults: Faults,
    noise: Noise,
    /// The count after the last sample that was received.
    received: u64,
    /// How many samples the host has had. Faults of the receiver go by this, so that they come
    /// after the host has settled, however late it started.
    delivered: u64,
    scratch: Vec<Complex32>,
}

impl Antenna {
    /// A failure is printed, and the board then stays silent.
    pub(crate) fn join(options: &Options, sample_rate: f64, tx_delay: u64) -> Option<Self> {
        let opened =
            FrontEnd::open(&options.air, options.station, sample_rate, 1.0, Arc::default());
        let air = opened.inspect_err(|error| eprintln!("mock board: {error}")).ok()?;
        Some(Self {
            clock: air.clock?,
            air,
            sample_rate,
            frequency_hz: options.air.frequency_hz,
            tx_delay,
            faults: options.faults,
            noise: Noise::new(options.station as u64),
            received: 0,
            delivered: 0,
            scratch: Vec::new(),
        })
    }

    pub(crate) fn now(&self) -> u64 {
        self.clock.current_sample()
    }

    /// The count before which all samples can be received.
    pub(crate) fn arrived(&self) -> u64 {
        self.now().saturating_sub(self.air.lead_samples)
    }

    pub(crate) fn is_unplugged(&self) -> bool {
        self.faults.unplug.is_some_and(|at_s| self.delivered as f64 >= at_s * self.sample_rate)
    }

    /// Where the stream resumes, if the scripted overflow strikes at `count`.
    pub(crate) fn overflow_at(&mut self, count: u64) -> Option<u64> {
        let strikes = strikes(&mut self.faults.overflow, self.delivered, self.sample_rate);
        strikes.then_some(count + (OVERFLOW_S * self.sample_rate) as u64)
    }

    /// Whether a packet for `count` has come too late, by the clock or by the script.
    pub(crate) fn is_late(&mut self, count: u64, starts_burst: bool) -> bool {
        let fault = if starts_burst { &mut self.faults.late } else { &mut self.faults.underrun };
        strikes(fault, count, self.sample_rate)
            || count < self.now() + (TRANSIT_S * self.sample_rate) as u64
    }

    /// The `len` samples from `start` on, which must have arrived. `None` if the air has lost them.
    pub(crate) fn receive(&mut self, start: u64, len: usize, chain: Chain) -> Option<Vec<Sample>> {
        if start != self.received {
            self.air.receiver.skip_to(start);
        }
        self.received = start + len as u64;
        self.scratch.resize(len, Complex32::ZERO);
        let mut filled = 0;
        while filled < len {
            let (wanted, rest) = (start + filled as u64, &mut self.scratch[filled..]);
            let read = self.air.receiver.read(rest, Instant::now());
            let block = read.inspect_err(|error| eprintln!("mock board: {error}")).ok()??;
            let stale = (wanted.checked_sub(block.start).filter(|_| block.len > 0)? as usize)
                .min(block.len);
            rest.copy_within(stale..block.len, 0);
            filled += block.len - stale;
        }
        self.delivered += len as u64;
        let gain = self.gain(chain);
        self.scratch.iter_mut().for_each(|sample| *sample *= gain);
        self.leak(start, chain);
        self.noise.add(&mut self.scratch, CONVERTER_NOISE_POWER);
        Some(self.scratch.iter().map(|sample| [sample.re, sample.im].map(convert)).collect())
    }

    pub(crate) fn send(&mut self, start: u64, samples: impl Iterator<Item = Sample>, chain: Chain) {
        let analogue = |value: i16| f32::from(convert(f32::from(value) / FULL_SCALE)) / FULL_SCALE;
        self.scratch.clear();
        self.scratch.extend(samples.map(|[i, q]| Complex32::new(analogue(i), analogue(q))));
        self.leak(start, chain);
        let gain = self.gain(chain);
        self.scratch.iter_mut().for_each(|sample| *sample *= gain);
        // A packet that overlaps the one before is lost, as is one that went late just now.
        let _: Result<Sent, _> = self.air.transmitter.send(start + self.tx_delay, &self.scratch);
    }

    pub(crate) fn end_burst(&mut self) {
        self.air.transmitter.end_burst();
    }

    fn gain(&self, chain: Chain) -> f32 {
        let is_tuned = (chain.carrier_hz - self.frequency_hz).abs() <= TUNING_TOLERANCE_HZ;
        if is_tuned { 10f32.powf(chain.gain_db as f32 / 20.0) } else { 0.0 }
    }

    /// Adds the oscillator to `scratch`, unless it lies outside the band.
    fn leak(&mut self, start: u64, chain: Chain) {
        let turns = (chain.oscillator_hz - chain.carrier_hz) / self.sample_rate;
        if turns.abs() < 0.5 {
            for (count, sample) in (start..).zip(&mut self.scratch) {
                let phase = TAU * (turns * count as f64).fract();
                *sample += Complex32::from_polar(LEAK_AMPLITUDE, phase as f32);
            }
        }
    }
}

fn strikes(fault_s: &mut Option<f64>, count: u64, sample_rate: f64) -> bool {
    fault_s.take_if(|at_s| count as f64 >= *at_s * sample_rate).is_some()
}

/// Rounds to a step of the converter, and clips.
fn convert(value: f32) -> i16 {
    let steps = (value * (FULL_SCALE / STEP) + 0.5f32.copysign(value)) as i32;
    (steps.clamp(-2048, 2047) * STEP as i32) as i16
}
