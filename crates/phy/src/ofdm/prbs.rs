//! The PRBS that flips the sign of subcarriers and pilots (8.4.9.4.1).

use std::ops::Range;

use fearless_simd::{Level, dispatch};
use hoplab_wire::{FrameNumber, Preamble};
use num_complex::Complex32;

/// The sequence slides by one place each symbol, and starts again after this many.
const SYMBOL_CYCLE: usize = 32;

pub(crate) struct SubcarrierPrbs {
    used: Range<usize>,
    /// The sign of each subcarrier, twice: for I and for Q.
    signs: Vec<[f32; 2]>,
}

impl SubcarrierPrbs {
    pub(crate) fn downlink(preamble: Preamble, used: Range<usize>) -> Self {
        Self::new(preamble.id_cell(), preamble.segment() + 1, 0b1111, used)
    }

    pub(crate) fn uplink(preamble: Preamble, frame: FrameNumber, used: Range<usize>) -> Self {
        Self::new(preamble.id_cell(), 0b11, frame.low_bits(4), used)
    }

    /// The generator is x^11 + x^9 + 1, and the seed comes out first, from its last bit.
    fn new(id_cell: u8, middle: u8, last: u32, used: Range<usize>) -> Self {
        let mut cells = u32::from(id_cell) << 6 | u32::from(middle) << 4 | last;
        let next = |_| {
            let bit = cells & 1;
            cells = cells >> 1 | (bit ^ cells >> 2 & 1) << 10;
            [1.0 - 2.0 * bit as f32; 2]
        };
        Self { signs: (0..used.len() + SYMBOL_CYCLE).map(next).collect(), used }
    }

    /// Puts the cover on a zone's `symbol`, or takes it off.
    pub(crate) fn apply(&self, symbol: usize, bins: &mut [Complex32]) {
        let signs = self.signs[symbol % SYMBOL_CYCLE..].as_flattened();
        let parts: &mut [f32] = bytemuck::cast_slice_mut(&mut bins[self.used.clone()]);
        dispatch!(Level::new(), _ => parts.iter_mut().zip(signs).for_each(|(part, sign)| *part *= sign));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first_bits(cover: SubcarrierPrbs) -> u32 {
        cover.signs[..32].iter().fold(0, |word, &[sign, _]| word << 1 | u32::from(sign < 0.0))
    }

    #[test]
    fn sequences_start_with_their_check_values() {
        let preamble = |index| Preamble::new(index).unwrap();
        assert_eq!(first_bits(SubcarrierPrbs::downlink(preamble(2), 0..64)), 0xF903_A1A4);
        assert_eq!(
            first_bits(SubcarrierPrbs::uplink(preamble(5), FrameNumber(3), 0..64)),
            0xCE9E_9C9D
        );
    }
}
