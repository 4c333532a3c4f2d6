//! Flow control at the MR-BS: whether a flow's source may send.

use std::collections::VecDeque;

use hoplab_wire::{FrameNumber, StationId};

/// A flow's relays count as repairing for so many stays of a packet after they last did.
const REPAIR_MEMORY_STAYS: u32 = 50;

#[derive(Clone, Default)]
pub(crate) struct FlowControl {
    /// The relays' queue length, and the frames for which a packet that goes well stays in one.
    limit: Option<(usize, u32)>,
    /// The waves of the source's last rounds.
    started: VecDeque<FrameNumber>,
    /// The frame in which a relay was last found to keep a packet for a retransmission.
    repaired: Option<FrameNumber>,
    /// The relays that have said stop, each with the frame in which that lapses.
    stops: Vec<(StationId, FrameNumber)>,
}

impl FlowControl {
    pub(crate) fn new(queue_packets: Option<u8>, time_in_relay: u32) -> Self {
        let limit = queue_packets.map(|packets| (packets.into(), time_in_relay));
        Self { limit, ..Self::default() }
    }

    /// A stop takes a round trip, so the source never sends more than the queues hold even if all
    /// goes well. But a packet that waits for a retransmission would still crowd out the next. So
    /// while relays repair, the packets that have `left` the source and are still open must fit too.
    pub(crate) fn is_open(&self, wave: FrameNumber, left: impl FnOnce() -> usize) -> bool {
        let Some((packets, frames)) = self.limit else { return true };
        let is_repairing = self.repaired.is_some_and(|at| wave < at + REPAIR_MEMORY_STAYS * frames);
        (self.started.len() < packets || self.started[0] + frames <= wave)
            && !(is_repairing && left() >= packets)
            && self.stops.iter().all(|&(_, lapses)| lapses <= wave)
    }

    pub(crate) fn note_repair(&mut self, frame: FrameNumber) {
        self.repaired = Some(frame);
    }

    pub(crate) fn note_start(&mut self, wave: FrameNumber) {
        if let Some((packets, _)) = self.limit {
            self.started.push_back(wave);
            self.started.drain(..self.started.len().saturating_sub(packets));
        }
    }

    /// A stop lapses, because the report that ends it may be lost.
    pub(crate) fn handle_flag(&mut self, relay: StationId, stop_until: Option<FrameNumber>) {
        self.stops.retain(|&(other, _)| other != relay);
        self.stops.extend(stop_until.map(|lapses| (relay, lapses)));
    }
}
