//! The blocks that a station has received beyond its first gap, and its feedback on them.

use std::collections::VecDeque;

use hoplab_wire::{ArqFeedback, Fragment, Pdu};

use super::{WINDOW, block_sequence_number, blocks_ahead};
use crate::flow::sdu_queue::{fragment_control, fragment_ends};

#[derive(Clone)]
pub(super) struct ReceiveWindow<T> {
    /// The count of the first block that is missing.
    pub(super) start: u64,
    blocks: VecDeque<Option<T>>,
    /// The count from which the next feedback looks for a gap.
    reported: u64,
}

impl<T> ReceiveWindow<T> {
    pub(super) fn new() -> Self {
        Self { start: 0, blocks: VecDeque::new(), reported: 0 }
    }

    /// Keeps a block, unless it lies outside the window or is there already.
    pub(super) fn insert(&mut self, bsn: u16, block: impl FnOnce() -> T) {
        let place = blocks_ahead(bsn, self.start);
        if place < WINDOW {
            self.blocks.resize_with(self.blocks.len().max(place + 1), || None);
            self.blocks[place].get_or_insert_with(block);
        }
    }

    /// Whether the block at the window's start is there.
    pub(super) fn has_next(&self) -> bool {
        matches!(self.blocks.front(), Some(Some(_)))
    }

    /// Moves the window on by one block, and gives that if it is there.
    pub(super) fn advance(&mut self) -> Option<T> {
        self.start += 1;
        self.blocks.pop_front().flatten()
    }

    /// Each feedback shows the blocks from the next gap on, and after the last gap it starts again.
    /// What follows the last block counts as a gap, since it may have been sent.
    pub(super) fn feedback(&mut self) -> ArqFeedback {
        let has = |place: usize| matches!(self.blocks.get(place), Some(Some(_)));
        let from = self.reported.saturating_sub(self.start) as usize;
        let gap = (from..self.blocks.len()).find(|&place| !has(place)).unwrap_or(self.blocks.len());
        let received = (gap..gap + 64).fold(0, |bits, place| bits << 1 | u64::from(has(place)));
        let first = self.start + gap as u64;
        self.reported = if gap + 64 > self.blocks.len() { 0 } else { first + 64 };
        let [cumulative, first] = [self.start.wrapping_sub(1), first].map(block_sequence_number);
        ArqFeedback { cumulative, first, received }
    }
}

/// The blocks in a PDU, each with its BSN and its place in its SDU.
pub(super) fn blocks_in<'a>(
    pdu: &Pdu<'a>,
    block_bytes: usize,
) -> impl Iterator<Item = Fragment<'a>> {
    pdu.fragments.iter().flat_map(move |&Fragment { fc, fsn, data }| {
        let ((starts, ends), count) = (fragment_ends(fc), data.len().div_ceil(block_bytes));
        data.chunks(block_bytes).enumerate().map(move |(index, data)| Fragment {
            fc: fragment_control(starts && index == 0, ends && index + 1 == count),
            fsn: block_sequence_number(u64::from(fsn) + index as u64),
            data,
        })
    })
}
