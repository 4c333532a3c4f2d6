//! The tail-biting convolutional code (8.4.9.2.1).
//!
//! Its mother codeword has rate 1/2: X then Y for each data bit.

mod batch;
mod encoder;
mod layout;
mod viterbi;

pub(crate) use encoder::CcEncoder;
pub(crate) use layout::period;
pub(crate) use viterbi::CcDecoder;

/// The data bits that the encoder remembers.
const MEMORY: usize = 6;
const BUTTERFLIES: usize = 1 << (MEMORY - 1);

/// The generators 171 and 133 (octal), mirrored so that bit k taps the input of k steps ago.
const GENERATORS: [u8; 2] = [0o171_u8.reverse_bits() >> 1, 0o133_u8.reverse_bits() >> 1];

/// X and Y for the latest inputs, the newest being the lowest bit.
const fn outputs(history: u8) -> [u8; 2] {
    let [x_taps, y_taps] = GENERATORS;
    [(history & x_taps).count_ones() as u8 & 1, (history & y_taps).count_ones() as u8 & 1]
}

#[cfg(test)]
mod tests;
