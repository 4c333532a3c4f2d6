//! What a receiver's signal looks like, for people to see. Nothing in the signal path reads it.

use std::f32::consts::PI;

use hoplab_fec::{Mcs, Observation};
use num_complex::Complex32;
use rustfft::FftPlanner;

/// Gathers equalised points of one coding, while it is armed.
#[derive(Default)]
pub struct Scope {
    wanted: usize,
    mcs: Option<Mcs>,
    points: Vec<Complex32>,
}

impl Scope {
    /// The most points of one burst, so that a picture spans several.
    const FROM_EACH: usize = 250;

    /// Starts again, to gather so many points.
    pub fn arm(&mut self, points: usize) {
        *self = Self { wanted: points, ..Self::default() };
    }

    /// The points so far, with their coding.
    pub fn points(&self) -> Option<(Mcs, &[Complex32])> {
        Some((self.mcs?, &self.points))
    }

    pub(crate) fn add(&mut self, mcs: Mcs, burst: &[Observation]) {
        let room = self.wanted.saturating_sub(self.points.len()).min(Self::FROM_EACH);
        if room > 0 && *self.mcs.get_or_insert(mcs) == mcs {
            let points = burst.iter().map(|it| it.matched / it.snr).filter(|it| it.is_finite());
            self.points.extend(points.take(room));
        }
    }
}

/// The mean power in each of so many bins, from the lowest frequency up, by Welch's method with a
/// Hann window. The bins add up to the power of the samples.
pub fn spectrum(samples: &[Complex32], bins: usize) -> Vec<f32> {
    let fft = FftPlanner::new().plan_fft_forward(bins);
    let window: Vec<_> = (0..bins).map(|at| (PI * at as f32 / bins as f32).sin().powi(2)).collect();
    let scale = (samples.len() / bins).max(1) as f32
        * bins as f32
        * window.iter().map(|it| it * it).sum::<f32>();
    let mut power = vec![0.0; bins];
    for block in samples.chunks_exact(bins) {
        let mut block: Vec<_> =
            block.iter().zip(&window).map(|(sample, weight)| sample * weight).collect();
        fft.process(&mut block);
        power.iter_mut().zip(block).for_each(|(sum, bin)| *sum += bin.norm_sqr() / scale);
    }
    power.rotate_right(bins / 2);
    power
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_has_its_power_at_its_frequency() {
        let tone: Vec<_> =
            (0..1024).map(|at| Complex32::from_polar(0.5, -2.0 * PI * at as f32 / 8.0)).collect();
        let power = spectrum(&tone, 64);
        assert!(
            (power.iter().sum::<f32>() - 0.25).abs() < 1e-3
                && (power[23..=25].iter().sum::<f32>() - 0.25).abs() < 1e-3
        );
    }
}
