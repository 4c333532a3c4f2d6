//! A 16-bit analogue-to-digital converter.

use fearless_simd::{Level, dispatch};
use num_complex::Complex32;

const STEP: f32 = 1.0 / 32768.0;
const HIGHEST: f32 = 1.0 - STEP;

/// Floats near this value lie one step apart, so adding it rounds to a step.
const ROUNDER: f32 = 1.5 * (1 << 23) as f32 * STEP;

/// Clips I and Q at ±1 and rounds each to an `i16` over 32,768. NaN becomes -1.
pub fn quantise(samples: &mut [Complex32]) {
    dispatch!(Level::new(), _ => round(bytemuck::cast_slice_mut(samples)));
}

#[inline(always)]
fn round(values: &mut [f32]) {
    for value in values {
        let floored = if *value > -1.0 { *value } else { -1.0 };
        let clipped = if floored < HIGHEST { floored } else { HIGHEST };
        *value = (clipped + ROUNDER) - ROUNDER;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_and_clips_like_a_cast_to_i16() {
        for tenths in -400_000..400_000 {
            let code = tenths as f32 / 10.0;
            let mut sample = [Complex32::new(code, -code) * STEP];
            quantise(&mut sample);
            let expected = |code: f32| f32::from(code.round_ties_even() as i16) * STEP;
            assert_eq!(sample[0], Complex32::new(expected(code), expected(-code)));
        }
    }

    #[test]
    fn output_is_always_finite() {
        let mut sample = [Complex32::new(f32::NAN, f32::INFINITY)];
        quantise(&mut sample);
        assert_eq!(sample[0], Complex32::new(-1.0, HIGHEST));
    }
}
