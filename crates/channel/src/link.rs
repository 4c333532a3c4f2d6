//! One direction of a link: from the sender's samples to the receiver's.

use std::f64::consts::TAU;
use std::ops::Range;

use fearless_simd::{Level, Simd, dispatch};
use num_complex::Complex32;

use crate::interpolator::{Interpolator, RUN, TAPS};

const RUNS: usize = Link::BLOCK / RUN;

/// The one oscillator from which a station derives its sample clock and its carrier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Oscillator {
    /// The true time of the station's sample 0.
    pub start_s: f64,
    /// How much too fast it runs, in parts per million.
    pub error_ppm: f64,
}

impl Oscillator {
    /// Its frequency over the nominal one.
    pub fn speed(&self) -> f64 {
        1.0 + self.error_ppm * 1e-6
    }
}

/// What lies between two antennas.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Path {
    /// The nominal sample rate of both stations, in hertz.
    pub sample_rate: f64,
    /// The nominal carrier.
    pub frequency_hz: f64,
    /// Received over sent amplitude.
    pub gain: f32,
}

/// Takes a sender's samples to a receiver's clock and carrier.
///
/// It works on blocks of the receiver's samples and keeps no state between them, so a caller skips
/// the blocks in which the sender is silent.
#[derive(Clone, Debug)]
pub struct Link {
    level: Level,
    /// The sender's count at the receiver's sample 0.
    offset: f64,
    /// The sender's samples in one of the receiver's.
    ratio: f64,
    /// The carrier offset, in turns for each of the receiver's samples.
    carrier_turns: f64,
    /// The gain, turned by the carrier offset since the start of a block.
    rotation: Box<[Complex32; Self::BLOCK]>,
}

impl Link {
    /// The receiver's samples in one block.
    pub const BLOCK: usize = 256;

    /// For oscillators up to 200 ppm apart, the error on a signal that fills 83 % of the band is
    /// below -45 dB.
    pub fn new(sender: Oscillator, path: Path, receiver: Oscillator) -> Self {
        let ratio = sender.speed() / receiver.speed();
        let carrier_turns = (ratio - 1.0) * path.frequency_hz / path.sample_rate;
        let rotation = std::array::from_fn(|n| phasor(carrier_turns * n as f64) * path.gain);
        Self {
            level: Level::new(),
            offset: (receiver.start_s - sender.start_s) * path.sample_rate * sender.speed(),
            ratio,
            carrier_turns,
            rotation: Box::new(rotation),
        }
    }

    /// The sender's samples that reach the block at the receiver's sample `start`. They are
    /// negative before the sender began.
    pub fn source_span(&self, start: u64) -> Range<i64> {
        let last = self.interpolator(start, RUNS - 1).first;
        self.interpolator(start, 0).first..last.saturating_add((RUN + TAPS - 1) as i64)
    }

    /// Adds what arrives in the block at `start` to `block`.
    ///
    /// # Panics
    ///
    /// If `source` is shorter than [`source_span(start)`](Self::source_span), which it must hold.
    pub fn add(&self, start: u64, source: &[Complex32], block: &mut [Complex32; Self::BLOCK]) {
        dispatch!(self.level, simd => self.add_with(simd, start, source, block));
    }

    #[inline(always)]
    fn add_with<S: Simd>(
        &self,
        simd: S,
        start: u64,
        source: &[Complex32],
        block: &mut [Complex32; Self::BLOCK],
    ) {
        let interpolators: [_; RUNS] = std::array::from_fn(
            #[inline(always)]
            |run| self.interpolator(start, run),
        );
        let first = interpolators[0].first;
        let mut resampled = [Complex32::ZERO; Self::BLOCK];
        for (output, interpolator) in resampled.as_chunks_mut().0.iter_mut().zip(&interpolators) {
            *output = interpolator.run(simd, &source[(interpolator.first - first) as usize..]);
        }
        let carrier = phasor(self.carrier_turns * start as f64);
        for ((sum, sample), rotation) in block.iter_mut().zip(&resampled).zip(&*self.rotation) {
            *sum += sample * rotation * carrier;
        }
    }

    /// The filter for one run of a block. Its timing is exact in the middle of the run.
    #[inline(always)]
    fn interpolator(&self, start: u64, run: usize) -> Interpolator {
        const MIDDLE: f64 = (RUN - 1) as f64 / 2.0;
        let middle = start as f64 + (run * RUN) as f64 + MIDDLE;
        Interpolator::at(self.offset + middle * self.ratio - MIDDLE)
    }
}

fn phasor(turns: f64) -> Complex32 {
    let (sin, cos) = (TAU * turns.fract()).sin_cos();
    Complex32::new(cos as f32, sin as f32)
}

#[cfg(test)]
mod tests;
