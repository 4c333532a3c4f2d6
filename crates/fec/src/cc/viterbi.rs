//! A wrap-around Viterbi decoder, with one SIMD lane for each state.
//!
//! A state is the last six data bits, the newest lowest. States j and j + 32 lead to 2j and
//! 2j + 1. Both generators tap the newest and the oldest bit, so the four branches of that
//! butterfly share one metric and differ only in its sign.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, i8x64, i16x16, i16x32};

use super::batch::Batch;
use super::layout::Layouts;
use super::{BUTTERFLIES, MEMORY, outputs};
use crate::demapper::SOFT_LIMIT;
use crate::lanes::LANES;
use crate::{Mcs, Soft};

/// Holds the 576 bits of the longest mother codeword. As a power of two it spares bounds checks.
const MOTHER_ROOM: usize = 1024;

/// The trellis is a circle with no known state, so the search overlaps itself by this many bytes
/// at each end. Survivors have merged by then, which takes longer if the code is punctured. A
/// short block can have rivals that do not close the circle, so it keeps the longer overlap.
pub(super) fn overlap_bytes(bytes: usize, coded_bits: usize) -> usize {
    if bytes >= 18 && coded_bits >= 2 * 8 * bytes { 6 } else { 12 }
}

// Metrics differ by at most `MEMORY` steps of opposite branches, and are re-centred every byte.
const _: () = assert!((2 * MEMORY + 8) * 2 * SOFT_LIMIT as usize <= i16::MAX as usize);

/// Bit s tells whether the survivor of state s came from the upper 32 states.
type Choices = u64;

/// X and Y for each bit of a data byte.
type ByteSoft = [[Soft; 2]; 8];

#[derive(Debug)]
pub(crate) struct CcDecoder {
    level: Level,
    layouts: Layouts,
    mother: Vec<ByteSoft>,
    choices: Vec<[Choices; 8]>,
    batch: Batch,
}

impl CcDecoder {
    pub(crate) fn new(level: Level) -> Self {
        let (layouts, batch) = Default::default();
        Self { level, layouts, mother: Vec::new(), choices: Vec::new(), batch }
    }

    /// Decodes one block from its subpackets: each one's scheme, SPID and soft bits in sending order.
    pub(crate) fn decode<'a>(
        &mut self,
        subpackets: impl IntoIterator<Item = (Mcs, usize, &'a [Soft])>,
        block: &mut [u8],
    ) {
        let coded_bits = self.fill_mother(subpackets, block.len());
        self.decode_mother(coded_bits, block);
    }

    /// Decodes [`LANES`] blocks of `bytes` bytes, whose subpackets have the same schemes and SPIDs.
    /// [`Self::read_lane`] then has the results.
    pub(crate) fn decode_batch<'a>(
        &mut self,
        bytes: usize,
        subpackets: impl Iterator<Item = (Mcs, usize, [&'a [Soft]; LANES])>,
    ) {
        let (batch, mut coded_bits) = (&mut self.batch, 0);
        batch.start(bytes);
        for (mcs, spid, soft) in subpackets {
            let places = self.layouts.get(mcs, spid, bytes);
            dispatch!(self.level, simd => batch.add(simd, soft, places, coded_bits == 0));
            coded_bits += places.len();
        }
        dispatch!(self.level, simd => batch.decode(simd, overlap_bytes(bytes, coded_bits)));
    }

    pub(crate) fn read_lane(&self, lane: usize, block: &mut [u8]) {
        self.batch.read(lane, block);
    }

    /// Decodes a block that is `half` twice over. So is its codeword, whose halves therefore add.
    pub(crate) fn decode_doubled(&mut self, mcs: Mcs, soft: &[Soft], half: &mut [u8]) {
        self.fill_mother([(mcs, 0, soft)], 2 * half.len());
        let mother = self.mother.as_flattened_mut().as_flattened_mut();
        let (first, second) = mother.split_at_mut(mother.len() / 2);
        for (sum, bit) in first.iter_mut().zip(second) {
            *sum = (*sum + *bit).clamp(-SOFT_LIMIT, SOFT_LIMIT);
        }
        self.mother.truncate(half.len());
        self.decode_mother(soft.len(), half);
    }

    /// Returns how many soft bits there were.
    fn fill_mother<'a>(
        &mut self,
        subpackets: impl IntoIterator<Item = (Mcs, usize, &'a [Soft])>,
        bytes: usize,
    ) -> usize {
        let mut mother: [Soft; MOTHER_ROOM] = [0; MOTHER_ROOM];
        let mut coded_bits = 0;
        for (mcs, spid, soft) in subpackets {
            let places = self.layouts.get(mcs, spid, bytes);
            if coded_bits == 0 {
                // A slot holds a multiple of 16 bits, so nothing is left over.
                let (soft, places) = (soft.as_chunks::<16>().0, places.as_chunks::<16>().0);
                for (soft, places) in soft.iter().zip(places) {
                    for (&bit, &place) in soft.iter().zip(places) {
                        mother[usize::from(place) % MOTHER_ROOM] = bit;
                    }
                }
            } else {
                for (&bit, &place) in soft.iter().zip(places) {
                    let sum = &mut mother[usize::from(place) % MOTHER_ROOM];
                    *sum = (*sum + bit).clamp(-SOFT_LIMIT, SOFT_LIMIT);
                }
            }
            coded_bits += soft.len();
        }
        self.mother.clear();
        self.mother.extend_from_slice(bytemuck::cast_slice(&mother[..16 * bytes]));
        coded_bits
    }

    fn decode_mother(&mut self, coded_bits: usize, block: &mut [u8]) {
        self.choices.resize(block.len() + overlap_bytes(block.len(), coded_bits), [0; 8]);
        let best = dispatch!(self.level, simd => search(simd, &self.mother, &mut self.choices));
        trace_back(&self.choices, best, block);
    }
}

/// Fills `choices`, which starts with the block and runs on past its end, and returns the best
/// final state. The search starts as far before the block.
#[inline(always)]
fn search<S: Simd>(simd: S, mother: &[ByteSoft], choices: &mut [[Choices; 8]]) -> usize {
    let overlap = choices.len() - mother.len();
    let mut metrics = [i16x32::splat(simd, 0); 2];
    let start = overlap.next_multiple_of(mother.len()) - overlap;
    for byte in mother.iter().cycle().skip(start).take(overlap) {
        advance(simd, &mut metrics, byte, &mut [0; 8]);
    }
    for (choices, byte) in choices.iter_mut().zip(mother.iter().cycle()) {
        advance(simd, &mut metrics, byte, choices);
    }
    let [low, high] = metrics;
    let best = low.max(high).reduce_max();
    let winners = low.simd_eq(best).to_bitmask() | high.simd_eq(best).to_bitmask() << BUTTERFLIES;
    winners.trailing_zeros() as usize
}

/// Takes the metrics of the lower and the upper states through one byte.
#[inline(always)]
fn advance<S: Simd>(
    simd: S,
    [low, high]: &mut [i16x32<S>; 2],
    byte: &ByteSoft,
    choices: &mut [Choices; 8],
) {
    let x_signs = i16x16::load_array(simd, const { branch_signs(0) });
    let y_signs = i16x16::load_array(simd, const { branch_signs(1) });
    let first_bytes = i16x32::splat(simd, i16::from_ne_bytes([0xFF, 0]));
    for (choice, &[x, y]) in choices.iter_mut().zip(byte) {
        // Only Y taps the bit that tells the upper 16 butterflies from the lower.
        let (x, y) = (x_signs * x, y_signs * y);
        let branch = (x + y).combine(x - y);
        let (zero_from_low, zero_from_high) = (*low + branch, *high - branch);
        let (one_from_low, one_from_high) = (*low - branch, *high + branch);
        // A byte from each mask in turn puts them in the order of the new states.
        let zeros = zero_from_high.simd_gt(zero_from_low).to_vector() & first_bytes;
        let ones = one_from_high.simd_gt(one_from_low).to_vector() & !first_bytes;
        *choice = (zeros | ones).bitcast::<i8x64<S>>().simd_lt(0).to_bitmask();
        let (zero, one) = (zero_from_low.max(zero_from_high), one_from_low.max(one_from_high));
        (*low, *high) = zero.interleave(one);
    }
    let centre = low[0];
    *low -= centre;
    *high -= centre;
}

/// +1 where the branch from state j on an input of 0 sends a 0 as this output, otherwise -1.
const fn branch_signs(output: usize) -> [i16; BUTTERFLIES / 2] {
    let mut signs = [0; BUTTERFLIES / 2];
    let mut state = 0;
    while state < signs.len() {
        signs[state] = 1 - 2 * outputs((state as u8) << 1)[output] as i16;
        state += 1;
    }
    signs
}

/// `choices` starts with the block, and runs on past its end to where `state` is best.
fn trace_back(choices: &[[Choices; 8]], state: usize, block: &mut [u8]) {
    // Each state waits for the one after it, so the choice is turned to where it belongs first.
    let before = |state: u32, choice: &Choices| {
        let turned = choice.rotate_left(MEMORY as u32 - 1);
        state >> 1 | turned.rotate_right(state) as u32 & BUTTERFLIES as u32
    };
    let mut state = state as u32;
    for (index, choices) in choices.iter().enumerate().rev() {
        // A state is the last six bits, so two of them spell a byte.
        let earlier = choices[6..].iter().rev().fold(state, before);
        if let Some(decoded) = block.get_mut(index) {
            *decoded = (earlier << 2 | state) as u8;
        }
        state = choices[..6].iter().rev().fold(earlier, before);
    }
}
