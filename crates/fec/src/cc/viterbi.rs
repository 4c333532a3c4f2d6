//! A wrap-around Viterbi decoder, with one SIMD lane for each state.
//!
//! A state is the last six data bits, the newest lowest. States j and j + 32 lead to 2j and
//! 2j + 1. Both generators tap the newest and the oldest bit, so the four branches of that
//! butterfly share one metric and differ only in its sign.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, i16x32};

use super::layout::Layouts;
use super::{MEMORY, outputs};
use crate::demapper::SOFT_LIMIT;
use crate::{Mcs, Soft};

const BUTTERFLIES: usize = 1 << (MEMORY - 1);

/// The trellis is a circle with no known state, so the search overlaps itself by this many bytes
/// at each end. Survivors have merged by then, even at rate 3/4.
const OVERLAP_BYTES: usize = 12;

// Metrics differ by at most `MEMORY` steps of opposite branches, and are re-centred every byte.
const _: () = assert!((2 * MEMORY + 8) * 2 * SOFT_LIMIT as usize <= i16::MAX as usize);

/// For an input of 0 and of 1, bit j tells whether butterfly j's survivor came from state j + 32.
type Choices = [u32; 2];

/// X and Y for each bit of a data byte.
type ByteSoft = [[Soft; 2]; 8];

#[derive(Debug)]
pub(crate) struct CcDecoder {
    level: Level,
    layouts: Layouts,
    mother: Vec<ByteSoft>,
    choices: Vec<[Choices; 8]>,
}

impl CcDecoder {
    pub(crate) fn new(level: Level) -> Self {
        Self { level, layouts: Layouts::default(), mother: Vec::new(), choices: Vec::new() }
    }

    /// Decodes one block from its subpackets: each one's scheme, SPID and soft bits in sending order.
    pub(crate) fn decode<'a>(
        &mut self,
        subpackets: impl IntoIterator<Item = (Mcs, usize, &'a [Soft])>,
        block: &mut [u8],
    ) {
        self.fill_mother(subpackets, block.len());
        self.decode_mother(block);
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
        self.decode_mother(half);
    }

    fn fill_mother<'a>(
        &mut self,
        subpackets: impl IntoIterator<Item = (Mcs, usize, &'a [Soft])>,
        bytes: usize,
    ) {
        self.mother.clear();
        self.mother.resize(bytes, ByteSoft::default());
        let mother = self.mother.as_flattened_mut().as_flattened_mut();
        for (mcs, spid, soft) in subpackets {
            for (&bit, &source) in soft.iter().zip(self.layouts.get(mcs, spid, bytes)) {
                let sum = &mut mother[usize::from(source)];
                *sum = (*sum + bit).clamp(-SOFT_LIMIT, SOFT_LIMIT);
            }
        }
    }

    fn decode_mother(&mut self, block: &mut [u8]) {
        self.choices.resize(block.len() + 2 * OVERLAP_BYTES, Default::default());
        let best = dispatch!(self.level, simd => search(simd, &self.mother, &mut self.choices));
        trace_back(&self.choices[OVERLAP_BYTES..], best, block);
    }
}

/// Fills `choices`, from `OVERLAP_BYTES` before the block on, and returns the best final state.
#[inline(always)]
fn search<S: Simd>(simd: S, mother: &[ByteSoft], choices: &mut [[Choices; 8]]) -> usize {
    let x_signs = i16x32::load_array(simd, const { branch_signs(0) });
    let y_signs = i16x32::load_array(simd, const { branch_signs(1) });
    let mut low = i16x32::splat(simd, 0);
    let mut high = low;
    let start = OVERLAP_BYTES.next_multiple_of(mother.len()) - OVERLAP_BYTES;
    for (choices, byte) in choices.iter_mut().zip(mother.iter().cycle().skip(start)) {
        for (choice, &[x, y]) in choices.iter_mut().zip(byte) {
            let branch = x_signs * x + y_signs * y;
            let (zero_from_low, zero_from_high) = (low + branch, high - branch);
            let (one_from_low, one_from_high) = (low - branch, high + branch);
            *choice = [
                zero_from_high.simd_gt(zero_from_low).to_bitmask() as u32,
                one_from_high.simd_gt(one_from_low).to_bitmask() as u32,
            ];
            let (zero, one) = (zero_from_low.max(zero_from_high), one_from_low.max(one_from_high));
            (low, high) = zero.interleave(one);
        }
        let centre = low[0];
        low -= centre;
        high -= centre;
    }
    let best = low.max(high).reduce_max();
    let winners = low.simd_eq(best).to_bitmask() | high.simd_eq(best).to_bitmask() << BUTTERFLIES;
    winners.trailing_zeros() as usize
}

/// +1 where the branch from state j on an input of 0 sends a 0 as this output, otherwise -1.
const fn branch_signs(output: usize) -> [i16; BUTTERFLIES] {
    let mut signs = [0; BUTTERFLIES];
    let mut state = 0;
    while state < BUTTERFLIES {
        signs[state] = 1 - 2 * outputs((state as u8) << 1)[output] as i16;
        state += 1;
    }
    signs
}

/// `choices` starts with the block, and runs on past its end to where `state` is best.
fn trace_back(choices: &[[Choices; 8]], mut state: usize, block: &mut [u8]) {
    for (index, choices) in choices.iter().enumerate().rev() {
        let mut byte = 0;
        for choice in choices.iter().rev() {
            let (butterfly, input) = (state >> 1, state & 1);
            byte = byte >> 1 | (input as u8) << 7;
            state = butterfly + BUTTERFLIES * (choice[input] >> butterfly & 1) as usize;
        }
        if let Some(decoded) = block.get_mut(index) {
            *decoded = byte;
        }
    }
}
