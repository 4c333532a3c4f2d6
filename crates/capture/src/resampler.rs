//! Reads a signal at another rate, from anywhere in it, with a Blackman-windowed sinc.

use std::f64::consts::PI;
use std::ops::Range;

use num_complex::Complex32;

/// Positions between two samples of the lower rate. The nearest errs by under -60 dB.
const PHASES: f64 = 1024.0;
const LANES: usize = 8;

pub(crate) struct Resampler {
    /// Input samples for each output.
    pub(crate) step: f64,
    taps: usize,
    phases: usize,
    /// For each phase and one more, each tap twice: for I and for Q.
    filters: Vec<f32>,
}

impl Resampler {
    pub(crate) fn new(step: f64) -> Self {
        // Going down, what folds back must only miss the 83 % of the band that OFDMA fills. Going
        // up, the signal may fill more of its own band.
        let (stretch, taps) = (step.max(1.0), (32.0 * step).max(64.0) as usize);
        let (taps, phases) = (taps.next_multiple_of(LANES), (PHASES / stretch).ceil() as usize);
        let weight = |phase: usize, tap: usize| {
            let distance = tap as f64 - (taps / 2 - 1) as f64 - phase as f64 / phases as f64;
            let (angle, turn) = (PI * distance / stretch, 2.0 * PI * distance / taps as f64);
            let sinc = if angle == 0.0 { 1.0 } else { angle.sin() / angle };
            (sinc / stretch * (0.42 + 0.5 * turn.cos() + 0.08 * (2.0 * turn).cos())) as f32
        };
        let filters =
            (0..=phases).flat_map(|phase| (0..taps).flat_map(move |tap| [weight(phase, tap); 2]));
        Self { step, taps, phases, filters: filters.collect() }
    }

    /// The inputs that some outputs need. There must be an output.
    pub(crate) fn span(&self, outputs: Range<u64>) -> Range<i64> {
        self.place(outputs.start).0..self.place(outputs.end - 1).0 + self.taps as i64
    }

    /// `input` is the [`span`](Self::span) of the outputs from `start` on.
    pub(crate) fn run(&self, start: u64, input: &[Complex32], out: &mut [Complex32]) {
        let origin = self.place(start).0;
        for (index, out) in (start..).zip(out) {
            let (first, phase) = self.place(index);
            let parts: &[f32] =
                bytemuck::cast_slice(&input[(first - origin) as usize..][..self.taps]);
            let filter = self.filters[2 * self.taps * phase..].as_chunks::<{ 2 * LANES }>().0;
            let mut sums = [0.0; 2 * LANES];
            for (parts, weights) in parts.as_chunks::<{ 2 * LANES }>().0.iter().zip(filter) {
                (0..2 * LANES).for_each(|lane| sums[lane] += parts[lane] * weights[lane]);
            }
            *out = bytemuck::cast::<_, [Complex32; LANES]>(sums).iter().sum();
        }
    }

    /// The input under an output's first tap, and its filter.
    fn place(&self, output: u64) -> (i64, usize) {
        let position = output as f64 * self.step;
        let whole = position as i64;
        let phase = ((position - whole as f64) * self.phases as f64 + 0.5) as usize;
        (whole - (self.taps / 2 - 1) as i64, phase.min(self.phases))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tones_in_the_band_keep_their_phase_and_those_that_would_fold_onto_it_go() {
        let tone = |turns: f64| Complex32::cis((2.0 * PI * turns.fract()) as f32);
        for (step, turns, gain) in [
            (25.0 / 14.0, 0.41, 1.0),
            (2.0, 0.6, 0.0),
            (10.0 / 11.2, -0.41, 1.0),
            (11.0, -0.3, 1.0),
        ] {
            let (resampler, outputs) = (Resampler::new(step), 1_000_000_000..1_000_000_500);
            let input: Vec<_> =
                resampler.span(outputs.clone()).map(|n| tone(turns / step * n as f64)).collect();
            let mut out = [Complex32::ZERO; 500];
            resampler.run(outputs.start, &input, &mut out);
            for (n, got) in outputs.zip(out) {
                assert!((got - tone(turns * n as f64) * gain).norm() < 0.005, "{step}: {got}");
            }
        }
    }
}
