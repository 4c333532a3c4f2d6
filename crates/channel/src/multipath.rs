//! A link's fading paths and its resampling, folded into one filter that is held for a short time.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16};
use num_complex::Complex32;
use rand::SeedableRng;
use rand_xoshiro::SplitMix64;

use crate::course::Ray;
use crate::fading::Knots;
use crate::interpolator::{Interpolator, TAPS, VECTORS, accumulate};
use crate::profile::Tap;
use crate::{ImpulseResponses, Link};

/// The outputs that are summed together in registers.
const RUN: usize = 8 * VECTORS;

/// Up to these, a filter held for a whole block errs by under -47 dB: the Doppler shift in turns
/// for each sample, and the difference of the clocks.
const SLOW_DOPPLER: f64 = 1.3e-5;
const SLOW_SLIP: f64 = 35e-6;

/// Where a link's paths come from.
#[derive(Clone, Debug)]
enum Paths {
    /// Each path of a profile with its delay in samples, latest first.
    Drawn(Vec<(f64, Knots)>),
    Given {
        responses: Arc<ImpulseResponses>,
        sample_rate: f64,
    },
}

impl Paths {
    /// Replaces `rays` by the paths at a time, with their delays in samples.
    #[inline(always)]
    fn read(&mut self, time_s: f64, rays: &mut Vec<Ray>) {
        match self {
            Self::Drawn(paths) => {
                rays.clear();
                for (delay, fading) in paths {
                    rays.push((*delay, fading.gain(time_s)));
                }
            }
            Self::Given { responses, sample_rate } => {
                responses.rays(time_s, rays);
                rays.iter_mut().for_each(|(delay, _)| *delay *= *sample_rate);
            }
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Multipath {
    paths: Paths,
    /// The delay of the latest path at any time, in samples.
    longest_delay: f64,
    /// The paths that the filter is made of, latest first, which is the order of their taps.
    rays: Vec<Ray>,
    /// The outputs that share one filter.
    hold: usize,
    /// Where in the source each run of [`TAPS`] weights starts. Gaps between paths have none.
    offsets: Vec<usize>,
    /// The source's I, Q and I + Q. A complex filter is then three real ones instead of four.
    planes: [Vec<f32>; 3],
    /// The same parts of the filter.
    weights: [Vec<f32>; 3],
}

/// Where the outputs of a block lie, in the sender's samples and in true time.
#[derive(Clone, Copy)]
pub(crate) struct Timing {
    pub(crate) position: f64,
    pub(crate) ratio: f64,
    pub(crate) time_s: f64,
    pub(crate) period_s: f64,
}

impl Multipath {
    /// `ratio` is the sender's samples in one of the receiver's.
    pub(crate) fn new(taps: &[Tap], sample_rate: f64, ratio: f64, seed: u64) -> Self {
        let mut random = SplitMix64::seed_from_u64(seed);
        let path = |tap: &Tap| (tap.delay_s * sample_rate, Knots::new(tap, &mut random));
        let paths: Vec<_> = taps.iter().rev().map(path).collect();
        let doppler_hz = taps.iter().map(|tap| tap.doppler_hz).fold(0.0, f64::max);
        let longest_delay = paths[0].0;
        Self::of(Paths::Drawn(paths), longest_delay, doppler_hz / sample_rate, ratio)
    }

    pub(crate) fn given(responses: &Arc<ImpulseResponses>, sample_rate: f64, ratio: f64) -> Self {
        let paths = Paths::Given { responses: responses.clone(), sample_rate };
        let longest_delay = responses.longest_delay_s() * sample_rate;
        Self::of(paths, longest_delay, responses.doppler_hz() / sample_rate, ratio)
    }

    fn of(paths: Paths, longest_delay: f64, doppler_turns: f64, ratio: f64) -> Self {
        let is_slow = (ratio - 1.0).abs() <= SLOW_SLIP && doppler_turns <= SLOW_DOPPLER;
        Self {
            paths,
            longest_delay,
            rays: Vec::new(),
            hold: if is_slow { Link::BLOCK } else { RUN },
            offsets: Vec::new(),
            weights: Default::default(),
            planes: Default::default(),
        }
    }

    pub(crate) fn source_span(&self, timing: Timing) -> Range<i64> {
        let first = Interpolator::at(self.position(timing, 0) - self.longest_delay).first;
        let last = Interpolator::at(self.position(timing, Link::BLOCK - self.hold)).first;
        first..last.saturating_add((self.hold + TAPS - 1) as i64)
    }

    /// The position of output `first`, such that the timing is exact in the middle of its hold.
    #[inline(always)]
    fn position(&self, timing: Timing, first: usize) -> f64 {
        let middle = (self.hold - 1) as f64 / 2.0;
        timing.position + (first as f64 + middle) * timing.ratio - middle
    }

    /// `source` holds the block's [`source_span`](Self::source_span).
    #[inline(always)]
    pub(crate) fn run<S: Simd>(
        &mut self,
        simd: S,
        timing: Timing,
        source: &[Complex32],
        block: &mut [Complex32; Link::BLOCK],
    ) {
        // The last run of weights may end in zeros that reach past the source.
        self.planes.iter_mut().for_each(|plane| plane.resize(source.len() + TAPS, 0.0));
        let [re, im, both] = &mut self.planes;
        for (((sample, re), im), both) in source.iter().zip(re).zip(im).zip(both) {
            (*re, *im, *both) = (sample.re, sample.im, sample.re + sample.im);
        }
        let origin = self.source_span(timing).start;
        for (run, output) in block.as_chunks_mut::<RUN>().0.iter_mut().enumerate() {
            let held = run * RUN % self.hold;
            if held == 0 {
                self.fold(simd, timing, run * RUN, origin);
            }
            let (re, im) = (self.convolve(simd, 0, held), self.convolve(simd, 1, held));
            let both = self.convolve(simd, 2, held);
            for (n, sample) in output.iter_mut().enumerate() {
                *sample = Complex32::new(re[n] - im[n], both[n] - re[n] - im[n]);
            }
        }
    }

    /// Makes the filter for the hold that starts at output `first`.
    #[inline(always)]
    fn fold<S: Simd>(&mut self, simd: S, timing: Timing, first: usize, origin: i64) {
        let position = self.position(timing, first);
        let time_s = timing.time_s + (first + self.hold / 2) as f64 * timing.period_s;
        self.offsets.clear();
        self.weights.iter_mut().for_each(Vec::clear);
        self.paths.read(time_s, &mut self.rays);
        for &(delay, gain) in &self.rays {
            let interpolator = Interpolator::at(position - delay);
            let start = (interpolator.first - origin) as usize;
            let mut end = self.offsets.last().map_or(0, |offset| offset + TAPS);
            if start + TAPS > end {
                self.offsets.push(start.max(end));
                end = start.max(end) + TAPS;
            }
            for (weights, part) in
                self.weights.iter_mut().zip([gain.re, gain.im, gain.re + gain.im])
            {
                weights.resize(TAPS * self.offsets.len(), 0.0);
                let own = weights.len() - (end - start);
                let own = &mut weights[own..][..TAPS];
                let added = f32x16::load_array_ref(simd, interpolator.taps) * part;
                (f32x16::from_slice(simd, own) + added).store_slice(own);
            }
        }
    }

    /// One part of the outputs from `first` on.
    #[inline(always)]
    fn convolve<S: Simd>(&self, simd: S, part: usize, first: usize) -> [f32; RUN] {
        let mut sums = [f32x8::splat(simd, 0.0); VECTORS];
        for (offset, weights) in self.offsets.iter().zip(self.weights[part].as_chunks().0) {
            accumulate::<S, 1>(&mut sums, &self.planes[part][first + offset..], weights);
        }
        bytemuck::cast(sums.map(f32x8::to_array))
    }
}
