//! What a role gives back beside its zones: events and user data.

use hoplab_wire::{Allocation, Burst, BurstResult, Duty, FeedbackWord, FrameNumber};

use crate::schedule::{Feedback, FeedbackChannel};
use crate::{Event, Field, FlowId, HarqProcessId, Kind, Label, Reception};

/// The zone in hand, and what has come of the zones so far.
#[derive(Clone, Default)]
pub(crate) struct Output {
    pub(crate) frame: FrameNumber,
    pub(crate) tick: u32,
    pub(crate) events: Vec<Event>,
    pub(crate) sdus: Vec<(FlowId, Vec<u8>)>,
}

impl Output {
    pub(crate) fn log(&mut self, kind: Kind) {
        self.events.push(Event::new(self.frame, self.tick, kind));
    }

    /// Makes a burst, and logs it if it is a HARQ packet.
    pub(crate) fn send(&mut self, duty: &Duty, allocation: Allocation, data: Vec<u8>) -> Burst {
        self.send_labelled(duty, allocation, data, Vec::new())
    }

    /// The same where a channel does not name its packets from end to end.
    pub(crate) fn send_labelled(
        &mut self,
        duty: &Duty,
        allocation: Allocation,
        data: Vec<u8>,
        carries: Vec<Label>,
    ) -> Burst {
        if let Some((channel, harq)) = allocation.channel().zip(allocation.harq) {
            self.log(Kind::Send {
                lane: HarqProcessId::new(duty.direction, channel),
                hop: duty.cell.hop,
                ai_sn: harq.ai_sn,
                mcs: allocation.profile.mcs().name().into(),
                first_slot: allocation.slots.first,
                slots: allocation.slots.count,
                spid: harq.increment.spid(),
                carries,
            });
        }
        Burst { allocation, data }
    }

    /// Logs an answer whose value is all or part of a word.
    pub(crate) fn answer(
        &mut self,
        asked: FeedbackChannel,
        hop: u32,
        value: u8,
        word: FeedbackWord,
    ) {
        let (tiles, field) =
            (word.codebook.vectors(word.value).collect(), asked.kind.map(Field::from));
        self.log(Kind::Answer {
            lane: asked.lane(),
            hop,
            word: value,
            tiles,
            field,
            relay: asked.relay,
        });
    }

    pub(crate) fn log_feedback(&mut self, Feedback { asked, word }: Feedback, hop: u32) {
        let field = asked.kind.map(Field::from);
        self.log(Kind::Hear { lane: asked.lane(), hop, word, field, relay: asked.relay });
    }

    /// Logs an answer that travels in a MAP.
    pub(crate) fn say(&mut self, lane: HarqProcessId, hop: u32, field: Field, word: u8) {
        let (tiles, field) = (Vec::new(), Some(field));
        self.log(Kind::Answer { lane, hop, word, tiles, field, relay: None });
    }

    /// Logs that such an answer was read.
    pub(crate) fn hear(&mut self, lane: HarqProcessId, hop: u32, field: Field, word: Option<u8>) {
        self.log(Kind::Hear { lane, hop, word, field: Some(field), relay: None });
    }

    pub(crate) fn log_reception(&mut self, duty: &Duty, result: &BurstResult) {
        let Some(channel) = result.allocation.channel() else { return };
        let (lane, outcome) =
            (HarqProcessId::new(duty.direction, channel), Reception::of(&result.outcome));
        self.log(Kind::Receive { lane, hop: duty.cell.hop, outcome, copies: result.copies });
    }
}
