//! The places in a receiver where an experiment may do damage.

use hoplab_wire::{Allocation, FeedbackWordRequest, FrameNumber, Schedule, StationId};

/// Decides what a receiver loses, beyond what the air costs it. The MAC never learns of this.
pub trait Faults {
    /// Whether this frame's preamble or relay amble is blanked.
    fn loses_preamble(&mut self, from: StationId, frame: FrameNumber) -> bool;

    /// Whether this frame's MAP is lost.
    fn loses_map(&mut self, from: StationId, frame: FrameNumber) -> bool;

    /// Takes note of a MAP that was read. Only the MAP can say which transparent relays send a
    /// burst.
    fn note_map(&mut self, _frame: FrameNumber, _map: &Schedule) {}

    /// Whether a HARQ burst's soft values are erased before combining.
    fn erases_burst(&mut self, from: StationId, frame: FrameNumber, burst: &Allocation) -> bool;

    /// What a feedback channel reads as, given what was detected on it. `None` is silence.
    fn hears(&mut self, from: StationId, frame: FrameNumber, word: Option<u8>) -> Option<u8>;

    /// Like [`Self::hears`], for a fault that must know the channel and its codebook. Receivers
    /// call this.
    fn reads(
        &mut self,
        request: &FeedbackWordRequest,
        frame: FrameNumber,
        word: Option<u8>,
    ) -> Option<u8> {
        self.hears(request.from, frame, word)
    }
}

/// Leaves everything as it arrived.
pub struct NoFaults;

impl Faults for NoFaults {
    fn loses_preamble(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn loses_map(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn erases_burst(&mut self, _: StationId, _: FrameNumber, _: &Allocation) -> bool {
        false
    }

    fn hears(&mut self, _: StationId, _: FrameNumber, word: Option<u8>) -> Option<u8> {
        word
    }
}
