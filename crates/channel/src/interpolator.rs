//! Reads a signal between its samples, with a Kaiser-windowed sinc.

use std::f64::consts::PI;
use std::sync::LazyLock;

use fearless_simd::f32x8;
use fearless_simd::prelude::*;
use num_complex::Complex32;

pub(crate) const TAPS: usize = 16;

/// The outputs that share one set of taps. Clocks 200 ppm apart slip 0.006 samples in that time.
pub(crate) const RUN: usize = 32;

const PHASES: usize = 512;

/// Keeps the error low over the 83 % of the band that OFDMA occupies.
const KAISER_BETA: f64 = 4.2;

static FILTERS: LazyLock<Vec<[f32; TAPS]>> =
    LazyLock::new(|| (0..=PHASES).map(|phase| design(phase as f64 / PHASES as f64)).collect());

/// The sums that stay in registers.
pub(crate) const VECTORS: usize = 2 * RUN / 8;

/// Unrolls a loop over the vectors that a filter reads, so that each sum is known when compiling.
macro_rules! for_each_load {
    ($index:ident => $body:expr) => { for_each_load!($index => $body, 0 1 2 3 4 5 6 7 8 9 10) };
    ($index:ident => $body:expr, $($value:literal)*) => { $({ let $index: usize = $value; $body })* };
}

/// The filter that reads a signal at one position.
pub(crate) struct Interpolator {
    /// The sample under the first tap.
    pub(crate) first: i64,
    pub(crate) taps: &'static [f32; TAPS],
}

impl Interpolator {
    #[inline(always)]
    pub(crate) fn at(position: f64) -> Self {
        // Without SSE4, `floor` would be a call.
        let whole = (position as i64).saturating_sub(i64::from(position < position as i64 as f64));
        let phase = (((position - whole as f64) * PHASES as f64 + 0.5) as i32 as usize).min(PHASES);
        Self { first: whole.saturating_sub(TAPS as i64 / 2 - 1), taps: &FILTERS[phase] }
    }

    /// The signal at this position and the following ones, a sample apart. `source` starts at
    /// sample `first`.
    #[inline(always)]
    pub(crate) fn run<S: Simd>(&self, simd: S, source: &[Complex32]) -> [Complex32; RUN] {
        let mut sums = [f32x8::splat(simd, 0.0); VECTORS];
        accumulate::<S, 2>(&mut sums, bytemuck::cast_slice(source), self.taps);
        bytemuck::cast(sums.map(f32x8::to_array))
    }
}

/// Adds a filter's outputs to `sums`. Tap n reads `source` from `STEP` * n on.
///
/// Taps that lie whole vectors apart share their loads, which would otherwise set the pace.
#[inline(always)]
pub(crate) fn accumulate<S: Simd, const STEP: usize>(
    sums: &mut [f32x8<S>; VECTORS],
    source: &[f32],
    taps: &[f32; TAPS],
) {
    let (simd, apart) = (sums[0].simd, 8 / STEP);
    let source = &source[..8 * VECTORS + STEP * (TAPS - 1)];
    for first in 0..apart {
        let window = &source[STEP * first..];
        for_each_load!(index => if index < VECTORS + 2 * STEP - 1 {
            let values = f32x8::from_slice(simd, &window[8 * index..][..8]);
            for shift in 0..2 * STEP {
                if let Some(sum) = sums.get_mut(index.wrapping_sub(shift)) {
                    *sum += values * taps[first + apart * shift];
                }
            }
        });
    }
}

fn design(fraction: f64) -> [f32; TAPS] {
    let half = (TAPS / 2) as f64;
    std::array::from_fn(|tap| {
        let distance = tap as f64 - (half - 1.0) - fraction;
        let sinc = if distance == 0.0 { 1.0 } else { (PI * distance).sin() / (PI * distance) };
        let window = bessel_i0(KAISER_BETA * (1.0 - (distance / half).powi(2)).sqrt());
        (sinc * window / bessel_i0(KAISER_BETA)) as f32
    })
}

fn bessel_i0(x: f64) -> f64 {
    let (mut sum, mut root) = (1.0, 1.0);
    for k in 1..20 {
        root *= x / f64::from(2 * k);
        sum += root * root;
    }
    sum
}
