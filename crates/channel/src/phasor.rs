//! Points on the unit circle, by their angle in turns.

use std::f64::consts::TAU;

use num_complex::Complex32;

pub(crate) fn phasor(turns: f64) -> Complex32 {
    let (sin, cos) = (TAU * turns.fract()).sin_cos();
    Complex32::new(cos as f32, sin as f32)
}

/// Good to 1e-5, and free of branches and calls so that loops over it use vector instructions.
#[inline(always)]
pub(crate) fn quick_phasor(turns: f64) -> Complex32 {
    /// Doubles near this value lie one apart, so adding it rounds to a whole number.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    let half = (turns - ((turns + ROUNDER) - ROUNDER)) as f32 * std::f32::consts::PI;
    let square = half * half;
    let series = |terms: [f32; 6]| terms.into_iter().fold(0.0, |sum, term| sum * square + term);
    let cos = series([-1.0 / 3628800.0, 1.0 / 40320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0]);
    let sin = half
        * series([-1.0 / 39916800.0, 1.0 / 362880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0]);
    Complex32::new(cos * cos - sin * sin, 2.0 * sin * cos)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_phasor_is_close_to_the_exact_one() {
        for turns in
            (-3000..3000).flat_map(|step| [0.0, 1e9].map(|far| far + f64::from(step) / 997.0))
        {
            assert!((quick_phasor(turns) - phasor(turns)).norm() < 1e-5, "{turns}");
        }
    }
}
