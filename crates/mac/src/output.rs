//! What a role shares with the rest of its station: the time, its events, user data and policy.

use hoplab_wire::{
    Action, Allocation, Boosting, Burst, Direction, DownlinkZone, FeedbackWord, FrameNumber, Slots,
    UplinkZone,
};

use crate::harq::Payload;
use crate::schedule::{Decider, FeedbackChannel};
use crate::{Event, Field, FlowId, HarqProcessId, Kind, Policy};

/// The zone in hand, and what has come of the zones so far.
#[derive(Clone)]
pub(crate) struct Output {
    pub(crate) frame: FrameNumber,
    pub(crate) tick: u32,
    /// The zone's cell, by its index in the network, and the hop that this cell carries.
    pub(crate) cell: usize,
    pub(crate) hop: u32,
    pub(crate) direction: Direction,
    /// What is to be sent in the zone. A downlink uses only its bursts and their stand-ins.
    pub(crate) zone: UplinkZone,
    /// The boosted bursts of a downlink zone.
    pub(crate) boosted: Vec<(Slots, Boosting)>,
    pub(crate) events: Vec<Event>,
    pub(crate) sdus: Vec<(FlowId, Vec<u8>)>,
    pub(crate) decider: Decider,
}

impl Output {
    pub(crate) fn new(policy: Box<dyn Policy>) -> Self {
        let (frame, tick, cell, hop, zone, boosted, events, sdus, recorded, replayed) =
            Default::default();
        let (direction, decider) = (Direction::Downlink, Decider { policy, recorded, replayed });
        Self { frame, tick, cell, hop, direction, zone, boosted, events, sdus, decider }
    }

    pub(crate) fn time_us(&self) -> i64 {
        Event::time_of(self.frame, self.tick)
    }

    pub(crate) fn log(&mut self, kind: Kind) {
        self.events.push(Event::new(self.frame, self.tick, kind));
    }

    /// Adds a burst to the zone, and logs it if it is a HARQ packet.
    pub(crate) fn send(&mut self, allocation: Allocation, payload: Payload) {
        if let Some((channel, harq)) = allocation.channel().zip(allocation.harq) {
            self.log(Kind::Send {
                lane: HarqProcessId::new(self.direction, channel),
                hop: self.hop,
                ai_sn: harq.ai_sn,
                mcs: allocation.profile.mcs().name().into(),
                first_slot: allocation.slots.first,
                slots: allocation.slots.count,
                spid: harq.increment.spid(),
                carries: payload.labels,
            });
        }
        self.zone.bursts.push(Burst { allocation, data: payload.data });
    }

    /// Adds a burst outside HARQ to the zone, if there is a message and it fits.
    pub(crate) fn send_message(&mut self, allocation: Allocation, message: Option<Vec<u8>>) {
        let data = message.filter(|data| data.len() <= allocation.bytes());
        self.zone.bursts.extend(data.map(|data| Burst { allocation, data }));
    }

    /// Closes the zone as a downlink.
    pub(crate) fn close_downlink(&mut self, map_burst: Vec<u8>) -> Action {
        let UplinkZone { bursts, amplified, dummies, .. } = std::mem::take(&mut self.zone);
        let boosted = std::mem::take(&mut self.boosted);
        Action::SendDownlink(DownlinkZone {
            map_burst,
            bursts,
            amplified,
            dummies,
            boosted,
            map_profile: None,
        })
    }

    /// Logs an answer whose `value` is all or part of a feedback word.
    pub(crate) fn answer(&mut self, asked: FeedbackChannel, value: u8, word: FeedbackWord) {
        let (lane, field, relay) = (asked.lane(), asked.kind.map(Field::from), asked.relay);
        let tiles = word.codebook.vectors(word.value).collect();
        self.log(Kind::Answer { lane, hop: self.hop, word: value, tiles, field, relay });
    }

    /// Logs an answer that travels in a MAP.
    pub(crate) fn say(&mut self, lane: HarqProcessId, field: Field, word: u8) {
        let (tiles, field) = (Vec::new(), Some(field));
        self.log(Kind::Answer { lane, hop: self.hop, word, tiles, field, relay: None });
    }

    /// Logs that an answer was read from a MAP.
    pub(crate) fn hear(&mut self, lane: HarqProcessId, field: Field, word: Option<u8>) {
        self.log(Kind::Hear { lane, hop: self.hop, word, field: Some(field), relay: None });
    }
}
