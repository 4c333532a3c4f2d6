//! The sending side of a station's stop-and-wait channels.

use hoplab_wire::{
    Acid, Allocation, Cid, Direction, FrameNumber, HARQ_CRC_BYTES, HarqChannelId, HarqInfo,
    PacketId,
};

use super::Payload;
use crate::output::Output;
use crate::{Closure, HarqProcessId, Kind};

/// What a packet on a HARQ channel waits for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum State {
    /// It is to be sent, from this frame on.
    Due(FrameNumber),
    /// It has been sent, and its feedback is overdue from this frame on.
    Awaiting(FrameNumber),
}

/// A packet that is neither acknowledged nor given up.
#[derive(Clone)]
pub(crate) struct Packet<X = ()> {
    pub(crate) acid: Acid,
    /// Counts its channel's packets. The lowest bit is the AI_SN.
    pub(crate) sequence: u8,
    /// The subpacket that is sent next.
    pub(crate) spid: u8,
    pub(crate) state: State,
    /// The transmissions that it has had, and those that it may still have.
    pub(crate) rounds: u32,
    pub(crate) budget: u32,
    /// The frame in which it reached this station.
    pub(crate) came: FrameNumber,
    /// The frame of its last transmission.
    pub(crate) sent_in: FrameNumber,
    /// The burst of that transmission, where the next one depends on it.
    pub(crate) burst: Option<Allocation>,
    pub(crate) payload: Payload,
    /// What the transmitter's owner keeps with the packet.
    pub(crate) extra: X,
}

impl<X> Packet<X> {
    pub(crate) fn ai_sn(&self) -> bool {
        self.sequence & 1 == 1
    }

    pub(crate) fn is_due(&self, now: FrameNumber) -> bool {
        matches!(self.state, State::Due(from) if from <= now)
    }

    pub(crate) fn is_awaiting(&self) -> bool {
        matches!(self.state, State::Awaiting(_))
    }

    pub(crate) fn is_overdue(&self, now: FrameNumber) -> bool {
        matches!(self.state, State::Awaiting(deadline) if deadline <= now)
    }

    /// Notes a transmission in `frame`, whose feedback takes up to `patience` frames.
    pub(crate) fn note_round(&mut self, frame: FrameNumber, patience: u32) {
        (self.rounds, self.budget) = (self.rounds + 1, self.budget.saturating_sub(1));
        (self.sent_in, self.state) = (frame, State::Awaiting(frame + patience));
    }

    pub(crate) fn fits(&self, burst: Allocation) -> bool {
        self.payload.data.len() + HARQ_CRC_BYTES <= burst.bytes()
    }

    /// Sends it in the zone in hand, unless the allocation is too small.
    pub(crate) fn send(&self, burst: Allocation, out: &mut Output) {
        self.fits(burst).then(|| out.send(burst, self.payload.clone()));
    }
}

/// The HARQ channels of one CID in one direction.
///
/// A scheduler that directs another station's transmissions keeps one too, without payloads.
#[derive(Clone)]
pub(crate) struct Transmitter<X = ()> {
    direction: Direction,
    pub(crate) cid: Cid,
    channels: u8,
    max_transmissions: u32,
    /// By ACID, the [`Packet::sequence`] of the last packet.
    sequences: [u8; Acid::COUNT],
    /// The open packets, by rising ACID.
    packets: Vec<Packet<X>>,
    /// The rounds that were not the first of their packet.
    pub(crate) retransmissions: u32,
}

impl<X> Transmitter<X> {
    pub(crate) fn new(
        direction: Direction,
        cid: Cid,
        channels: u8,
        max_transmissions: u32,
    ) -> Self {
        let (sequences, packets, retransmissions) = Default::default();
        Self { direction, cid, channels, max_transmissions, sequences, packets, retransmissions }
    }

    pub(crate) fn id(&self, acid: Acid) -> HarqProcessId {
        HarqProcessId { direction: self.direction, cid: self.cid, acid }
    }

    pub(crate) fn packet_id(&self, packet: &Packet<X>) -> PacketId {
        let channel = HarqChannelId { cid: self.cid, acid: packet.acid };
        PacketId { direction: self.direction, channel, ai_sn: packet.ai_sn() }
    }

    pub(crate) fn packets(&self) -> &[Packet<X>] {
        &self.packets
    }

    pub(crate) fn packets_mut(&mut self) -> &mut [Packet<X>] {
        &mut self.packets
    }

    pub(crate) fn get(&self, acid: Acid) -> Option<&Packet<X>> {
        self.packets.iter().find(|packet| packet.acid == acid)
    }

    pub(crate) fn get_mut(&mut self, acid: Acid) -> Option<&mut Packet<X>> {
        self.packets.iter_mut().find(|packet| packet.acid == acid)
    }

    /// The channels whose packets meet a condition.
    pub(crate) fn select(&self, wanted: impl Fn(&Packet<X>) -> bool) -> Vec<Acid> {
        self.packets.iter().filter(|packet| wanted(packet)).map(|packet| packet.acid).collect()
    }

    /// The packets that have a transmission in `frame`.
    pub(crate) fn sent_in(&self, frame: FrameNumber) -> impl Iterator<Item = &Packet<X>> {
        self.packets.iter().filter(move |packet| packet.sent_in == frame)
    }

    /// Frees the channels whose packets meet a condition, and logs nothing.
    pub(crate) fn take_all(&mut self, wanted: impl Fn(&Packet<X>) -> bool) -> Vec<Packet<X>> {
        self.packets.extract_if(.., |packet| wanted(packet)).collect()
    }

    /// The lowest channel that has no packet.
    pub(crate) fn free_channel(&self) -> Option<Acid> {
        let used = (0..).zip(&self.packets).take_while(|(acid, packet)| packet.acid.0 == *acid);
        Some(Acid(used.count() as u8)).filter(|acid| acid.0 < self.channels)
    }

    /// The next packet of a channel, with a toggled AI_SN. It counts only once it is opened.
    pub(crate) fn new_packet(&self, acid: Acid, now: FrameNumber, extra: X) -> Packet<X> {
        Packet {
            acid,
            sequence: self.sequences[usize::from(acid.0) % Acid::COUNT].wrapping_add(1),
            spid: 0,
            state: State::Due(now),
            rounds: 0,
            budget: self.max_transmissions,
            came: now,
            sent_in: now,
            burst: None,
            payload: Payload::default(),
            extra,
        }
    }

    /// Puts a packet on its channel, in place of any other.
    pub(crate) fn open(&mut self, packet: Packet<X>) -> &mut Packet<X> {
        self.take(packet.acid);
        self.sequences[usize::from(packet.acid.0) % Acid::COUNT] = packet.sequence;
        let place = self.packets.partition_point(|other| other.acid < packet.acid);
        self.packets.insert(place, packet);
        &mut self.packets[place]
    }

    /// Frees a channel, and logs nothing.
    pub(crate) fn take(&mut self, acid: Acid) -> Option<Packet<X>> {
        let place = self.packets.iter().position(|packet| packet.acid == acid)?;
        Some(self.packets.remove(place))
    }

    /// Ends a channel's packet, if it has one.
    pub(crate) fn close(&mut self, acid: Acid, outcome: Closure, out: &mut Output) {
        if let Some(Packet { rounds, payload, .. }) = self.take(acid) {
            out.log(Kind::Close { lane: self.id(acid), outcome, rounds });
            payload.discard(self.direction, out);
        }
    }

    /// Has a packet sent again from frame `due` on, or gives it up if its budget is spent.
    pub(crate) fn handle_failure(&mut self, acid: Acid, due: FrameNumber, out: &mut Output) {
        match self.get_mut(acid) {
            Some(packet) if packet.budget > 0 => packet.state = State::Due(due),
            _ => self.close(acid, Closure::GivenUp, out),
        }
    }

    /// The packet for a grant of another station's. A toggled AI_SN asks for a new one.
    pub(crate) fn follow(
        &mut self,
        grant: HarqInfo,
        now: FrameNumber,
        extra: X,
        load: impl FnOnce(Option<Payload>) -> Payload,
    ) -> &mut Packet<X> {
        let packet = match self.take(grant.acid) {
            Some(packet) if packet.ai_sn() == grant.ai_sn => packet,
            old => Packet {
                sequence: grant.ai_sn.into(),
                payload: load(old.map(|packet| packet.payload)),
                ..self.new_packet(grant.acid, now, extra)
            },
        };
        self.open(packet)
    }

    pub(crate) fn count_round(&mut self, round: u32) {
        self.retransmissions = self.retransmissions.wrapping_add((round > 1).into());
    }

    /// Opens a packet whose round has been noted, and logs that round. Its grant spends so many
    /// `bits` on HARQ state.
    pub(crate) fn start_round(&mut self, packet: Packet<X>, bits: Option<u8>, out: &mut Output) {
        let (lane, round) = (self.id(packet.acid), packet.rounds);
        out.log(Kind::Allocate { lane, round, first_hop: out.hop, bursts: 1, bits });
        self.count_round(round);
        self.open(packet);
    }
}

/// The SPIDs that a relay has used for a packet. They outlast its copy, since the source may send
/// that again while the next station keeps its soft bits.
#[derive(Clone, Copy)]
pub(crate) struct Subpackets {
    pub(crate) ai_sn: bool,
    pub(crate) last: u8,
    pub(crate) next: u8,
}
