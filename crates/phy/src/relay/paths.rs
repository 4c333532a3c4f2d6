//! A channel as a few paths, found one by one in the pilots of a pair of symbols.
//!
//! This is matching pursuit (Mallat and Zhang, 1993). Unlike a smoother it need not be told where
//! the paths lie, and it spends nothing on the delays between those of two far senders.

use std::ops::Range;

use hoplab_wire::Fft;
use num_complex::Complex32;

use crate::dsp::{energy, rotate};
use crate::ofdm::Transform;

/// Taps of the delay profile in one sample.
const OVERSAMPLING: usize = 2;
/// A path must be this far over what is left. Noise gets there in about one search in ten, and
/// then costs 0.1 dB.
const PATH: f32 = 8.0;
/// What is left 40 dB under the pilots harms no modulation.
const CLOSE_ENOUGH: f32 = 1e-4;

#[derive(Clone, Copy)]
pub(crate) struct Path {
    /// The path's delay, in samples.
    pub(crate) delay: f32,
    pub(crate) power: f32,
}

pub(crate) struct PathFinder {
    inverse: Transform,
    /// Where the pilots are.
    bins: Vec<usize>,
    taps: Vec<Complex32>,
    wave: Vec<Complex32>,
    /// The paths in the order found, which is roughly the strongest first.
    pub(crate) paths: Vec<Path>,
    /// The sum of the paths, on every bin.
    pub(crate) channel: Vec<Complex32>,
    /// What the sum of the paths leaves of each pilot.
    rest: Vec<Complex32>,
}

impl PathFinder {
    pub(crate) fn new(fft: Fft, bins: Vec<usize>) -> Self {
        let zeros = |len| vec![Complex32::ZERO; len];
        Self {
            inverse: Transform::new(OVERSAMPLING * fft.size(), rustfft::FftDirection::Inverse),
            bins,
            taps: zeros(OVERSAMPLING * fft.size()),
            wave: zeros(fft.size()),
            paths: Vec::new(),
            channel: zeros(fft.size()),
            rest: Vec::new(),
        }
    }

    /// Finds up to `most` paths among some delays, and returns the noise on one pilot.
    pub(crate) fn find(&mut self, pilots: &[Complex32], delays: &Range<f32>, most: usize) -> f32 {
        self.paths.clear();
        self.channel.fill(Complex32::ZERO);
        pilots.clone_into(&mut self.rest);
        let (count, size) = (pilots.len() as f32, self.channel.len() as f64);
        let floor = CLOSE_ENOUGH * energy(pilots) / count;
        let mut left = energy(pilots) / count;
        while self.paths.len() < most && left > floor {
            let delay = self.strongest(delays);
            self.wave.fill(Complex32::ONE);
            rotate(&mut self.wave, 1.0, f64::from(delay) / 2.0, -f64::from(delay) / size);
            let seen = self.bins.iter().map(|&bin| self.wave[bin]);
            let gain = self.rest.iter().zip(seen.clone()).map(|(rest, wave)| rest * wave.conj());
            let gain = gain.sum::<Complex32>() / count;
            if !(gain.is_finite() && count * gain.norm_sqr() > PATH * left) {
                break;
            }
            self.rest.iter_mut().zip(seen).for_each(|(rest, wave)| *rest -= wave * gain);
            self.channel.iter_mut().zip(&self.wave).for_each(|(sum, wave)| *sum += wave * gain);
            self.paths.push(Path { delay, power: gain.norm_sqr() });
            left = energy(&self.rest) / count;
        }
        // Each path has taken some of the noise with it.
        left.max(floor) * count / (count - self.paths.len() as f32)
    }

    /// The power of the channel at each pilot, and that of what it leaves there.
    pub(crate) fn powers(&self) -> impl Iterator<Item = (f32, f32)> + Clone {
        let pilots = self.bins.iter().zip(&self.rest);
        pilots.map(|(&bin, rest)| (self.channel[bin].norm_sqr(), rest.norm_sqr()))
    }

    /// The delay that explains most of what is left.
    fn strongest(&mut self, delays: &Range<f32>) -> f32 {
        self.taps.fill(Complex32::ZERO);
        self.bins.iter().zip(&self.rest).for_each(|(&bin, &rest)| self.taps[bin] = rest);
        self.inverse.run(&mut self.taps);
        // The length is a power of two, so the mask wraps early taps to the end.
        let power = |tap: i32| self.taps[tap as usize & (self.taps.len() - 1)].norm_sqr();
        let [first, end] = [delays.start, delays.end].map(|it| (it * OVERSAMPLING as f32) as i32);
        let (peak, _) = (first..end)
            .map(|tap| (tap, power(tap)))
            .fold((first, 0.0), |best, next| if next.1 > best.1 { next } else { best });
        let [before, top, after] = [-1, 0, 1].map(|step| power(peak + step).sqrt());
        let summit = (after - before) / (2.0 * (2.0 * top - before - after));
        (peak as f32 + if summit.abs() < 1.0 { summit } else { 0.0 }) / OVERSAMPLING as f32
    }
}
