//! What a reference symbol shows of the channel: its paths, the noise and the carrier offset.

use std::f32::consts::{LN_2, TAU};

use hoplab_wire::Fft;
use num_complex::Complex32;

use crate::dsp::energy;
use crate::ofdm::Transform;
use crate::sync::preamble::{BOOST, ReferenceSymbol, SPACING, comb};

/// The strongest tap over the noise floor that proves the symbol is there. Noise is exponential,
/// so it gets there in under one symbol in a million.
const PRESENT: f32 = 22.0;
/// A tap counts as a path from this far over the floor.
const PATH: f32 = 12.0;
/// Taps up to this many times the mean of noise count as noise, which lowers that mean by only 0.07
/// dB.
const NOISE_ONLY: f32 = 6.0;
/// Paths 35 dB under the strongest harm no modulation, and window sidelobes lie below that.
const WEAKEST_PATH: f32 = 3e-4;
/// Timing follows the first path that is within 20 dB of the strongest.
const LEADING_PATH: f32 = 0.01;
/// Samples from a path's summit to the end of its main lobe.
const LOBE: f32 = 4.0;
/// Samples of delay for each tap of the profile.
const TAP_DELAY: f32 = 2.0 / SPACING as f32;

/// The power delay profile of a reference symbol, in figures. Delays are in samples, from where the
/// symbol was expected.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DelayProfile {
    /// The power of the strongest path, in no particular unit.
    pub(crate) peak: f32,
    /// The first path that is within 10 dB of the strongest.
    pub(crate) first_path: f32,
    /// The first path that is clearly there, to a fraction of a sample. Unlike the mean delay, it
    /// stays put while the paths fade.
    pub(crate) onset: f32,
    /// The mean delay, weighted by power.
    pub(crate) centroid: f32,
    /// The best place for the FFT window.
    pub(crate) window: f32,
    /// Halfway between the earliest path and the latest.
    pub(crate) middle: f32,
    /// How far the earliest and the latest path are from `middle`.
    pub(crate) reach: f32,
    /// The power of a data subcarrier.
    pub(crate) signal: f32,
    /// The noise in one subcarrier.
    pub(crate) noise: f32,
    /// The carrier offset in subcarriers, if it is small.
    pub(crate) offset: f32,
}

#[derive(Clone, Copy)]
struct Path {
    delay: f32,
    power: f32,
}

pub(crate) struct DelayProfiler {
    fft: Fft,
    inverse: Transform,
    /// A Blackman window, which keeps one path's sidelobes from looking like others.
    taper: Vec<f32>,
    taps: Vec<Complex32>,
    powers: Vec<f32>,
    paths: Vec<Path>,
}

impl DelayProfiler {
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
            paths: Vec::new(),
        }
    }

    /// Measures the channel, unless `bins` do not hold this reference symbol.
    pub(crate) fn sound(
        &mut self,
        reference: &ReferenceSymbol,
        bins: &[Complex32],
    ) -> Option<DelayProfile> {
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

        let peak = self.strongest_tap().1;
        let floor = self.floor();
        let noise = (floor / self.taper.iter().map(|weight| weight * weight).sum::<f32>())
            .max(1e-6 * power);
        (peak > PRESENT * floor && peak.is_finite()).then(|| {
            self.list_paths((PATH * floor).max(WEAKEST_PATH * peak));
            let (earliest, latest) = (self.paths[0].delay, self.paths[self.paths.len() - 1].delay);
            let (middle, reach) = ((earliest + latest) / 2.0, (latest - earliest) / 2.0);
            let leading = self.first_path((PRESENT * floor).max(LEADING_PATH * peak));
            DelayProfile {
                peak,
                first_path: self.first_path(0.1 * peak),
                onset: self.mean_delay(|delay| (delay - leading).abs() <= LOBE),
                centroid: self.mean_delay(|_| true),
                window: self.window(middle, reach),
                middle,
                reach,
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

    /// Lists the taps that hold a path, earliest first.
    ///
    /// Delays repeat every third of a symbol, so a very late echo looks like an early one. Echoes
    /// trail their power's centre much further than they lead it, which decides where to cut.
    fn list_paths(&mut self, least: f32) {
        let len = self.taps.len() as i32;
        let power = |tap: i32| self.taps[tap.rem_euclid(len) as usize].norm_sqr();
        let is_path = |&tap: &i32| power(tap) >= least;
        let pull = |tap| Complex32::from_polar(power(tap), TAU * tap as f32 / len as f32);
        let centre = (0..len).filter(is_path).map(pull).sum::<Complex32>().arg() / TAU * len as f32;
        let prefix = self.fft.cyclic_prefix() as f32 / TAP_DELAY;
        // Where the first path is expected stays inside, however deeply it has faded.
        let cut = (centre - 0.75 * prefix).min(-0.25 * prefix) as i32;
        let path = |tap| Path { delay: tap as f32 * TAP_DELAY, power: power(tap) };
        self.paths.clear();
        self.paths.extend((cut..cut + len).filter(is_path).map(path));
    }

    /// The first summit of the profile that reaches `least`.
    fn first_path(&self, least: f32) -> f32 {
        let is_summit = |pair: &&[Path]| pair[0].power >= least.max(pair[1].power);
        let last = self.paths[self.paths.len() - 1];
        self.paths.windows(2).find(is_summit).map_or(last, |pair| pair[0]).delay
    }

    fn mean_delay(&self, among: impl Fn(f32) -> bool) -> f32 {
        let paths = || self.paths.iter().filter(|path| among(path.delay));
        let total: f32 = paths().map(|path| path.power).sum();
        paths().map(|path| path.power / total * path.delay).sum()
    }

    /// The delay on which to centre the prefix. A path that falls outside it interferes by its
    /// power times its distance.
    fn window(&self, middle: f32, reach: f32) -> f32 {
        let half = self.fft.cyclic_prefix() as f32 / 2.0;
        if reach <= half {
            return middle;
        }
        let harm = |centre: f32| -> f32 {
            let outside = |path: &Path| ((path.delay - centre).abs() - half).max(0.0);
            self.paths.iter().map(|path| path.power * outside(path)).sum()
        };
        let steps =
            (0..=(reach - half) as i32).map(|step| middle - reach + half + 2.0 * step as f32);
        let best = steps.map(|centre| (centre, harm(centre))).min_by(|a, b| a.1.total_cmp(&b.1));
        best.map_or(middle, |(centre, _)| centre)
    }
}

/// An offset of e subcarriers leaks each carrier into its two neighbours by about +e and -e.
///
/// Other segments' preambles use those neighbours, and leak back with the opposite sign. So the
/// leak is compared not with the carrier itself, but with what the carriers beside it predict.
fn carrier_offset(reference: &ReferenceSymbol, bins: &[Complex32]) -> f32 {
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
