//! The bursts on one hop, in one direction.

use std::collections::BTreeSet;

use hoplab_mac::{Lane, Reception};
use hoplab_wire::FrameNumber;

/// A reception is logged at most a lead and a frame late, which is far less than this.
const SETTLED_FRAMES: u32 = 64;

#[derive(Default)]
pub(crate) struct HopTally {
    unanswered: BTreeSet<(FrameNumber, Lane)>,
    pub(crate) bursts: u64,
    pub(crate) failed: u64,
}

impl HopTally {
    pub(crate) fn add_sent(&mut self, frame: FrameNumber, lane: Lane) {
        self.unanswered.insert((frame, lane));
        self.settle_before(frame - SETTLED_FRAMES);
    }

    /// Without the sender's log, the receiver's word must do that something was sent.
    pub(crate) fn add_received(
        &mut self,
        frame: FrameNumber,
        lane: Lane,
        outcome: Reception,
        has_sender: bool,
    ) {
        if self.unanswered.remove(&(frame, lane)) || !has_sender && outcome != Reception::Empty {
            self.bursts += 1;
            self.failed += u64::from(outcome != Reception::Decoded);
        }
    }

    /// A burst that its receiver never noticed, for want of the MAP, has failed too.
    pub(crate) fn settle_before(&mut self, frame: FrameNumber) {
        while self.unanswered.first().is_some_and(|(sent, _)| *sent < frame) {
            self.unanswered.pop_first();
            self.bursts += 1;
            self.failed += 1;
        }
    }
}
