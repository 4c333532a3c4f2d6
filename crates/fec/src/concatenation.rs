//! How a burst's slots are grouped into FEC blocks (8.4.9.2 and 8.4.9.2.3.1).

use std::iter::repeat_n;
use std::ops::Range;

use crate::{Code, Mcs};

/// Seven slots would give a turbo block with no circulation state.
const FORBIDDEN_SLOTS: usize = 7;

/// The consecutive slots of one FEC block, counted without repetition.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Block {
    first_slot: usize,
    pub(crate) slots: usize,
}

impl Block {
    /// The block's part of a burst-long buffer that has `per_slot` items for each slot.
    pub(crate) fn span(self, per_slot: usize) -> Range<usize> {
        self.first_slot * per_slot..(self.first_slot + self.slots) * per_slot
    }
}

/// The slots in the largest block, which the standard calls j.
pub(crate) fn largest_block(code: Code, mcs: Mcs) -> usize {
    let bytes = match code {
        Code::Cc => 36,
        Code::Ctc => 60,
    };
    bytes / mcs.bytes_per_slot()
}

/// The blocks of a burst of `slots` distinct slots, in sending order.
pub(crate) fn blocks(code: Code, mcs: Mcs, slots: usize) -> impl Iterator<Item = Block> {
    let largest = largest_block(code, mcs);
    let full_blocks = match slots % largest {
        0 => slots / largest,
        _ => (slots / largest).saturating_sub(1),
    };
    let last_two = split_rest(slots - full_blocks * largest, largest);
    let sizes = repeat_n(largest, full_blocks).chain(last_two).filter(|&slots| slots > 0);
    sizes.scan(0, |next_slot, slots| {
        let block = Block { first_slot: *next_slot, slots };
        *next_slot += slots;
        Some(block)
    })
}

/// Shares what the full blocks leave between at most two, so that neither is very short.
fn split_rest(slots: usize, largest: usize) -> [usize; 2] {
    if slots <= largest && slots != FORBIDDEN_SLOTS {
        return [slots, 0];
    }
    let halves = [slots.div_ceil(2), slots / 2];
    if halves.contains(&FORBIDDEN_SLOTS) { [halves[0] + 1, halves[1] - 1] } else { halves }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sizes(code: Code, mcs: Mcs, slots: usize) -> Vec<usize> {
        blocks(code, mcs, slots).map(|block| block.slots).collect()
    }

    #[test]
    fn largest_blocks_are_the_standards() {
        assert_eq!(Mcs::ALL.map(|mcs| largest_block(Code::Cc, mcs))[..7], [6, 4, 3, 2, 2, 1, 1]);
        assert_eq!(Mcs::ALL.map(|mcs| largest_block(Code::Ctc, mcs)), [10, 6, 5, 3, 3, 2, 2, 2]);
    }

    #[test]
    fn qpsk_bursts_split_as_tabulated() {
        let table: [(usize, &[usize], &[usize]); 10] = [
            (0, &[], &[]),
            (5, &[5], &[5]),
            (7, &[4, 3], &[4, 3]),
            (11, &[6, 5], &[6, 5]),
            (13, &[6, 4, 3], &[8, 5]),
            (14, &[6, 4, 4], &[8, 6]),
            (15, &[6, 5, 4], &[9, 6]),
            (17, &[6, 6, 5], &[9, 8]),
            (23, &[6, 6, 6, 5], &[10, 8, 5]),
            (30, &[6; 5], &[10; 3]),
        ];
        for (slots, cc, ctc) in table {
            assert_eq!(sizes(Code::Cc, Mcs::Qpsk12, slots), cc);
            assert_eq!(sizes(Code::Ctc, Mcs::Qpsk12, slots), ctc);
        }
    }

    #[test]
    fn seven_slots_are_no_exception_when_blocks_are_shorter() {
        assert_eq!(sizes(Code::Ctc, Mcs::Qam16_34, 7), [3, 2, 2]);
    }
}
