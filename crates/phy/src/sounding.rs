//! What a reference symbol shows of the channel: its paths, the noise and the carrier offset.

use std::f32::consts::{LN_2, TAU};

use hoplab_wire::Fft;
use num_complex::Complex32;

use crate::dsp::energy;
use crate::ofdm::Transform;
use crate::preamble::{BOOST, Reference, SPACING, comb};

/// The strongest tap over the noise floor that proves the symbol is there. Noise is exponential,
/// so it gets there in under one symbol in a million.
const PRESENT: f32 = 22.0;
/// A tap counts as a path from this far over the floor.
const PATH: f32 = 12.0;
/// Leaving out the taps above this lowers the mean of noise by only 0.07 dB.
const NOISE_ONLY: f32 = 6.0;
/// Paths 35 dB under the strongest harm no modulation, and window sidelobes lie below that.
const WEAKEST_PATH: f32 = 3e-4;
/// Samples of delay for each tap of the profile.
const TAP_DELAY: f32 = 2.0 / SPACING as f32;

/// Delays are in samples, from where the symbol was expected.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sounding {
    /// The power of the strongest path, in no particular unit.
    pub(crate) peak: f32,
    /// The first path that is within 10 dB of the strongest.
    pub(crate) first_path: f32,
    /// The mean delay, weighted by power.
    pub(crate) centroid: f32,
    /// Halfway between the earliest path and the latest: the best place for the FFT window.
    pub(crate) middle: f32,
    /// How far they are from there.
    pub(crate) reach: f32,
    /// The power of a data subcarrier.
    pub(crate) signal: f32,
    /// The noise in one subcarrier.
    pub(crate) noise: f32,
    /// The carrier offset in subcarriers, if it is small.
    pub(crate) offset: f32,
}

pub(crate) struct Sounder {
    fft: Fft,
    inverse: Transform,
    /// A Blackman window, which keeps one path's sidelobes from looking like others.
    taper: Vec<f32>,
    taps: Vec<Complex32>,
    powers: Vec<f32>,
}

impl Sounder {
    pub(crate) fn new(fft: Fft) -> Self {
        let carriers = comb(fft).1;
        let taper = (0..carriers).map(|index| {
            let angle = TAU * (index as f32 + 0.5) / carriers as f32;
            0.42 - 0.5 * angle.cos() + 0.08 * (2.0 * angle).cos()
        });
        Self {
            fft,
            inverse: Transform::new(fft.size() / 2, rustfft::FftDirection::Inverse),
            taper: taper.collect(),
            taps: Vec::new(),
            powers: Vec::new(),
        }
    }

    /// Measures the channel, unless `bins` do not hold this reference symbol.
    pub(crate) fn sound(&mut self, reference: &Reference, bins: &[Complex32]) -> Option<Sounding> {
        self.taps.clear();
        self.taps.extend(reference.carriers().map(|(bin, sign)| bins[bin] * sign));
        let power = energy(&self.taps) / self.taps.len() as f32;
        self.taps.iter_mut().zip(&self.taper).for_each(|(tap, weight)| *tap *= weight);
        self.taps.resize(self.fft.size() / 2, Complex32::ZERO);
        let hole = reference.signs.iter().position(|&sign| sign == 0.0);
        self.taps.rotate_left(hole.unwrap_or(0));
        self.inverse.run(&mut self.taps);
        if hole.is_some() {
            self.fill_hole();
        }

        let (strongest, peak) = self.strongest_tap();
        let floor = self.floor();
        let noise = (floor / self.taper.iter().map(|weight| weight * weight).sum::<f32>())
            .max(1e-6 * power);
        (peak > PRESENT * floor && peak.is_finite()).then(|| {
            let (first_path, centroid, earliest, latest) = self.paths(strongest, peak, floor);
            Sounding {
                peak,
                first_path,
                centroid,
                middle: (earliest + latest) / 2.0,
                reach: (latest - earliest) / 2.0,
                signal: (power - noise).max(0.01 * power) / (BOOST * BOOST),
                noise,
                offset: carrier_offset(reference, bins),
            }
        })
    }

    fn strongest_tap(&self) -> (usize, f32) {
        let powers = self.taps.iter().map(Complex32::norm_sqr).enumerate();
        powers.max_by(|a, b| a.1.total_cmp(&b.1)).expect("a symbol has carriers")
    }

    /// With the carrier that DC removed at index 0, its absence is the same error on every tap.
    /// The taps farthest from the strongest path hold nothing else.
    fn fill_hole(&mut self) {
        let len = self.taps.len();
        let (first, count) = (self.strongest_tap().0 + len * 13 / 32, len * 6 / 32);
        let sum: Complex32 = (first..first + count).map(|tap| self.taps[tap % len]).sum();
        self.taps.iter_mut().for_each(|tap| *tap -= sum / count as f32);
    }

    /// The mean power of the taps that hold only noise. The median tells which those are.
    fn floor(&mut self) -> f32 {
        self.powers.clear();
        self.powers.extend(self.taps.iter().map(Complex32::norm_sqr));
        let median = *self.powers.select_nth_unstable_by(self.taps.len() / 2, f32::total_cmp).1;
        self.powers.retain(|&power| power <= NOISE_ONLY * median / LN_2);
        self.powers.iter().sum::<f32>() / self.powers.len() as f32
    }

    /// The delays of the first strong path, the mean, the earliest and the latest.
    fn paths(&self, strongest: usize, peak: f32, floor: f32) -> (f32, f32, f32, f32) {
        let len = self.taps.len() as i32;
        let strongest = (strongest as i32 + len / 2) % len - len / 2;
        let power = |tap: i32| self.taps[tap.rem_euclid(len) as usize].norm_sqr();
        let least = (PATH * floor).max(WEAKEST_PATH * peak);
        let span = (self.fft.prefix() as f32 / TAP_DELAY) as i32;
        let paths = (strongest - span..=strongest + span).filter(|&tap| power(tap) >= least);
        let is_strong = |&tap: &i32| power(tap) >= (0.1 * peak).max(power(tap + 1));
        let delay = |tap: Option<i32>| tap.unwrap_or(strongest) as f32 * TAP_DELAY;
        let total: f32 = paths.clone().map(power).sum();
        (
            delay(paths.clone().find(is_strong)),
            paths.clone().map(|tap| power(tap) / total * delay(Some(tap))).sum(),
            delay(paths.clone().next()),
            delay(paths.clone().next_back()),
        )
    }
}

/// An offset of e subcarriers leaks each carrier into its two neighbours by about +e and -e.
///
/// Other segments' preambles use those neighbours, and leak back with the opposite sign. So the
/// leak is compared not with the carrier itself, but with what the carriers beside it predict.
fn carrier_offset(reference: &Reference, bins: &[Complex32]) -> f32 {
    // The FFT window starts 1/16 of a symbol early, which turns each neighbour by this much.
    let turn = (TAU / 16.0).cos();
    let (mut leak, mut power) = (0.0, f32::MIN_POSITIVE);
    for ((bin, _), signs) in reference.carriers().skip(1).zip(reference.signs.windows(3)) {
        let predicted =
            (bins[bin - SPACING] * signs[0] + bins[bin + SPACING] * signs[2]) * signs[1];
        leak += ((bins[bin - 1] - bins[bin + 1]) * predicted.conj()).re;
        power += (bins[bin] * predicted.conj()).re;
    }
    (leak / (2.0 * turn * power)).clamp(-0.3, 0.3)
}
