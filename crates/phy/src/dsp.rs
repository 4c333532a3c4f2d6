//! Small vector operations.

use std::f64::consts::TAU;

use hoplab_fec::Observation;
use num_complex::{Complex32, Complex64};

/// Multiplies value n by a phasor of `first + n * step` turns, and by `gain`.
pub(crate) fn rotate(values: &mut [Complex32], gain: f32, first: f64, step: f64) {
    // One short table serves every block, so no sample waits for the one before it.
    const BLOCK: usize = 32;
    let narrow = |z: Complex64| Complex32::new(z.re as f32, z.im as f32);
    let unit = Complex64::cis(TAU * step);
    let mut stride = Complex64::ONE;
    let table: [Complex32; BLOCK] = std::array::from_fn(|_| {
        let entry = narrow(stride);
        stride *= unit;
        entry
    });
    let mut base = Complex64::from_polar(gain.into(), TAU * first.fract());
    for block in values.chunks_mut(BLOCK) {
        let phasor = narrow(base);
        block.iter_mut().zip(&table).for_each(|(value, entry)| *value *= entry * phasor);
        base *= stride;
    }
}

/// Sums `term` over two slices. Separate lanes let the compiler use vector instructions.
pub(crate) fn sum_pairs<A: Copy, B: Copy, T>(a: &[A], b: &[B], term: impl Fn(A, B) -> T) -> T
where
    T: Copy + Default + std::ops::AddAssign + std::iter::Sum,
{
    const LANES: usize = 8;
    let len = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..len].as_chunks::<LANES>(), b[..len].as_chunks::<LANES>());
    let mut lanes = [T::default(); LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            lanes[lane] += term(a[lane], b[lane]);
        }
    }
    lanes.into_iter().chain(a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b))).sum()
}

/// The sum of `a` times the conjugate of `b`.
pub(crate) fn correlate(a: &[Complex32], b: &[Complex32]) -> Complex32 {
    sum_pairs(a, b, |a, b| a * b.conj())
}

pub(crate) fn energy(values: &[Complex32]) -> f32 {
    sum_pairs(values, values, |value, _| value.norm_sqr())
}

pub(crate) fn mean(values: &[Complex32]) -> Complex32 {
    sum_pairs(values, values, |value, _| value) / values.len().max(1) as f32
}

/// The SNR in dB of a flat channel with the same capacity as these subcarriers.
pub(crate) fn effective_snr_db(points: &[Observation]) -> f32 {
    // Every seventh point is enough, and visits every place of a slot.
    let capacities = points.iter().step_by(7).map(|point| point.snr.ln_1p());
    decibels((capacities.sum::<f32>() / points.len().div_ceil(7).max(1) as f32).exp_m1())
}

pub(crate) fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.max(1e-6).log10()
}
