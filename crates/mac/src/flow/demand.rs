//! What a mobile has asked for on the uplink, and what it has been given.

use std::collections::VecDeque;

use hoplab_wire::FrameNumber;

/// Both are running totals of bytes.
#[derive(Clone, Default)]
pub(crate) struct BandwidthDemand {
    granted: u64,
    wanted: u64,
    /// For each poll under way, the frame of its answer and what had been granted before it.
    polls: VecDeque<(FrameNumber, u64)>,
    pub(crate) is_drained: bool,
}

impl BandwidthDemand {
    pub(crate) fn is_unmet(&self) -> bool {
        self.granted < self.wanted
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
            (self.wanted, self.is_drained) = (granted + u64::from(bytes), bytes == 0);
        }
    }
}
