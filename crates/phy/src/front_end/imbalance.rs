//! Blind correction of IQ imbalance.
//!
//! An unbalanced mixer turns a signal x into y = x + w·conj(x). PUSC symbols are circular: the mean
//! of x² is zero. So the mean of y² gives w, with no pilots and whatever the channel.

use fearless_simd::{Level, dispatch};
use hoplab_wire::Fft;
use num_complex::{Complex32, Complex64};

use super::ZoneSpan;
use crate::Samples;
use crate::dsp::{energy, sum_pairs};

/// The samples of each zone that are looked at.
const SAMPLES: usize = 2048;
/// The estimate forgets over about this many zones.
const MEMORY_ZONES: f64 = 256.0;
/// An image that is 43 dB down harms no modulation, and is left alone.
const HARMLESS: f64 = 0.007;
/// The standard deviations of its own estimate that an image must exceed to be believed.
const SIGNIFICANT: f64 = 4.0;
/// No radio is this bad, so such a signal is not circular, and says nothing about the radio.
const IMPLAUSIBLE: f64 = 0.4;

#[derive(Default)]
pub(super) struct ImbalanceEstimator {
    /// The sums of y² and of |y|² over the zones so far.
    squares: Complex64,
    energy: f64,
    /// The sum of each zone's energy squared, which tells how many zones really count.
    spread: f64,
    zones: usize,
    differences: Vec<Complex32>,
}

impl ImbalanceEstimator {
    pub(super) fn learn(&mut self, samples: Samples, zone: &ZoneSpan, fft: Fft) {
        // A MAP hardly changes from frame to frame, so each zone is looked at in another place.
        let room = (zone.pusc.len() * fft.symbol()).saturating_sub(SAMPLES);
        let skipped = zone.pusc.start * fft.symbol() + self.zones * SAMPLES % (room + 1);
        self.zones = self.zones.wrapping_add(1) % (1 << 16);
        let part = samples.part(zone.at.start as i64 + skipped as i64, SAMPLES).data;
        // DC and leaked carriers are not circular. Differences lose them, and keep the imbalance.
        self.differences.clear();
        self.differences.extend(part.iter().zip(part.iter().skip(1)).map(|(a, b)| b - a));
        let squares = sum_pairs(&self.differences, &self.differences, |a, b| a * b);
        let energy = f64::from(energy(&self.differences));
        if energy.is_normal() && squares.is_finite() {
            let kept = 1.0 - 1.0 / MEMORY_ZONES;
            self.squares =
                self.squares * kept + Complex64::new(squares.re.into(), squares.im.into());
            self.energy = self.energy * kept + energy;
            self.spread = self.spread * kept * kept + energy * energy;
        }
    }

    /// The weight w of the image, if it is surely there and large enough to matter.
    pub(super) fn image(&self) -> Option<Complex32> {
        let ratio = self.squares / self.energy;
        let image = ratio / (1.0 + (1.0 - ratio.norm_sqr()).sqrt());
        // Differences are not white, which leaves about half of the samples independent.
        let deviation = (self.spread / SAMPLES as f64).sqrt() / self.energy;
        (HARMLESS.max(SIGNIFICANT * deviation)..IMPLAUSIBLE)
            .contains(&image.norm())
            .then(|| Complex32::new(image.re as f32, image.im as f32))
    }
}

/// Fills `out` with the samples less their image. The DC offset comes after the mixer, and stays.
pub(super) fn correct(
    samples: &[Complex32],
    image: Complex32,
    dc: Complex32,
    out: &mut Vec<Complex32>,
) {
    out.resize(samples.len(), Complex32::ZERO);
    dispatch!(Level::new(), _ => {
        for (out, sample) in out.iter_mut().zip(samples) {
            *out = sample - image * (sample - dc).conj();
        }
    });
}
