//! What a role shares with the rest of its station: the time, its events, user data and policy.

use hoplab_wire::{Allocation, Burst, Duty, FeedbackWord, FrameNumber};

use crate::harq::Payload;
use crate::schedule::{Decider, FeedbackChannel};
use crate::{Event, Field, FlowId, HarqProcessId, Kind, Policy};

/// The zone in hand, and what has come of the zones so far.
#[derive(Clone)]
pub(crate) struct Output {
    pub(crate) frame: FrameNumber,
    pub(crate) tick: u32,
    pub(crate) events: Vec<Event>,
    pub(crate) sdus: Vec<(FlowId, Vec<u8>)>,
    pub(crate) decider: Decider,
}

impl Output {
    pub(crate) fn new(policy: Box<dyn Policy>) -> Self {
        let (frame, tick, events, sdus, recorded, replayed) = Default::default();
        Self { frame, tick, events, sdus, decider: Decider { policy, recorded, replayed } }
    }

    pub(crate) fn log(&mut self, kind: Kind) {
        self.events.push(Event::new(self.frame, self.tick, kind));
    }

    /// Makes a burst, and logs it if it is a HARQ packet.
    pub(crate) fn send(&mut self, duty: &Duty, allocation: Allocation, payload: Payload) -> Burst {
        if let Some((channel, harq)) = allocation.channel().zip(allocation.harq) {
            self.log(Kind::Send {
                lane: HarqProcessId::new(duty.direction, channel),
                hop: duty.cell.hop,
                ai_sn: harq.ai_sn,
                mcs: allocation.profile.mcs().name().into(),
                first_slot: allocation.slots.first,
                slots: allocation.slots.count,
                spid: harq.increment.spid(),
                carries: payload.labels,
            });
        }
        Burst { allocation, data: payload.data }
    }

    /// Logs an answer whose `value` is all or part of a feedback word.
    pub(crate) fn answer(
        &mut self,
        asked: FeedbackChannel,
        hop: u32,
        value: u8,
        word: FeedbackWord,
    ) {
        let (lane, field, relay) = (asked.lane(), asked.kind.map(Field::from), asked.relay);
        let tiles = word.codebook.vectors(word.value).collect();
        self.log(Kind::Answer { lane, hop, word: value, tiles, field, relay });
    }

    /// Logs an answer that travels in a MAP.
    pub(crate) fn say(&mut self, lane: HarqProcessId, hop: u32, field: Field, word: u8) {
        let (tiles, field) = (Vec::new(), Some(field));
        self.log(Kind::Answer { lane, hop, word, tiles, field, relay: None });
    }

    /// Logs that an answer was read from a MAP.
    pub(crate) fn hear(&mut self, lane: HarqProcessId, hop: u32, field: Field, word: Option<u8>) {
        self.log(Kind::Hear { lane, hop, word, field: Some(field), relay: None });
    }
}
