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
        if let Some(dc) = reference.signs.iter().position(|&sign| sign == 0.0) {
            self.taps[dc] = predict(&self.taps, dc);
        }
        self.taps.iter_mut().zip(&self.taper).for_each(|(tap, weight)| *tap *= weight);
        self.taps.resize(self.fft.size() / 2, Complex32::ZERO);
        self.inverse.run(&mut self.taps);

        self.powers.clear();
        self.powers.extend(self.taps.iter().map(Complex32::norm_sqr));
        let (strongest, &peak) =
            self.powers.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
        let floor = self.powers.select_nth_unstable_by(self.taps.len() / 2, f32::total_cmp).1;
        let floor = *floor / LN_2;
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
            delay(paths.last()),
        )
    }
}

/// Fills the hole at DC from its neighbours, whatever the common delay.
fn predict(carriers: &[Complex32], hole: usize) -> Complex32 {
    let turn = Complex32::cis(crate::dsp::correlate(&carriers[1..], carriers).arg());
    (carriers[hole - 1] * turn + carriers[hole + 1] * turn.conj()) / 2.0
}

/// An offset of e subcarriers leaks each carrier into its empty neighbours by about +e and -e.
fn carrier_offset(reference: &Reference, bins: &[Complex32]) -> f32 {
    // The FFT window starts 1/16 of a symbol early, which turns each neighbour by this much.
    let turn = (TAU / 16.0).cos();
    let (mut leak, mut power) = (0.0, 0.0);
    for (bin, _) in reference.carriers() {
        leak += ((bins[bin - 1] - bins[bin + 1]) * bins[bin].conj()).re;
        power += bins[bin].norm_sqr();
    }
    (leak / (2.0 * turn * power)).clamp(-0.3, 0.3)
}
