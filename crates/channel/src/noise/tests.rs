use hoplab_testdata::levels;
use num_complex::Complex64;
use rand_xoshiro::Xoshiro128PlusPlus;

use super::*;

fn draw(mut noise: Noise, len: usize, power: f32) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; len];
    noise.add(&mut samples, power);
    samples
}

fn mean(values: impl ExactSizeIterator<Item = Complex32>) -> Complex64 {
    let count = values.len() as f64;
    values.map(|value| Complex64::new(value.re.into(), value.im.into())).sum::<Complex64>() / count
}

#[test]
fn each_lane_is_box_muller_on_the_reference_generator() {
    let noise = Noise::new(1);
    let samples = draw(noise.clone(), 80_000, 1.0);
    for lane in 0..LANES {
        let seed = noise.state.map(|word| word[lane].to_le_bytes());
        let mut reference = Xoshiro128PlusPlus::from_seed(bytemuck::cast(seed));
        for sample in samples.iter().skip(lane).step_by(LANES) {
            let (coarse, mixed) = (reference.next_u32(), reference.next_u32());
            let uniform =
                ((coarse >> 1) as f32 + (mixed & 0x1ff | 1) as f32 / 512.0) / 2f32.powi(31);
            let angle = (mixed & !0x1ff).cast_signed() as f32 * PI / 2f32.powi(32);
            let angle = if mixed & 1 == 1 { PI - angle } else { angle };
            let expected = Complex32::from_polar((-uniform.ln()).sqrt(), angle);
            assert!((sample - expected).norm() < 2e-5, "{sample} is not {expected}");
        }
    }
}

#[test]
fn is_white_and_circular_with_the_given_power() {
    let samples = draw(Noise::new(2), 1 << 20, 4.0);
    // Five standard errors of a mean of products.
    let tolerance = 5.0 * 4.0 / 1024.0;
    assert!(mean(samples.iter().copied()).norm() < tolerance / 2.0);
    assert!((mean(samples.iter().map(|x| x * x.conj())).re - 4.0).abs() < tolerance);
    assert!(mean(samples.iter().map(|x| x * x)).norm() < tolerance);
    for lag in [1, 2, LANES, BATCH] {
        let products = samples.iter().zip(&samples[lag..]).map(|(x, y)| x * y.conj());
        assert!(mean(products).norm() < tolerance, "lag {lag}");
    }
    let next_seed = draw(Noise::new(3), samples.len(), 4.0);
    assert!(mean(samples.iter().zip(&next_seed).map(|(x, y)| x * y.conj())).norm() < tolerance);
}

#[test]
fn tails_follow_the_q_function() {
    let samples = draw(Noise::new(4), 1 << 24, 2.0);
    let values: &[f32] = bytemuck::cast_slice(&samples);
    for (sigmas, q) in [(1.0, 0.158_655), (3.0, 1.349_9e-3), (4.0, 3.167e-5), (5.0, 2.867e-7)] {
        let expected = 2.0 * q * values.len() as f64;
        let count = values.iter().filter(|value| value.abs() > sigmas).count() as f64;
        assert!((count - expected).abs() < 3.5 * expected.sqrt(), "{count} beyond {sigmas} sigma");
    }
}

#[test]
fn values_depend_on_neither_call_sizes_nor_instruction_set() {
    let whole = draw(Noise::new(5), 5000, 0.5);
    for (size, level) in [1, 7, 256, 1000].into_iter().zip(levels().into_iter().cycle()) {
        let mut noise = Noise { level, ..Noise::new(5) };
        let mut pieces = vec![Complex32::ZERO; whole.len()];
        pieces.chunks_mut(size).for_each(|piece| noise.add(piece, 0.5));
        assert!(pieces == whole, "calls of {size}");
    }
}
