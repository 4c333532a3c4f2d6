//! Blocks side by side, one in each SIMD lane.

use fearless_simd::prelude::*;
use fearless_simd::{i16x8, i16x16};

use crate::Soft;

/// The blocks that are decoded side by side.
pub(crate) const LANES: usize = 16;
/// The side of the squares in which codewords are transposed.
pub(crate) const TILE: usize = 8;

/// One value for each block.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub(crate) struct Row(pub(crate) [Soft; LANES]);

impl Row {
    #[inline(always)]
    pub(crate) fn load<S: Simd>(&self, simd: S) -> i16x16<S> {
        i16x16::load_array_ref(simd, &self.0)
    }

    /// Asks for its cache line, where the processor has a way to.
    #[inline(always)]
    #[cfg_attr(
        target_arch = "x86_64",
        expect(unsafe_code, reason = "the SIMD layer has no prefetch")
    )]
    pub(crate) fn prefetch(&self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: Every x86-64 has SSE, and a prefetch changes no memory and cannot fault.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(self.0.as_ptr().cast());
        }
    }
}

/// Puts bit n of each block into its lane of the row `places[n]`.
#[inline(always)]
pub(crate) fn transpose<S: Simd>(
    simd: S,
    blocks: [&[Soft]; LANES],
    places: &[u16],
    rows: &mut [Row],
) {
    let lanes = blocks.map(|block| block[..places.len()].as_chunks::<TILE>().0);
    for (at, places) in places.as_chunks::<TILE>().0.iter().enumerate() {
        let mut halves = [[i16x8::splat(simd, 0); TILE]; LANES / TILE];
        for (vector, lane) in halves.as_flattened_mut().iter_mut().zip(lanes) {
            *vector = i16x8::load_array_ref(simd, &lane[at]);
        }
        let low = riffled(riffled(riffled(halves[0])));
        let high = riffled(riffled(riffled(halves[1])));
        for bit in 0..TILE {
            low[bit].combine(high[bit]).store_array(&mut rows[usize::from(places[bit])].0);
        }
    }
}

/// A perfect shuffle of a tile's 64 values. Three of them transpose it.
#[inline(always)]
fn riffled<S: Simd>(tile: [i16x8<S>; TILE]) -> [i16x8<S>; TILE] {
    let mut out = tile;
    for row in 0..TILE / 2 {
        (out[2 * row], out[2 * row + 1]) = tile[row].interleave(tile[row + TILE / 2]);
    }
    out
}
