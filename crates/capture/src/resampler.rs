//! Reads a signal at another rate, from anywhere in it, with a windowed sinc.

use std::f64::consts::PI;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};
use num_complex::Complex32;

/// Positions between two samples of the lower rate. The nearest errs by under -60 dB.
const PHASES: f64 = 1024.0;
const LANES: usize = 8;

/// What [`Resampler::for_band`] leaves of images and aliases, at the most.
const REJECTION_DB: f64 = 60.0;

/// Kaiser's estimate: the rejection is 8 dB, and this much for each tap and each part of the rate
/// that the transition takes.
const DB_PER_TAP: f64 = 14.36;

/// Taps for one vector of inputs, each twice: for I and for Q. No load straddles a cache line.
#[repr(align(64))]
struct Weights([f32; 2 * LANES]);

/// Output 0 is at the time of input 0. It keeps no state.
pub struct Resampler {
    level: Level,
    step: f64,
    /// The step with 64 bits of fraction, so that positions add up without error.
    exact_step: u128,
    taps: usize,
    phases: usize,
    /// For each phase, and one more.
    filters: Vec<Weights>,
}

impl Resampler {
    pub(crate) fn new(step: f64) -> Self {
        // Going down, what folds back must only miss the 83 % of the band that OFDMA fills. Going
        // up, the signal may fill more of its own band.
        let taps = ((32.0 * step).max(64.0) as usize).next_multiple_of(LANES);
        Self::design(step, taps, |x| 0.42 + 0.5 * (PI * x).cos() + 0.08 * (2.0 * PI * x).cos())
    }

    /// The shortest that keeps a signal which fills the part `occupied` of the lower rate, with
    /// `step` inputs for each output. Of a signal that fills more than 93 %, the edges suffer.
    pub fn for_band(step: f64, occupied: f64) -> Self {
        let db_per_tap = DB_PER_TAP * (1.0 - occupied.min(0.93)) / step.max(1.0);
        let taps = (((REJECTION_DB - 8.0) / db_per_tap).ceil() as usize).next_multiple_of(LANES);
        let beta = 0.1102 * (db_per_tap * taps as f64 - 0.7);
        Self::design(step, taps, |x| bessel_i0(beta * (1.0 - x * x).sqrt()) / bessel_i0(beta))
    }

    /// `window` runs from -1 to 1.
    fn design(step: f64, taps: usize, window: impl Fn(f64) -> f64) -> Self {
        let stretch = step.max(1.0);
        let phases = (PHASES / stretch).ceil() as usize;
        let weight = |phase: usize, tap: usize| {
            let distance = tap as f64 - (taps / 2 - 1) as f64 - phase as f64 / phases as f64;
            let angle = PI * distance / stretch;
            let sinc = if angle == 0.0 { 1.0 } else { angle.sin() / angle };
            (sinc / stretch * window(2.0 * distance / taps as f64)) as f32
        };
        let mut filters = Vec::new();
        for (phase, first) in
            (0..=phases).flat_map(|phase| (0..taps).step_by(LANES).map(move |first| (phase, first)))
        {
            let once: [f32; LANES] = std::array::from_fn(|lane| weight(phase, first + lane));
            filters.push(Weights(std::array::from_fn(|lane| once[lane / 2])));
        }
        let exact_step = (step * 2f64.powi(64)) as u128;
        Self { level: Level::new(), step, exact_step, taps, phases, filters }
    }

    /// Input samples for each output.
    pub fn step(&self) -> f64 {
        self.step
    }

    /// How many inputs to either side an output depends on.
    pub fn reach(&self) -> usize {
        self.taps / 2
    }

    /// How many outputs, from output 0 on, need no input from `end` on.
    pub fn outputs_before(&self, end: i64) -> u64 {
        let mut count = ((end - self.reach() as i64) as f64 / self.step) as u64 + 2;
        while count > 0 && self.span(count - 1..count).end > end {
            count -= 1;
        }
        count
    }

    /// The inputs that some outputs need. There must be an output.
    pub fn span(&self, outputs: Range<u64>) -> Range<i64> {
        self.first_input(outputs.start)..self.first_input(outputs.end - 1) + self.taps as i64
    }

    /// `input` is the [`span`](Self::span) of the outputs from `start` on.
    pub fn run(&self, start: u64, input: &[Complex32], out: &mut [Complex32]) {
        // The lengths that radios need are unrolled.
        dispatch!(self.level, simd => match self.taps / LANES {
            3 => self.run_with(simd, 3, start, input, out),
            4 => self.run_with(simd, 4, start, input, out),
            vectors => self.run_with(simd, vectors, start, input, out),
        });
    }

    #[inline(always)]
    fn run_with<S: Simd>(
        &self,
        simd: S,
        vectors: usize,
        start: u64,
        input: &[Complex32],
        out: &mut [Complex32],
    ) {
        let input: &[f32] = bytemuck::cast_slice(input);
        let (filters, phases, step) = (&self.filters[..], self.phases as u64, self.exact_step);
        // From the first input on.
        let mut position = u128::from(self.position(start) as u64);
        for out in out {
            let mut parts = &input[2 * (position >> 64) as usize..][..2 * LANES * vectors];
            let nearest_phase = ((position as u64 >> 32) * phases + (1 << 31)) >> 32;
            let mut sum = f32x16::splat(simd, 0.0);
            for Weights(weights) in &filters[vectors * nearest_phase as usize..][..vectors] {
                let (values, rest) = parts.split_first_chunk().expect("the input is the span");
                sum += f32x16::load_array_ref(simd, values) * f32x16::load_array_ref(simd, weights);
                parts = rest;
            }
            let (low, high) = sum.split();
            let (low, high) = (low + high).split();
            let [a_re, a_im, b_re, b_im] = (low + high).to_array();
            *out = Complex32::new(a_re + b_re, a_im + b_im);
            position += step;
        }
    }

    /// Where an output lies among the inputs, with 64 bits of fraction.
    fn position(&self, output: u64) -> u128 {
        u128::from(output).saturating_mul(self.exact_step)
    }

    /// The input under an output's first tap.
    fn first_input(&self, output: u64) -> i64 {
        (self.position(output) >> 64) as i64 - (self.reach() - 1) as i64
    }
}

fn bessel_i0(x: f64) -> f64 {
    (1..25).rev().fold(1.0, |sum, k| 1.0 + sum * (x / f64::from(2 * k)).powi(2))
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
