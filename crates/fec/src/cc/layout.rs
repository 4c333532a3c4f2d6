//! Which bit of the mother codeword is sent where: puncturing (8.4.9.2.1) and the bit
//! interleaver (8.4.9.3), folded into one table for each block size.

use crate::concatenation::largest_block;
use crate::{Code, Mcs};

const INTERLEAVER_COLUMNS: usize = 16;

/// Indexed by scheme, then by slots less one.
#[derive(Debug)]
pub(super) struct Layouts([Vec<Vec<u16>>; Mcs::ALL.len()]);

impl Default for Layouts {
    fn default() -> Self {
        Self(Mcs::ALL.map(|mcs| {
            let Some(pattern) = puncturing(mcs) else { return Vec::new() };
            (1..=largest_block(Code::Cc, mcs)).map(|slots| layout(mcs, pattern, slots)).collect()
        }))
    }
}

impl Layouts {
    /// For each bit sent of a block of `bytes` data bytes, its place in the mother codeword.
    pub(super) fn get(&self, mcs: Mcs, bytes: usize) -> &[u16] {
        &self.0[mcs as usize][bytes / mcs.bytes_per_slot() - 1]
    }
}

/// Whether each of X1 Y1 X2 Y2 ... is sent, over one period.
fn puncturing(mcs: Mcs) -> Option<&'static [bool]> {
    match mcs {
        Mcs::Qpsk12 | Mcs::Qam16_12 | Mcs::Qam64_12 => Some(&[true, true]),
        Mcs::Qam64_23 => Some(&[true, true, false, true]),
        Mcs::Qpsk34 | Mcs::Qam16_34 | Mcs::Qam64_34 => {
            Some(&[true, true, false, true, true, false])
        }
        Mcs::Qam64_56 => None,
    }
}

fn layout(mcs: Mcs, pattern: &[bool], slots: usize) -> Vec<u16> {
    let length = slots * mcs.coded_bits_per_slot();
    let bits_per_axis = mcs.modulation().bits_per_point() / 2;
    let survivors = (0..).zip(pattern.iter().cycle()).filter(|&(_, &sent)| sent);
    let mut sources = vec![0; length];
    for (index, (source, _)) in survivors.take(length).enumerate() {
        sources[interleaved_place(index, length, bits_per_axis)] = source;
    }
    sources
}

/// The first permutation parts neighbouring bits in frequency. The second rotates each axis's
/// bits, so that neighbours take turns at the less reliable ones.
fn interleaved_place(index: usize, length: usize, bits_per_axis: usize) -> usize {
    let (row, column) = (index / INTERLEAVER_COLUMNS, index % INTERLEAVER_COLUMNS);
    let place = length / INTERLEAVER_COLUMNS * column + row;
    place - place % bits_per_axis + (place + length - column) % bits_per_axis
}
