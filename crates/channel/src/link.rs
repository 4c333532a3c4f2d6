//! One direction of a link: from the sender's samples to the receiver's.

mod changes;

use std::cell::RefCell;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x8};
use num_complex::Complex32;

use self::changes::Changes;
use crate::drift::gained_s;
use crate::interpolator::{Interpolator, RUN, TAPS};
use crate::multipath::{Multipath, Timing};
use crate::phasor::{phasor, quick_phasor};
use crate::profile::LIGHT_M_PER_S;
use crate::turns::Turns;
use crate::{Evolution, Propagation};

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
    sender: Oscillator,
    path: Path,
    receiver: Oscillator,
    /// The sender's count at the receiver's sample 0.
    offset: f64,
    /// The sender's samples in one of the receiver's.
    ratio: f64,
    /// The carrier offset, in turns for each of the receiver's samples.
    carrier_turns: f64,
    /// The gain, turned by the carrier offset since the start of a block.
    rotation: Box<[Turns; Self::BLOCK / Turns::LEN]>,
    /// The sender's and the receiver's, unless neither drifts.
    drifts_ppm_per_s: Option<[f64; 2]>,
    /// The cell is for its working memory.
    multipath: Option<RefCell<Multipath>>,
    /// Whether the waves arrive from all around, so that motion spreads the carrier and does not
    /// shift it.
    is_scattered: bool,
    changes: Option<Box<Changes>>,
}

impl Link {
    /// The receiver's samples in one block.
    pub const BLOCK: usize = 256;

    /// For oscillators up to 200 ppm apart, the error on a signal that fills 83 % of the band is
    /// below -45 dB.
    pub fn new(sender: Oscillator, path: Path, receiver: Oscillator) -> Self {
        let ratio = sender.speed() / receiver.speed();
        let carrier_turns = (ratio - 1.0) * path.frequency_hz / path.sample_rate;
        let turn = |n: usize| phasor(carrier_turns * n as f64) * path.gain;
        let rotation = std::array::from_fn(|at| {
            Turns::new(std::array::from_fn(|n| turn(Turns::LEN * at + n)))
        });
        Self {
            level: Level::new(),
            sender,
            path,
            receiver,
            offset: (receiver.start_s - sender.start_s) * path.sample_rate * sender.speed(),
            ratio,
            carrier_turns,
            rotation: Box::new(rotation),
            drifts_ppm_per_s: None,
            multipath: None,
            is_scattered: false,
            changes: None,
        }
    }

    /// Adds delay and fading. Links with one `seed` fade alike at the same true time, whichever
    /// way they point.
    pub fn through(mut self, propagation: Propagation, seed: u64) -> Self {
        let sample_rate = self.path.sample_rate * self.sender.speed();
        let taps = propagation.taps(self.path.frequency_hz);
        self.offset -= propagation.delay_s() * sample_rate;
        self.multipath = (!taps.is_empty())
            .then(|| RefCell::new(Multipath::new(&taps, sample_rate, self.ratio, seed)));
        self.is_scattered = propagation.profile.follows_speed();
        self
    }

    /// Makes the link change with time. Given paths replace those of [`Self::through`].
    pub fn following(mut self, evolution: Option<Evolution>) -> Self {
        if let Some(responses) = evolution.as_ref().and_then(Evolution::responses) {
            let sample_rate = self.path.sample_rate * self.sender.speed();
            self.multipath = Some(Multipath::given(responses, sample_rate, self.ratio).into());
        }
        Self { changes: evolution.map(Changes::new).map(Box::new), ..self }
    }

    /// Sets the true time at which the link's course starts. At first that is 0.
    pub fn set_epoch(&mut self, epoch_s: f64) {
        if let Some(changes) = &mut self.changes {
            changes.epoch_s = epoch_s;
        }
    }

    /// Received over sent power in the block at `start`, as a mean over a profile's fades.
    pub fn power(&self, start: u64) -> f32 {
        let change = self.changes.as_ref().map(|changes| changes.power(self.true_s(start)));
        self.path.gain.powi(2) * change.unwrap_or(1.0)
    }

    /// Makes each oscillator's error move at this rate: up for 5 s from its start, down for 10 s,
    /// up for 10 s, and so on.
    pub fn drifting(self, sender_ppm_per_s: f64, receiver_ppm_per_s: f64) -> Self {
        let drifts = [sender_ppm_per_s, receiver_ppm_per_s];
        Self { drifts_ppm_per_s: (drifts != [0.0; 2]).then_some(drifts), ..self }
    }

    /// The sender's samples that reach the block at the receiver's sample `start`. They are
    /// negative before the sender began.
    pub fn source_span(&self, start: u64) -> Range<i64> {
        let slip = self.slip(start + Self::BLOCK as u64 / 2);
        if let Some(multipath) = &self.multipath {
            return multipath.borrow().source_span(self.timing(start, slip));
        }
        let last = self.interpolator(start, slip, RUNS - 1).first;
        self.interpolator(start, slip, 0).first..last.saturating_add((RUN + TAPS - 1) as i64)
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
        let slip = self.slip(start + Self::BLOCK as u64 / 2);
        let mut resampled = [Complex32::ZERO; Self::BLOCK];
        if let Some(multipath) = &self.multipath {
            let timing = self.fading_timing(start, slip);
            multipath.borrow_mut().run(simd, timing, source, &mut resampled);
        } else {
            let interpolators: [_; RUNS] = std::array::from_fn(
                #[inline(always)]
                |run| self.interpolator(start, slip, run),
            );
            let first = interpolators[0].first;
            for (output, filter) in resampled.as_chunks_mut().0.iter_mut().zip(&interpolators) {
                *output = filter.run(simd, &source[(filter.first - first) as usize..]);
            }
        }
        if self.drifts_ppm_per_s.is_some() || self.has_doppler_shift() {
            self.turn_by_slip(start, &mut resampled);
        }
        let middle_s = self.true_s(start + Self::BLOCK as u64 / 2);
        let amplitude = self.changes.as_ref().map_or(1.0, |changes| changes.amplitude(middle_s));
        let carrier = phasor(self.carrier_turns * start as f64) * amplitude;
        let carrier = Turns::new([carrier; Turns::LEN]);
        let sums = bytemuck::cast_slice_mut(block).as_chunks_mut().0.iter_mut();
        let samples = bytemuck::cast_slice(&resampled).as_chunks().0;
        for ((sum, samples), rotation) in sums.zip(samples).zip(&*self.rotation) {
            let turned = carrier.apply(rotation.apply(f32x8::load_array_ref(simd, samples)));
            (f32x8::load_array_ref(simd, sum) + turned).store_array(sum);
        }
    }

    fn has_doppler_shift(&self) -> bool {
        !self.is_scattered && self.changes.as_ref().is_some_and(|changes| changes.moves)
    }

    #[inline(always)]
    fn true_s(&self, sample: u64) -> f64 {
        self.receiver.start_s + sample as f64 / (self.path.sample_rate * self.receiver.speed())
    }

    /// How many samples further drift and motion have put the sender's count at the receiver's
    /// `sample`.
    #[inline(always)]
    fn slip(&self, sample: u64) -> f64 {
        self.drift_slip(sample) + self.motion_slip(sample)
    }

    #[inline(always)]
    fn motion_slip(&self, sample: u64) -> f64 {
        let Some(changes) = &self.changes else { return 0.0 };
        -changes.longer_m(self.true_s(sample)) / LIGHT_M_PER_S * self.path.sample_rate
    }

    #[inline(always)]
    fn drift_slip(&self, sample: u64) -> f64 {
        let Some([sender, receiver]) = self.drifts_ppm_per_s else { return 0.0 };
        let steady_age_s = sample as f64 / (self.path.sample_rate * self.receiver.speed());
        let age_s = steady_age_s - gained_s(receiver, steady_age_s);
        let sender_age_s = age_s + (self.receiver.start_s - self.sender.start_s);
        (gained_s(sender, sender_age_s) - gained_s(receiver, age_s) * self.ratio)
            * self.path.sample_rate
    }

    /// The carrier slips by the same time as the sample clock.
    #[inline(always)]
    fn turn_by_slip(&self, start: u64, block: &mut [Complex32; Self::BLOCK]) {
        let slip = if self.is_scattered { Self::drift_slip } else { Self::slip };
        let [first, next] = [start, start + Self::BLOCK as u64]
            .map(|sample| slip(self, sample) * self.path.frequency_hz / self.path.sample_rate);
        let step = (next - first) / Self::BLOCK as f64;
        for (n, sample) in block.iter_mut().enumerate() {
            *sample *= quick_phasor(first + step * f64::from(n as i32));
        }
    }

    #[inline(always)]
    fn timing(&self, start: u64, slip: f64) -> Timing {
        let period_s = 1.0 / (self.path.sample_rate * self.receiver.speed());
        Timing {
            position: self.offset + slip + start as f64 * self.ratio,
            ratio: self.ratio,
            time_s: self.receiver.start_s + start as f64 * period_s,
            period_s,
        }
    }

    /// The timing of a block, by the clock that the link's course gives its paths.
    #[inline(always)]
    fn fading_timing(&self, start: u64, slip: f64) -> Timing {
        let timing = self.timing(start, slip);
        let fading_s = |sample| self.changes.as_ref()?.fading_s(self.true_s(sample));
        match [start, start + Self::BLOCK as u64].map(fading_s) {
            [Some(time_s), Some(next_s)] => {
                Timing { time_s, period_s: (next_s - time_s) / Self::BLOCK as f64, ..timing }
            }
            _ => timing,
        }
    }

    /// The filter for one run of a block. Its timing is exact in the middle of the run.
    #[inline(always)]
    fn interpolator(&self, start: u64, slip: f64, run: usize) -> Interpolator {
        const MIDDLE: f64 = (RUN - 1) as f64 / 2.0;
        let middle = start as f64 + (run * RUN) as f64 + MIDDLE;
        Interpolator::at(self.offset + slip + middle * self.ratio - MIDDLE)
    }
}

#[cfg(test)]
mod tests;
