//! Small vector operations.

pub(crate) mod kernels;

use fearless_simd::{Level, dispatch};
use hoplab_fec::Observation;
use num_complex::Complex32;

/// Multiplies value n by a phasor of `first + n * step` turns, and by `gain`.
pub(crate) fn rotate(values: &mut [Complex32], gain: f32, first: f64, step: f64) {
    dispatch!(Level::new(), simd => kernels::rotate(simd, values, gain, first, step));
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
    dispatch!(Level::new(), simd => kernels::correlate(simd, a, b))
}

pub(crate) fn energy(values: &[Complex32]) -> f32 {
    correlate(values, values).re
}

pub(crate) fn mean(values: &[Complex32]) -> Complex32 {
    dispatch!(Level::new(), simd => kernels::sum(simd, values)) / values.len().max(1) as f32
}

/// The SNR in dB of a flat channel with the same capacity as these subcarriers.
pub(crate) fn effective_snr_db(points: &[Observation]) -> f32 {
    // Every seventh point is enough, and visits every place of a slot. Eight share a logarithm.
    let gains = |run: &[Observation]| -> f64 {
        run.iter().step_by(7).map(|point| 1.0 + f64::from(point.snr)).product()
    };
    let nats: f64 = points.chunks(8 * 7).map(|run| gains(run).ln()).sum();
    decibels((nats / points.len().div_ceil(7).max(1) as f64).exp_m1() as f32)
}

pub(crate) fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.max(1e-6).log10()
}
