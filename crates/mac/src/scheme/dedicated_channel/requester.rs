//! What a relay asks of its dedicated channel: an aggregate request opens it, incremental ones
//! follow a backlog, and one by rate gives back what a second has shown to be too much.

use hoplab_wire::{DchRequest, FrameNumber, StationId};

use super::area::{DchArea, MAX_BLOCKS};
use crate::Network;
use crate::config::FRAMES_PER_SECOND;

/// More blocks are asked for once so many turns in a row have left packets waiting.
const BACKLOGGED_TURNS: u32 = 3;
/// A request by rate is for this much more than was used, in per cent.
const HEADROOM: u32 = 50;

/// How a channel stands.
pub(super) struct Usage {
    pub(super) blocks: u8,
    /// Whether anything waits, or may have to be passed on at short notice.
    pub(super) is_needed: bool,
    /// The number after the highest block that has a packet under way.
    pub(super) busy_blocks: u8,
}

#[derive(Clone, Default)]
pub(super) struct DchRequester {
    pub(super) area: DchArea,
    period: u8,
    /// The frames that an answer may take.
    patience: u32,
    next_request: FrameNumber,
    backlogged_turns: u32,
    /// The start of the second in hand, its bursts, and whether it saw a backlog.
    window: (FrameNumber, u32, bool),
    /// The rate that it will ask for, once the blocks beyond it have emptied.
    lower_rate: Option<u32>,
    /// The blocks that may take new data.
    pub(super) usable: u8,
}

impl DchRequester {
    pub(super) fn new(network: &Network, relay: StationId) -> Self {
        let (area, dch) = (network.dch_area(relay), network.harq.dch);
        let (patience, window) =
            (2 * network.exchange_frames() + dch.cycle(), (FrameNumber(0), 0, true));
        Self { area, period: dch.period, patience, window, usable: MAX_BLOCKS, ..Self::default() }
    }

    /// Notes a frame in which its blocks could take new data.
    pub(super) fn note_turn(&mut self, has_backlog: bool) {
        self.backlogged_turns = if has_backlog { self.backlogged_turns + 1 } else { 0 };
        self.window.2 |= self.backlogged_turns >= BACKLOGGED_TURNS;
    }

    pub(super) fn note_bursts(&mut self, count: u32) {
        self.window.1 += count;
    }

    /// The request to send now, with the number of blocks that the relay is to keep.
    pub(super) fn poll(&mut self, usage: Usage, now: FrameNumber) -> Option<(DchRequest, u8)> {
        self.review(&usage, now);
        let (bytes, period) =
            (|blocks: u8| (usize::from(blocks) * self.area.unit_bytes()) as u16, self.period);
        let request = match self.lower_rate {
            _ if now < self.next_request => return None,
            _ if usage.blocks == 0 => {
                usage.is_needed.then(|| DchRequest::Aggregate { bytes: bytes(1), period })?
            }
            Some(_) if usage.busy_blocks > self.usable => return None,
            Some(0) => DchRequest::Aggregate { bytes: 0, period },
            Some(rate) => DchRequest::Rate(rate),
            None if self.backlogged_turns >= BACKLOGGED_TURNS
                && usize::from(usage.blocks) < self.area.blocks.len() =>
            {
                DchRequest::Incremental { bytes: bytes(usage.blocks), period }
            }
            None => return None,
        };
        (self.next_request, self.lower_rate, self.window) =
            (now + self.patience, None, (now, 0, false));
        Some((request, std::mem::replace(&mut self.usable, MAX_BLOCKS)))
    }

    fn review(&mut self, usage: &Usage, now: FrameNumber) {
        let (start, bursts, had_backlog) = self.window;
        if had_backlog || usage.blocks == 0 || self.usable == 0 && usage.is_needed {
            (self.lower_rate, self.usable, self.window) = (None, MAX_BLOCKS, (now, 0, false));
        } else if start + FRAMES_PER_SECOND <= now {
            let rate = (bursts * self.area.unit_bytes() as u32 * (100 + HEADROOM) / 100)
                .max(usage.is_needed.into());
            let blocks = self.area.blocks_for(rate, self.period);
            if blocks < usage.blocks.into() {
                (self.lower_rate, self.usable) = (Some(rate), blocks as u8);
            }
            self.window = (now, 0, false);
        }
    }
}
