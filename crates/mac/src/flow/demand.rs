//! What a mobile has asked for on the uplink, and what it has been given.

use std::collections::VecDeque;

use hoplab_wire::{BandwidthRequest, Cid, FrameNumber};

use super::segmenter::Backlog;
use crate::config::FRAME_US;

/// Both are running totals of bytes.
#[derive(Clone, Default)]
pub(crate) struct BandwidthDemand {
    granted: u64,
    wanted: u64,
    /// For each poll under way, the frame of its answer and what had been granted before it.
    polls: VecDeque<(FrameNumber, u64)>,
    /// The frame of the request since which some have been unmet.
    since: FrameNumber,
    pub(crate) is_drained: bool,
}

impl BandwidthDemand {
    /// Makes sure of one grant, so that a mobile which has just moved need not wait for its poll.
    pub(crate) fn expect_some(&mut self, now: FrameNumber) {
        if self.unmet() == 0 {
            (self.wanted, self.since) = (self.granted + 1, now);
        }
    }

    /// The bytes that were asked for and have not been granted.
    pub(crate) fn unmet(&self) -> usize {
        self.wanted.saturating_sub(self.granted) as usize
    }

    pub(crate) fn backlog(&self, now: FrameNumber) -> Backlog {
        Backlog { bytes: self.unmet(), wait_us: (now.0 - self.since.0) * i64::from(FRAME_US) }
    }

    pub(crate) fn note_grant(&mut self, bytes: usize) {
        self.granted += bytes as u64;
    }

    /// Notes a poll whose answer is due in `answered`. Those due before `oldest` are over.
    pub(crate) fn note_poll(&mut self, answered: FrameNumber, oldest: FrameNumber) {
        self.polls.retain(|&(answered, _)| answered >= oldest);
        self.polls.push_back((answered, self.granted));
    }

    pub(crate) fn handle_request(&mut self, bytes: u32, frame: FrameNumber) {
        if let Some(&(_, granted)) = self.polls.iter().find(|(answered, _)| *answered == frame) {
            self.since = if self.unmet() > 0 { self.since } else { frame };
            (self.wanted, self.is_drained) = (granted + u64::from(bytes), bytes == 0);
        }
    }
}

/// A bandwidth request header for so many bytes.
pub(crate) fn bandwidth_request(cid: Cid, bytes: usize) -> Vec<u8> {
    let mut header = Vec::new();
    BandwidthRequest { cid, bytes: u32::try_from(bytes).unwrap_or(u32::MAX) }.emit(&mut header);
    header
}
