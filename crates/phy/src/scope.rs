//! What a receiver's signal looks like, for people to see. Nothing in the signal path reads it.

use std::f32::consts::PI;

use hoplab_fec::{Mcs, Observation};
use hoplab_wire::{BurstResult, FrameNumber};
use num_complex::Complex32;
use rustfft::FftPlanner;

/// What a receiver made of one copy of a HARQ burst.
#[derive(Clone, Debug)]
pub struct BurstSignal {
    /// The network's frame.
    pub frame: FrameNumber,
    /// How decoding went, with any earlier copies.
    pub result: BurstResult,
    /// Its points, in the order in which they were sent.
    pub points: Vec<Observation>,
    /// The subcarrier of each, and the value that was received on it.
    pub subcarriers: Vec<(u16, Complex32)>,
}

/// Gathers equalised points of one coding while it is armed, and whole bursts if it is tapped.
#[derive(Default)]
pub struct Scope {
    wanted: usize,
    mcs: Option<Mcs>,
    points: Vec<Complex32>,
    tap: Option<Box<dyn FnMut(BurstSignal) + Send>>,
    /// For each burst of the zone in hand, what the tap will get beside its result.
    tapped: Vec<Tapped>,
}

type Tapped = (Vec<Observation>, Vec<(u16, Complex32)>);

impl Scope {
    /// The most points of one burst, so that a picture spans several.
    const FROM_EACH: usize = 250;

    /// Starts again, to gather so many points.
    pub fn arm(&mut self, points: usize) {
        (self.wanted, self.mcs, self.points) = (points, None, Vec::new());
    }

    /// Passes on the signal of every HARQ burst from now on.
    pub fn tap(&mut self, tap: impl FnMut(BurstSignal) + Send + 'static) {
        self.tap = Some(Box::new(tap));
    }

    pub(crate) fn is_tapped(&self) -> bool {
        self.tap.is_some()
    }

    /// Keeps the next burst of a zone for the tap.
    pub(crate) fn keep(&mut self, points: &[Observation], subcarriers: Vec<(u16, Complex32)>) {
        self.tapped.push((points.into(), subcarriers));
    }

    /// Gives the tap the bursts that were kept, now that they have their results.
    pub(crate) fn release(&mut self, frame: FrameNumber, results: &[BurstResult]) {
        let Some(tap) = &mut self.tap else { return };
        for ((points, subcarriers), result) in self.tapped.drain(..).zip(results) {
            if result.allocation.harq.is_some() && result.snr_db.is_some() {
                tap(BurstSignal { frame, result: result.clone(), points, subcarriers });
            }
        }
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
