//! What the MR-BS knows of a packet that is neither acknowledged nor given up.

use hoplab_wire::{Direction, FrameNumber, ReportKind, Slots};

use crate::flow::Shape;
use crate::report_desk::Vigil;
use crate::scheme::{ACK, Heard, Journey, Round};
use crate::timetable::Timetable;
use crate::{Budget, Delays, HarqSettings, MAX_HOPS};

/// A round that is under way.
#[derive(Clone, Copy)]
pub(crate) struct Started {
    wave: FrameNumber,
    timetable: Timetable,
    /// The frame that brings the last of its feedback.
    pub(crate) ends: FrameNumber,
    /// Whether it is judged only then, because it asks for receipts.
    pub(crate) has_receipts: bool,
    /// If so, the failure that its destination has shown so far.
    pub(crate) failure: Option<Heard>,
}

#[derive(Clone, Copy)]
pub(crate) enum Stage {
    Started(Started),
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
    /// The first round and the retries. Passing it on over a hop is part of the round before.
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

    pub(crate) fn start_round(&mut self, wave: FrameNumber, timetable: Timetable, round: &Round) {
        let mut has_receipts = false;
        for ask in &round.asks {
            if let Some(ReportKind::Receipt { depth, member }) = ask.topic {
                self.journey.roll.note(depth, member, None);
                has_receipts = true;
            }
        }
        let ends = wave + timetable.end(round);
        self.stage = Stage::Started(Started { wave, timetable, ends, has_receipts, failure: None });
        if self.rounds == 0 || self.journey.is_retry {
            self.rounds += 1;
            self.spent += 1;
        }
    }

    /// Whether the round under way brings the MR-BS its burst, or this feedback, in `frame`.
    pub(crate) fn expects(&self, topic: Option<ReportKind>, frame: FrameNumber) -> bool {
        matches!(self.stage, Stage::Started(it) if it.wave + it.timetable.arrival(topic) == frame)
    }

    pub(crate) fn note_receipt(&mut self, depth: u8, member: u8, word: Option<u8>) {
        self.journey.roll.note(depth, member, word.map(|word| word == ACK));
    }

    /// Makes the next burst on a hop the subpacket after `spid`, or after the last one there.
    pub(crate) fn advance(&mut self, hop: u32, spid: Option<u8>) {
        let increment = &mut self.shapes[hop as usize - 1].increment;
        *increment = increment.with_spid(spid.or(increment.spid()).map_or(0, |spid| spid + 1));
    }

    fn move_to(&mut self, holder: u32, harq: &HarqSettings) {
        self.journey.holder = holder;
        if harq.budget == Budget::Hop && self.journey.crossed() > self.furthest {
            self.spent = 1;
        }
        self.furthest = self.furthest.max(self.journey.crossed());
    }

    /// Notes that it has crossed a hop, and is to go on from this wave.
    pub(crate) fn forward_from(&mut self, holder: u32, wave: FrameNumber, harq: &HarqSettings) {
        self.move_to(holder, harq);
        (self.stage, self.journey.is_retry) = (Stage::Due(wave), false);
    }

    /// Notes a failure that became known in `frame`. False if that has spent the budget.
    pub(crate) fn retry_from(
        &mut self,
        holder: u32,
        frame: FrameNumber,
        harq: &HarqSettings,
        delays: &Delays,
    ) -> bool {
        self.move_to(holder, harq);
        self.journey.is_retry = true;
        // A relay's downlink frames are later than their waves.
        let depth = if self.journey.direction == Direction::Downlink { holder } else { 0 };
        self.stage = Stage::Due(frame + delays.retransmission_from(depth) - delays.notice(depth));
        self.spent < harq.max_transmissions
    }
}
