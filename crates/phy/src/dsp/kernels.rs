//! The vector loops of the modems. None fuses a multiplication with an addition, and each sums in
//! one order, so every instruction set gives the same bits.

use std::f64::consts::TAU;

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16, u8x64};
use hoplab_fec::Observation;
use num_complex::{Complex32, Complex64};

/// The complex values in an [`f32x16`].
const WIDE: usize = 8;

/// The real parts of some values, and the imaginary ones.
type Parts<S> = (f32x8<S>, f32x8<S>);

/// See [`crate::dsp::rotate`].
#[inline(always)]
pub(crate) fn rotate<S: Simd>(simd: S, values: &mut [Complex32], gain: f32, first: f64, step: f64) {
    // One short table serves every block, so no sample waits for the one before it.
    const BLOCK: usize = 32;
    let narrow = |z: Complex64| Complex32::new(z.re as f32, z.im as f32);
    let (unit, mut stride) = (Complex64::cis(TAU * step), Complex64::ONE);
    let mut table = [Complex32::ZERO; BLOCK];
    for entry in &mut table {
        *entry = narrow(stride);
        stride *= unit;
    }
    let (cosines, sines) = (table.map(|it| [it.re, it.re]), table.map(|it| [-it.im, it.im]));
    let (cosines, sines) = (cosines.as_flattened(), sines.as_flattened());
    let mut base = Complex64::from_polar(gain.into(), TAU * first.fract());
    let (blocks, rest) = values.as_chunks_mut::<BLOCK>();
    for block in blocks {
        let (Complex32 { re, im }, parts) = (narrow(base), bytemuck::cast_slice_mut(block));
        let signed = f32x16::load_array(simd, bytemuck::cast([[-im, im]; WIDE]));
        for at in (0..2 * BLOCK).step_by(16) {
            let value = f32x16::from_slice(simd, &parts[at..at + 16]);
            let value = value * f32x16::from_slice(simd, &cosines[at..at + 16])
                + exchanged(value) * f32x16::from_slice(simd, &sines[at..at + 16]);
            (value * re + exchanged(value) * signed).store_slice(&mut parts[at..at + 16]);
        }
        base *= stride;
    }
    rest.iter_mut().zip(table).for_each(|(value, entry)| *value = *value * entry * narrow(base));
}

/// The sum of `a` times the conjugate of `b`, as far as both go.
#[inline(always)]
pub(crate) fn correlate<S: Simd>(simd: S, a: &[Complex32], b: &[Complex32]) -> Complex32 {
    let len = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..len].as_chunks(), b[..len].as_chunks());
    let (mut alike, mut crossed) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, 0.0));
    for (a, b) in a.iter().zip(b) {
        let (a, b) = (load(simd, a), load(simd, b));

        alike += a * b;
        crossed += exchanged(a) * b;
    }
    let (alike, crossed) = (folded(alike), folded(crossed));
    let rest: Complex32 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b.conj()).sum();
    rest + Complex32::new(alike.re + alike.im, crossed.re - crossed.im)
}

#[inline(always)]
pub(crate) fn sum<S: Simd>(simd: S, values: &[Complex32]) -> Complex32 {
    let ((whole, rest), mut sum) = (values.as_chunks(), f32x16::splat(simd, 0.0));
    for values in whole {
        sum += load(simd, values);
    }
    folded(sum) + rest.iter().sum::<Complex32>()
}

/// The sum of the rows of `weights`, each times its pilot.
#[inline(always)]
pub(crate) fn weigh<S: Simd>(
    simd: S,
    weights: &[[f32; 16]],
    pilots: &[Complex32],
) -> [Complex32; 16] {
    let (mut re, mut im) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, 0.0));
    for (row, pilot) in weights.iter().zip(pilots) {
        let row = f32x16::load_array_ref(simd, row);
        re += row * pilot.re;
        im += row * pilot.im;
    }
    let (low, high) = re.interleave(im);
    bytemuck::cast([low.to_array(), high.to_array()])
}

/// Equalises the `bins` of a symbol's `values`, where the noise has the power 1 / `weight`.
/// Returns their energy and that of their channel, both over the noise.
#[inline(always)]
pub(crate) fn equalise<S: Simd, const N: usize>(
    simd: S,
    [values, channel]: [&[Complex32]; 2],
    bins: &[u16; N],
    weight: f32,
    out: &mut [Observation; N],
) -> [f32x8<S>; 2] {
    const { assert!(N.is_multiple_of(WIDE)) };
    let (mut received, mut expected) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 0.0));
    let channel = &channel[..values.len()];
    for (bins, out) in bins.as_chunks::<WIDE>().0.iter().zip(out.as_chunks_mut::<WIDE>().0) {
        let (mut y, mut h) = ([Complex32::ZERO; WIDE], [Complex32::ZERO; WIDE]);
        for (at, &bin) in bins.iter().enumerate() {
            (y[at], h[at]) = (values[usize::from(bin)], channel[usize::from(bin)]);
        }
        let (y, h) = (parts(simd, &y), parts(simd, &h));
        received += (y.0 * y.0 + y.1 * y.1) * weight;
        expected += (h.0 * h.0 + h.1 * h.1) * weight;
        *out = observe(y, h, f32x8::splat(simd, weight));
    }
    [received, expected]
}

/// Values `y` that crossed a channel `h`, where the noise has the power 1 / `weight`.
#[inline(always)]
pub(crate) fn observe<S: Simd>(y: Parts<S>, h: Parts<S>, weight: f32x8<S>) -> [Observation; WIDE] {
    let re = ((y.0 * h.0 + y.1 * h.1) * weight).to_array();
    let im = ((y.1 * h.0 - y.0 * h.1) * weight).to_array();
    let snr = ((h.0 * h.0 + h.1 * h.1) * weight).to_array();
    let mut points = [Observation::default(); WIDE];
    for (at, point) in points.iter_mut().enumerate() {
        *point = Observation { matched: Complex32::new(re[at], im[at]), snr: snr[at] };
    }
    points
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[Complex32; WIDE]) -> f32x16<S> {
    f32x16::load_array_ref(simd, bytemuck::cast_ref(values))
}

#[inline(always)]
pub(crate) fn parts<S: Simd>(simd: S, values: &[Complex32; WIDE]) -> Parts<S> {
    let (low, high) = load(simd, values).split();
    low.deinterleave(high)
}

/// Each complex value with its two parts in each other's place.
#[inline(always)]
fn exchanged<S: Simd>(values: f32x16<S>) -> f32x16<S> {
    const BLOCK: [u8; 16] = [4, 5, 6, 7, 0, 1, 2, 3, 12, 13, 14, 15, 8, 9, 10, 11];
    values.swizzle_dyn_within_blocks(u8x64::load_array(values.simd, bytemuck::cast([BLOCK; 4])))
}

/// The sum of a vector's complex values.
#[inline(always)]
fn folded<S: Simd>(values: f32x16<S>) -> Complex32 {
    let (low, high) = values.split();
    let [a, b, c, d]: [Complex32; 4] = bytemuck::cast((low + high).to_array());
    (a + c) + (b + d)
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};
    use hoplab_channel::Noise;

    use super::*;

    fn noise(seed: u64, len: usize) -> Vec<Complex32> {
        let mut values = vec![Complex32::ZERO; len];
        Noise::new(seed).add(&mut values, 1.0);
        values
    }

    #[track_caller]
    fn assert_matches(plain: &[Complex32], kernel: impl Fn(Level) -> Vec<Complex32>) {
        let best = kernel(Level::new());
        assert_eq!(best.len(), plain.len());
        for (got, wanted) in best.iter().zip(plain) {
            assert!((got - wanted).norm() < 1e-5 * (10.0 + wanted.norm()), "{got} for {wanted}");
        }
        hoplab_testdata::levels().into_iter().for_each(|level| assert_eq!(kernel(level), best));
    }

    #[test]
    fn turns_and_sums_match_plain_arithmetic_on_every_instruction_set() {
        for len in [0, 1, 7, 32, 101, 1024] {
            let (a, b) = (noise(1, len), noise(2, len + 3));
            let turn = |n: usize| Complex32::cis((TAU * (7.3 - 0.021 * n as f64).fract()) as f32);
            let turned: Vec<_> = a.iter().enumerate().map(|(n, it)| it * turn(n) * 0.5).collect();
            assert_matches(&turned, |level| {
                let mut values = a.clone();
                dispatch!(level, simd => rotate(simd, &mut values, 0.5, 7.3, -0.021));
                values
            });
            let plain = [a.iter().zip(&b).map(|(a, b)| a * b.conj()).sum(), a.iter().sum()];
            assert_matches(
                &plain,
                |level| dispatch!(level, simd => vec![correlate(simd, &a, &b), sum(simd, &a)]),
            );
        }
    }

    #[test]
    fn smoothing_and_equalising_match_plain_arithmetic_on_every_instruction_set() {
        let (y, h) = (noise(3, 192), noise(4, 192));
        let weights: &[[f32; 16]] = bytemuck::cast_slice(&h);
        let weighed = |lane: usize| weights.iter().zip(&y).map(|(row, y)| y * row[lane]).sum();
        assert_matches(&(0..16).map(weighed).collect::<Vec<_>>(), |level| {
            dispatch!(level, simd => weigh(simd, weights, &y)).into()
        });

        let bins: [u16; 24] = std::array::from_fn(|at| (at * 37 % 192) as u16);
        let pairs = bins.map(|bin| (y[usize::from(bin)], h[usize::from(bin)]));
        let points = pairs.iter().flat_map(|(y, h)| [y * h.conj(), h.norm_sqr().into()]);
        let energies = pairs.iter().map(|(y, h)| Complex32::new(y.norm_sqr(), h.norm_sqr())).sum();
        let plain: Vec<_> = points.chain([energies]).map(|it| it * 3.0).collect();
        assert_matches(&plain, |level| {
            let mut out = [Observation::default(); 24];
            let [received, expected] = dispatch!(level, simd => {
                equalise(simd, [&y, &h], &bins, 3.0, &mut out).map(|it| it.to_array().iter().sum())
            });
            let points = out.iter().flat_map(|it| [it.matched, it.snr.into()]);
            points.chain([Complex32::new(received, expected)]).collect()
        });
    }
}
