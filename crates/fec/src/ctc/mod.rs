//! The convolutional turbo code (8.4.9.2.3).
//!
//! A block of 2N bits is N couples (A, B), each held as the number 2A + B. Encoding gives six
//! streams of N bits, stored one after another: A, B, Y1, Y2, W1, W2. Those are rearranged into
//! the rate-1/3 mother codeword, of which a subpacket is sent.

mod batch;
mod constituent;
mod decoder;
mod encoder;
mod layout;
mod lone;
#[cfg(test)]
mod reference;
mod subpacket;
mod trellis;

pub(crate) use decoder::CtcDecoder;
pub(crate) use encoder::CtcEncoder;
pub(crate) use subpacket::window_start;

const STREAMS: usize = 6;
const COUPLES_PER_BYTE: usize = 4;

#[cfg(test)]
mod tests;
