//! Which bit of the mother codeword is sent where: puncturing (8.4.9.2.1) and the bit
//! interleaver (8.4.9.3), folded into one table for each block size and SPID.

use crate::concatenation::largest_block;
use crate::{Code, Mcs};

const INTERLEAVER_COLUMNS: usize = 16;

/// Indexed by scheme, then by slots less one, then by SPID.
#[derive(Debug)]
pub(super) struct Layouts([Vec<Vec<Vec<u16>>>; Mcs::ALL.len()]);

impl Default for Layouts {
    fn default() -> Self {
        Self(Mcs::ALL.map(|mcs| {
            let Some(pattern) = puncturing(mcs) else { return Vec::new() };
            let of_size =
                |slots| (0..period(mcs)).map(move |spid| layout(mcs, pattern, spid, slots));
            (1..=largest_block(Code::Cc, mcs)).map(|slots| of_size(slots).collect()).collect()
        }))
    }
}

impl Layouts {
    /// For each bit sent of a block of `bytes` data bytes, its place in the mother codeword.
    pub(super) fn get(&self, mcs: Mcs, spid: usize, bytes: usize) -> &[u16] {
        &self.0[mcs as usize][bytes / mcs.bytes_per_slot() - 1][spid % period(mcs)]
    }
}

/// The data bits after which the puncturing repeats. So do the SPIDs, since each starts the
/// pattern one data bit further on (8.4.9.2.1.1).
pub(crate) fn period(mcs: Mcs) -> usize {
    puncturing(mcs).map_or(1, |pattern| pattern.len() / 2)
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

fn layout(mcs: Mcs, pattern: &[bool], spid: usize, slots: usize) -> Vec<u16> {
    let length = slots * mcs.coded_bits_per_slot();
    let bits_per_axis = mcs.modulation().bits_per_point() / 2;
    let survivors = (0..).zip(pattern.iter().cycle().skip(2 * spid)).filter(|&(_, &sent)| sent);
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
