//! What the MR-BS knows of a packet that is neither acknowledged nor given up.

use hoplab_wire::{Direction, FrameNumber, Slots, Topic};

use crate::flow::Shape;
use crate::report_desk::Vigil;
use crate::scheme::Journey;
use crate::{Budget, Delays, HarqSettings, MAX_HOPS};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    /// A round is under way, which started in this wave.
    Started(FrameNumber),
    /// It has failed, and a relay may yet say that it holds the packet.
    Unexplained(Vigil),
    /// Another round is wanted from this wave on.
    Due(FrameNumber),
}

#[derive(Clone)]
pub(crate) struct Packet {
    pub(crate) stage: Stage,
    pub(crate) journey: Journey,
    /// On the downlink. It is kept to the end, since a misread word may send a round back here.
    pub(crate) data: Vec<u8>,
    /// Its next burst on each hop. Only the SPIDs change, so that the copies can be combined.
    pub(crate) shapes: Vec<Shape>,
    pub(crate) rounds: u32,
    /// The rounds that count against the budget.
    spent: u32,
    /// The most hops that it has been believed to have crossed.
    furthest: u32,
    /// For each depth, the slots that a relay there would take unasked.
    pub(crate) kept_slots: [Option<Slots>; MAX_HOPS as usize],
}

impl Packet {
    pub(crate) fn new(journey: Journey, shapes: Vec<Shape>, wave: FrameNumber) -> Self {
        Self {
            stage: Stage::Due(wave),
            journey,
            data: Vec::new(),
            shapes,
            rounds: 0,
            spent: 0,
            furthest: 0,
            kept_slots: Default::default(),
        }
    }

    pub(crate) fn start_round(&mut self, wave: FrameNumber) {
        self.stage = Stage::Started(wave);
        self.rounds += 1;
        self.spent += 1;
    }

    /// The frame in which the round under way brings the MR-BS its burst, or this feedback.
    pub(crate) fn expected(&self, topic: Option<Topic>, delays: &Delays) -> Option<FrameNumber> {
        let Stage::Started(wave) = self.stage else { return None };
        let frames = match (self.journey.direction, topic) {
            (Direction::Uplink, _) => delays.uplink_after(self.journey.holder),
            (_, Some(Topic::Dedicated(depth) | Topic::Recovery(depth))) => {
                delays.answered_after(depth.into())
            }
            _ => delays.answered_after(self.journey.hops),
        };
        Some(wave + frames)
    }

    /// Makes the next burst on a hop the subpacket after `spid`, or after the last one there.
    pub(crate) fn advance(&mut self, hop: u32, spid: Option<u8>) {
        let increment = &mut self.shapes[hop as usize - 1].increment;
        *increment = increment.with_spid(spid.or(increment.spid()).map_or(0, |spid| spid + 1));
    }

    /// Notes a failure that became known in `frame`. False if that has spent the budget.
    pub(crate) fn retry_from(
        &mut self,
        holder: u32,
        frame: FrameNumber,
        harq: &HarqSettings,
        delays: &Delays,
    ) -> bool {
        self.journey.holder = holder;
        if harq.budget == Budget::Hop && self.journey.crossed() > self.furthest {
            self.spent = 1;
        }
        self.furthest = self.furthest.max(self.journey.crossed());
        // A relay's downlink frames are later than their waves.
        let depth = if self.journey.direction == Direction::Downlink { holder } else { 0 };
        self.stage = Stage::Due(frame + delays.retransmission_from(depth) - depth * delays.forward);
        self.spent < harq.max_transmissions
    }
}
