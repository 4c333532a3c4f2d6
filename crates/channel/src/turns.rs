//! Complex factors, laid out to multiply a vector of interleaved samples.

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, u8x32};
use num_complex::Complex32;

/// One factor for each sample of a vector.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Turns {
    straight: [[f32; 2]; Self::LEN],
    crossed: [[f32; 2]; Self::LEN],
}

impl Turns {
    pub(crate) const LEN: usize = 4;

    #[inline(always)]
    pub(crate) fn new(factors: [Complex32; Self::LEN]) -> Self {
        Self { straight: factors.map(|it| [it.re; 2]), crossed: factors.map(|it| [-it.im, it.im]) }
    }

    #[inline(always)]
    pub(crate) fn apply<S: Simd>(&self, samples: f32x8<S>) -> f32x8<S> {
        const I_FOR_Q: [u8; 16] = [4, 5, 6, 7, 0, 1, 2, 3, 12, 13, 14, 15, 8, 9, 10, 11];
        let simd = samples.simd;
        let order = u8x32::load_array(simd, bytemuck::cast([I_FOR_Q; 2]));
        samples * f32x8::from_slice(simd, self.straight.as_flattened())
            + samples.swizzle_dyn_within_blocks(order)
                * f32x8::from_slice(simd, self.crossed.as_flattened())
    }
}
