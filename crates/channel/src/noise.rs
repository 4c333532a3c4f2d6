//! Complex white Gaussian noise: xoshiro128++ in each SIMD lane, then the Box-Muller transform.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, PI};

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16, i32x16, u32x8, u32x16};
use num_complex::Complex32;
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

const LANES: usize = 8;
/// The samples that are transformed together: two draws from each lane.
const WIDE: usize = 2 * LANES;
const BATCH: usize = 256;

/// A seeded stream of complex white Gaussian noise.
///
/// The values do not depend on how the stream is cut into calls. The tails are Gaussian out to 7.4
/// standard deviations.
#[derive(Clone, Debug)]
pub struct Noise {
    level: Level,
    seed: u64,
    state: [[u32; LANES]; 4],
    /// Samples of unit power, of which the first `used` are spent.
    batch: [Complex32; BATCH],
    used: usize,
}

impl Noise {
    /// Different seeds, even consecutive ones, give independent streams.
    pub fn new(seed: u64) -> Self {
        let (state, batch) = (Default::default(), [Complex32::ZERO; BATCH]);
        let mut noise = Self { level: Level::new(), seed, state, batch, used: BATCH };
        noise.restart(0);
        noise
    }

    /// Goes to the start of one of the seed's independent streams. It begins in stream 0.
    pub fn restart(&mut self, stream: u64) {
        // SplitMix64 counts in steps of this, so each stream takes its own stretch of one sequence.
        const STEP: u64 = 0x9E37_79B9_7F4A_7C15;
        let skipped = stream.wrapping_mul(STEP.wrapping_mul(4 * LANES as u64));
        let mut seeder = SplitMix64::seed_from_u64(self.seed.wrapping_add(skipped));
        self.state.as_flattened_mut().fill_with(|| seeder.next_u32());
        self.used = BATCH;
    }

    /// Adds the next samples of the stream to `buf`. `power` is their mean squared magnitude.
    pub fn add(&mut self, buf: &mut [Complex32], power: f32) {
        dispatch!(self.level, simd => self.add_scaled(simd, buf, power.sqrt()));
    }

    #[inline(always)]
    fn add_scaled<S: Simd>(&mut self, simd: S, mut buf: &mut [Complex32], amplitude: f32) {
        while !buf.is_empty() {
            if self.used == BATCH {
                self.refill(simd);
            }
            let (head, rest) = buf.split_at_mut(buf.len().min(BATCH - self.used));
            for (sample, noise) in head.iter_mut().zip(&self.batch[self.used..]) {
                *sample += noise * amplitude;
            }
            self.used += head.len();
            buf = rest;
        }
    }

    #[inline(always)]
    fn refill<S: Simd>(&mut self, simd: S) {
        let mut state = [u32x8::splat(simd, 0); 4];
        for (vector, word) in state.iter_mut().zip(&self.state) {
            *vector = u32x8::load_array_ref(simd, word);
        }
        // Short loops let the processor overlap more iterations than one long one would.
        let mut draws = [(f32x16::splat(simd, 0.0), u32x16::splat(simd, 0)); BATCH / WIDE];
        for draw in &mut draws {
            let (coarse, mixed) = (next_word(&mut state), next_word(&mut state));
            let coarse = coarse.combine(next_word(&mut state));
            let mixed = mixed.combine(next_word(&mut state));
            *draw = (uniform(coarse, mixed), mixed);
        }
        for (value, _) in &mut draws {
            *value = minus_ln(simd, *value);
        }
        let values: &mut [f32] = bytemuck::cast_slice_mut(&mut self.batch);
        for (values, &(energy, mixed)) in
            values.as_chunks_mut::<{ 2 * WIDE }>().0.iter_mut().zip(&draws)
        {
            let (radius, (cos, sin)) = (energy.sqrt(), direction(simd, mixed));
            let (low, high) = (radius * cos).interleave(radius * sin);
            low.store_slice(&mut values[..WIDE]);
            high.store_slice(&mut values[WIDE..]);
        }
        for (vector, word) in state.iter().zip(&mut self.state) {
            vector.store_array(word);
        }
        self.used = 0;
    }
}

/// xoshiro128++, by Blackman and Vigna.
#[inline(always)]
fn next_word<S: Simd>(state: &mut [u32x8<S>; 4]) -> u32x8<S> {
    let [a, b, c, d] = *state;
    let (ac, bd) = (a ^ c, b ^ d);
    *state = [a ^ bd, b ^ ac, ac ^ (b << 9), rotate_left(bd, 11)];
    rotate_left(a + d, 7) + a
}

#[inline(always)]
fn rotate_left<S: Simd>(word: u32x8<S>, bits: u32) -> u32x8<S> {
    (word << bits) | (word >> (32 - bits))
}

/// A value in (0, 1] from 31 bits of `coarse` and bits 1 to 8 of `fine`. The smallest, 2^-40, is
/// where the tail ends.
#[inline(always)]
fn uniform<S: Simd>(coarse: u32x16<S>, fine: u32x16<S>) -> f32x16<S> {
    let fraction = signed_to_float((fine & 0x1ff) | 1) * (1.0 / 512.0);
    (signed_to_float(coarse >> 1) + fraction) * (1.0 / (1u32 << 31) as f32)
}

/// Splits `x` into 2^e m with m near 1, where ln m = 2 artanh((m - 1) / (m + 1)) converges fast.
#[inline(always)]
fn minus_ln<S: Simd>(simd: S, x: f32x16<S>) -> f32x16<S> {
    let bits: i32x16<S> = x.bitcast();
    let exponent = (bits - FRAC_1_SQRT_2.to_bits().cast_signed()) >> 23;
    let mantissa: f32x16<S> = (bits - (exponent << 23)).bitcast();
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let series = polynomial(simd, ratio * ratio, [2.0 / 7.0, 2.0 / 5.0, 2.0 / 3.0, 2.0]);
    exponent.to_float::<f32x16<S>>() * -LN_2 - ratio * series
}

/// A point on the unit circle: the top 23 bits pick an angle within ±π/2, and bit 0 the side.
#[inline(always)]
fn direction<S: Simd>(simd: S, word: u32x16<S>) -> (f32x16<S>, f32x16<S>) {
    const COS: [f32; 6] = [-1.0 / 3628800.0, 1.0 / 40320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0];
    const SIN: [f32; 5] = [1.0 / 362880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0];
    let angle = signed_to_float(word & !0x1ff) * (PI / (1u64 << 32) as f32);
    let square = angle * angle;
    let cos = polynomial(simd, square, COS).bitcast::<u32x16<S>>() ^ (word << 31);
    (cos.bitcast(), angle * polynomial(simd, square, SIN))
}

#[inline(always)]
fn signed_to_float<S: Simd>(word: u32x16<S>) -> f32x16<S> {
    word.bitcast::<i32x16<S>>().to_float()
}

#[inline(always)]
fn polynomial<S: Simd, const N: usize>(
    simd: S,
    x: f32x16<S>,
    highest_first: [f32; N],
) -> f32x16<S> {
    let mut sum = f32x16::splat(simd, highest_first[0]);
    for &coefficient in &highest_first[1..] {
        sum = sum * x + coefficient;
    }
    sum
}

#[cfg(test)]
mod tests;
