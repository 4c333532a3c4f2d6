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
        let phase = (((position - whole as f64) * PHASES as f64 + 0.5) as usize).min(PHASES);
        Self { first: whole.saturating_sub(TAPS as i64 / 2 - 1), taps: &FILTERS[phase] }
    }

    /// The signal at this position and the following ones, a sample apart. `source` starts at
    /// sample `first`.
    #[inline(always)]
    pub(crate) fn run<S: Simd>(&self, simd: S, source: &[Complex32]) -> [Complex32; RUN] {
        let source: &[f32] = bytemuck::cast_slice(&source[..RUN + TAPS - 1]);
        let mut sums = [f32x8::splat(simd, 0.0); 2 * RUN / 8];
        for (delay, &tap) in self.taps.iter().enumerate() {
            let window = &source[2 * delay..][..2 * RUN];
            for (index, sum) in sums.iter_mut().enumerate() {
                *sum += f32x8::from_slice(simd, &window[8 * index..][..8]) * tap;
            }
        }
        bytemuck::cast(sums.map(f32x8::to_array))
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
