//! The search of [`super::viterbi`] on blocks of one size and coding, with one SIMD lane for each.
//!
//! Lanes never mix, so nothing is shuffled. The results are the same, bit for bit.

use fearless_simd::prelude::*;
use fearless_simd::{i8x32, i16x16};

use super::{BUTTERFLIES, MEMORY, outputs};
use crate::Soft;
use crate::demapper::SOFT_LIMIT;
use crate::lanes::{LANES, Row, transpose};

type Metrics = [Row; 2 * BUTTERFLIES];
/// For each butterfly j, bit 2 × lane + b tells whether the survivor of state 2j + b came from the
/// upper 32 states.
type Choices = [u32; BUTTERFLIES];

#[derive(Debug, Default)]
pub(super) struct Batch {
    /// X and Y for each data bit.
    mother: Vec<Row>,
    later: Vec<Row>,
    choices: Vec<[Choices; 8]>,
    bytes: Vec<[u8; LANES]>,
}

impl Batch {
    pub(super) fn start(&mut self, bytes: usize) {
        self.mother.clear();
        self.mother.resize(16 * bytes, Row::default());
        self.bytes.resize(bytes, [0; LANES]);
    }

    /// Adds a subpacket of each block, whose bits have these `places` in the mother codeword.
    #[inline(always)]
    pub(super) fn add<S: Simd>(
        &mut self,
        simd: S,
        subpackets: [&[Soft]; LANES],
        places: &[u16],
        is_first: bool,
    ) {
        if is_first {
            return transpose(simd, subpackets, places, &mut self.mother);
        }
        self.later.clear();
        self.later.resize(self.mother.len(), Row::default());
        transpose(simd, subpackets, places, &mut self.later);
        for (sum, bits) in self.mother.iter_mut().zip(&self.later) {
            let added = sum.load(simd) + bits.load(simd);
            *sum = Row(added.max(-SOFT_LIMIT).min(SOFT_LIMIT).to_array());
        }
    }

    /// Searches from `overlap` bytes before the blocks to as many after them.
    #[inline(always)]
    pub(super) fn decode<S: Simd>(&mut self, simd: S, overlap: usize) {
        let mother = self.mother.as_chunks::<16>().0;
        self.choices.resize(mother.len() + overlap, [[0; BUTTERFLIES]; 8]);
        let mut metrics = [[Row::default(); 2 * BUTTERFLIES]; 2];
        let start = overlap.next_multiple_of(mother.len()) - overlap;
        for byte in mother.iter().cycle().skip(start).take(overlap) {
            advance::<S, false>(simd, &mut metrics, byte, &mut self.choices[0]);
        }
        for (choices, byte) in self.choices.iter_mut().zip(mother.iter().cycle()) {
            advance::<S, true>(simd, &mut metrics, byte, choices);
        }
        trace_back(&self.choices, best_states(simd, &metrics[0]), &mut self.bytes);
    }

    pub(super) fn read(&self, lane: usize, block: &mut [u8]) {
        block.iter_mut().zip(&self.bytes).for_each(|(byte, lanes)| *byte = lanes[lane]);
    }
}

/// Takes the first of `metrics` through one byte, by way of the second.
#[inline(always)]
fn advance<S: Simd, const CHOOSES: bool>(
    simd: S,
    [now, between]: &mut [Metrics; 2],
    byte: &[Row; 16],
    choices: &mut [Choices; 8],
) {
    let (mut before, mut after) = (now, between);
    let mut centre = before[0].load(simd);
    for ([x, y], choices) in byte.as_chunks().0.iter().zip(choices) {
        let (sum, difference) = (x.load(simd) + y.load(simd), x.load(simd) - y.load(simd));
        let zero = i16x16::splat(simd, 0);
        // By the two bits that a branch sends.
        let branches =
            [sum - centre, difference - centre, zero - difference - centre, zero - sum - centre];
        step::<S, CHOOSES>(simd, before, branches, after, choices);
        (before, after, centre) = (after, before, zero);
    }
}

/// Repeats `$body` with `$index` as each butterfly, so that its branch is known when compiling.
macro_rules! for_each_butterfly {
    ($index:ident => $body:block) => {
        for_each_butterfly!($index => $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31)
    };
    ($index:ident => $body:block, $($value:literal)*) => { $({ let $index: usize = $value; $body })* };
}

#[inline(always)]
fn step<S: Simd, const CHOOSES: bool>(
    simd: S,
    before: &Metrics,
    branches: [i16x16<S>; 4],
    after: &mut Metrics,
    choices: &mut Choices,
) {
    let first_bytes = i16x16::splat(simd, i16::from_ne_bytes([0xFF, 0]));
    for_each_butterfly!(state => {
        let [x, y] = outputs((state as u8) << 1);
        let sent = usize::from(x << 1 | y);
        let (branch, opposite) = (branches[sent], branches[3 - sent]);
        let (low, high) = (before[state].load(simd), before[state + BUTTERFLIES].load(simd));
        let (zero_from_low, zero_from_high) = (low + branch, high + opposite);
        let (one_from_low, one_from_high) = (low + opposite, high + branch);
        after[2 * state] = Row(zero_from_low.max(zero_from_high).to_array());
        after[2 * state + 1] = Row(one_from_low.max(one_from_high).to_array());
        if CHOOSES {
            let zeros = zero_from_high.simd_gt(zero_from_low).to_vector() & first_bytes;
            let ones = one_from_high.simd_gt(one_from_low).to_vector() & !first_bytes;
            choices[state] = (zeros | ones).bitcast::<i8x32<S>>().simd_lt(0).to_bitmask() as u32;
        }
    });
}

/// In each lane, the lowest of the states with the best metric.
#[inline(always)]
fn best_states<S: Simd>(simd: S, metrics: &Metrics) -> [Soft; LANES] {
    let (mut best, mut states) = (metrics[0].load(simd), i16x16::splat(simd, 0));
    for (state, row) in (0..).zip(metrics) {
        states = row.load(simd).simd_gt(best).select(i16x16::splat(simd, state), states);
        best = best.max(row.load(simd));
    }
    states.to_array()
}

/// `choices` starts with the blocks, and runs on past their end to where `states` are best.
#[inline(always)]
fn trace_back(choices: &[[Choices; 8]], states: [Soft; LANES], bytes: &mut [[u8; LANES]]) {
    // A state, and below it the eight bits that have left it.
    let mut histories = states.map(|state| (state as u32) << 8);
    for (index, byte) in choices.iter().enumerate().rev() {
        for choices in byte.iter().rev() {
            // Apart from the loads, the lanes vectorise.
            let butterflies =
                histories.map(|history| choices[(history >> 9) as usize % BUTTERFLIES]);
            for (lane, (history, butterfly)) in (0..).zip(histories.iter_mut().zip(butterflies)) {
                let from_high = butterfly >> (2 * lane + (*history >> 8 & 1)) & 1;
                *history = *history >> 1 | from_high << (MEMORY + 7);
            }
        }
        if let Some(decoded) = bytes.get_mut(index) {
            *decoded = histories.map(|history| history as u8);
        }
    }
}
