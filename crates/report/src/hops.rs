//! The bursts on one hop, in one direction.

use std::collections::VecDeque;

use hoplab_mac::{HarqProcessId, Reception};
use hoplab_wire::FrameNumber;

/// A reception is logged at most a lead and a frame late, which is far less than this.
const SETTLED_FRAMES: u32 = 64;

#[derive(Default)]
pub(crate) struct HopTally {
    /// The earliest first. They are mostly answered in that order.
    unanswered: VecDeque<(FrameNumber, HarqProcessId)>,
    pub(crate) bursts: u64,
    pub(crate) failed: u64,
    /// The bursts that were decoded, though this sender's log does not show them.
    pub(crate) unsent: u64,
}

impl HopTally {
    pub(crate) fn add_sent(&mut self, frame: FrameNumber, lane: HarqProcessId) {
        self.unanswered.push_back((frame, lane));
        self.settle_before(frame - SETTLED_FRAMES);
    }

    /// Without the sender's log, the receiver's word must do that something was sent.
    pub(crate) fn add_received(
        &mut self,
        frame: FrameNumber,
        lane: HarqProcessId,
        outcome: Reception,
        has_sender: bool,
    ) {
        let sent = self.unanswered.iter().position(|&sent| sent == (frame, lane));
        if sent.and_then(|index| self.unanswered.remove(index)).is_some()
            || !has_sender && outcome != Reception::Empty
        {
            self.bursts += 1;
            self.failed += u64::from(outcome != Reception::Decoded);
        } else {
            self.unsent += u64::from(outcome == Reception::Decoded);
        }
    }

    /// A burst that its receiver never noticed, for want of the MAP, has failed too.
    pub(crate) fn settle_before(&mut self, frame: FrameNumber) {
        while self.unanswered.front().is_some_and(|(sent, _)| *sent < frame) {
            self.unanswered.pop_front();
            self.bursts += 1;
            self.failed += 1;
        }
    }
}
