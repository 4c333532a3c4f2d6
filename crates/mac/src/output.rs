//! What a role gives back beside its zones: events and user data.

use hoplab_wire::{
    Allocation, Burst, BurstResult, Cell, ChannelId, Codebook, Direction, Duty, FrameNumber, Word,
};

use crate::{Event, Field, FlowId, Kind, Lane, Reception};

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
        if let Some((channel, harq)) = allocation.channel().zip(allocation.harq) {
            self.log(Kind::Send {
                lane: Lane::new(duty.direction, channel),
                hop: duty.cell.hop,
                ai_sn: harq.ai_sn,
                mcs: allocation.profile.mcs().name().into(),
                first_slot: allocation.slots.first,
                slots: allocation.slots.count,
                spid: harq.increment.spid(),
            });
        }
        Burst { allocation, data }
    }

    /// Makes the word for the ACK channel of a downlink packet, and logs it.
    pub(crate) fn answer(
        &mut self,
        cell: &Cell,
        codebook: Codebook,
        at: (u8, ChannelId),
        value: u8,
    ) -> Word {
        let word = Word { channel: at.0, codebook, value };
        self.log_answer(Lane::new(Direction::Downlink, at.1), cell.hop, None, value, word);
        word
    }

    /// Logs a value that is all or part of a word.
    pub(crate) fn log_answer(
        &mut self,
        lane: Lane,
        hop: u32,
        field: Option<Field>,
        value: u8,
        word: Word,
    ) {
        let tiles = word.codebook.vectors(word.value).collect();
        self.log(Kind::Answer { lane, hop, word: value, tiles, field });
    }

    /// Logs an answer that travels in a MAP.
    pub(crate) fn say(&mut self, lane: Lane, hop: u32, field: Field, word: u8) {
        self.log(Kind::Answer { lane, hop, word, tiles: Vec::new(), field: Some(field) });
    }

    pub(crate) fn hear(&mut self, lane: Lane, hop: u32, field: Option<Field>, word: Option<u8>) {
        self.log(Kind::Hear { lane, hop, word, field });
    }

    pub(crate) fn log_reception(&mut self, duty: &Duty, result: &BurstResult) {
        let Some(channel) = result.allocation.channel() else { return };
        let (lane, outcome) = (Lane::new(duty.direction, channel), Reception::of(&result.outcome));
        self.log(Kind::Receive { lane, hop: duty.cell.hop, outcome, copies: result.copies });
    }
}
