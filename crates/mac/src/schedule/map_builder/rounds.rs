//! Reservations for HARQ rounds: bursts, and the feedback that they draw in later waves.

use std::ops::Range;

use hoplab_wire::{
    Allocation, Cell, CompactReportWord, Direction, FrameNumber, PacketId, ReportField, Schedule,
    Slots, ZoneKind,
};

use super::{Draft, MapBuilder};
use crate::config::BurstFormat;
use crate::schedule::central::RoundTiming;
use crate::scheme::{FeedbackRequest, PathProgress, Retention, Round};
use crate::{Closure, Network};

/// One round of one packet.
#[derive(Clone, Copy)]
pub(crate) struct Booking<'a> {
    pub(crate) wave: FrameNumber,
    pub(crate) packet: PacketId,
    pub(crate) progress: &'a PathProgress,
    pub(crate) timing: RoundTiming,
    pub(crate) round: &'a Round,
    /// Its burst on each hop of the whole path.
    pub(crate) formats: &'a [BurstFormat],
    /// The slots that its first downlink burst must have, if its IE is to name nobody.
    pub(crate) kept: Option<Slots>,
}

impl Booking<'_> {
    pub(super) fn allocation(&self, hop: u32) -> Allocation {
        let PacketId { channel, ai_sn, .. } = self.packet;
        self.formats[hop as usize - 1].allocation(channel.cid, Some((channel.acid, ai_sn)))
    }
}

impl MapBuilder {
    /// Enters a round, and returns the slots of each of its downlink bursts.
    pub(crate) fn reserve_round(&mut self, booking: Booking) -> Option<Vec<Slots>> {
        self.reserve(|draft| draft.round(booking))
    }

    /// For a dry run: enters all the rounds of one packet, or none.
    pub(crate) fn reserve_rounds(&mut self, rounds: &[Booking]) -> bool {
        let write = |draft: &mut Draft| {
            rounds.iter().try_for_each(|&booking| draft.round(booking).map(drop))?;
            // Its result takes room in some MAP, and in a steady run any will do.
            let last = rounds.last().filter(|_| draft.network.is_transparent());
            last.into_iter().for_each(|last| draft.result(last.wave, last.packet));
            Some(())
        };
        self.reserve(write).is_some()
    }

    /// Follows the end of a round. The relays of a packet that has been closed are told in `wave`
    /// that they may drop it, if they wait for that and the MAPs have room.
    pub(crate) fn settle(&mut self, wave: FrameNumber, packet: PacketId, closure: Option<Closure>) {
        match (self.network.retention(packet), packet.direction, closure) {
            (Retention::None | Retention::UntilPassed, ..) => {}
            // Such a round was booked with its result.
            (_, Direction::Uplink, _) if !self.network.is_transparent() => {
                closure.is_none().then(|| self.cancel(packet));
            }
            // The relays have passed the mobile's ACK on.
            (Retention::UntilDelivered, Direction::Downlink, Some(Closure::Acknowledged))
            | (.., None) => {}
            _ => _ = self.change(|draft| draft.result(wave, packet)),
        }
    }

    /// Takes back the report fields and the result that a packet has in waves still to be sent.
    /// Gives the number of fields.
    pub(crate) fn cancel(&mut self, packet: PacketId) -> u32 {
        self.reserve(|draft| Some(draft.removal(packet))).expect("less fits where more did")
    }
}

impl<'a> Draft<'a> {
    /// The cell of each hop of a packet's path.
    pub(super) fn route(&self, packet: PacketId) -> &'a [usize] {
        self.network.station(packet.channel.cid).map_or(&[], |mobile| self.network.route(mobile))
    }

    fn round(&mut self, booking: Booking) -> Option<Vec<Slots>> {
        match (booking.progress.direction, self.network.is_transparent()) {
            (Direction::Downlink, false) => return self.downlink_round(booking),
            (Direction::Downlink, true) => self.transparent_downlink_round(booking)?,
            (Direction::Uplink, _) => self.uplink_round(booking),
        }
        Some(Vec::new())
    }

    fn downlink_round(&mut self, booking: Booking) -> Option<Vec<Slots>> {
        let Booking { wave, packet, mut kept, .. } = booking;
        let (network, route, mut reserved) = (self.network, self.route(packet), Vec::new());
        for hop in booking.timing.hops() {
            let (index, named) = (route[hop as usize - 1], booking.allocation(hop));
            let (cell, taken) = (&network.cells[index], &self.page(wave, index).schedule.downlink);
            let allocation = match kept.take() {
                Some(slots) if taken.iter().any(|it| !are_apart(it.slots, slots)) => return None,
                Some(slots) => Allocation { slots, ..named }.unaddressed(),
                None => {
                    let alignment = if cell.may_amplify { cell.downlink_height() } else { 1 };
                    last_free(taken, named, cell.unreserved_downlink(0), alignment)?
                }
            };
            insert_burst(self.edit(wave, index), allocation);
            reserved.push(allocation.slots);
        }
        for &FeedbackRequest { from, kind } in &booking.round.feedback {
            for (hop, &cell) in (1..=from).zip(route) {
                let bursts = self.page(wave, cell).schedule.downlink.len();
                let answered = wave + network.delays.answered_after(from - hop + 1);
                let announced = answered - network.delays.uplink_advance;
                let uplink = self.uplink(announced, cell);
                match kind {
                    _ if hop == booking.progress.hops => uplink.ack_slots = ack_slots(bursts),
                    Some(kind) => self.pack(announced, cell, ReportField { packet, kind }),
                    None => {
                        uplink.ack_channels.push(packet.channel);
                        uplink.ack_slots = ack_slots(uplink.ack_channels.len());
                    }
                }
            }
        }
        Some(reserved)
    }

    fn uplink_round(&mut self, booking: Booking) {
        let Booking { wave, packet, progress, timing, .. } = booking;
        let (Network { delays, features, .. }, route) = (self.network, self.route(packet));
        for hop in 1..=progress.holder {
            let (wave, cell) = (wave + timing.uplink_grant(hop), route[hop as usize - 1]);
            if timing.hops().contains(&hop) {
                let grant = booking.allocation(hop);
                let cid = self.cid_in(cell, grant.cid, progress.groups.at(hop).senders);
                self.uplink(wave, cell).grant(Allocation { cid, ..grant });
            }
            for ask in booking.round.feedback.iter().filter(|ask| hop <= ask.from) {
                self.feedback(wave, cell, packet, ask.kind);
            }
            if features.has_bitmaps {
                let bytes = self.uplink(wave, cell).split_grants().1.len().div_ceil(8);
                let answered = wave + delays.uplink_advance + delays.uplink_ack;
                self.edit(answered, cell).ack_bitmap.resize(bytes, 0);
            }
        }
        if !self.network.is_transparent() {
            self.result(wave + delays.uplink_after(progress.holder) + delays.reaction, packet);
        }
    }

    /// Puts a field in the first word that has bits for it, of those that its relay sends.
    pub(super) fn pack(&mut self, wave: FrameNumber, cell: usize, field: ReportField) {
        let (network, &Cell { server, hop, uplink, .. }) =
            (self.network, &self.network.cells[cell]);
        let sender = |field: ReportField| network.next_toward(server, field.packet.channel.cid);
        let schedule = self.edit(wave, cell);
        let hops =
            schedule.r_map.as_ref().map(|it| it.zones[uplink.kind as usize].word_hops.clone());
        let words = &mut schedule.uplink_mut(uplink.kind).compact_reports;
        let is_packed = words.iter_mut().enumerate().any(|(index, word)| {
            hops.as_ref().is_none_or(|hops| u32::from(hops[index]) == hop)
                && word.fields().take(1).all(|(first, _)| sender(first) == sender(field))
                && word.add(field)
        });
        if !is_packed {
            let mut word = CompactReportWord::new(network.harq.report_bits);
            word.add(field);
            words.push(word);
            let zones = schedule.r_map.iter_mut().map(|it| &mut it.zones[uplink.kind as usize]);
            zones.for_each(|zone| zone.word_hops.push(hop as u8));
        }
    }

    fn result(&mut self, wave: FrameNumber, packet: PacketId) {
        let (route, retention) = (self.route(packet), self.network.retention(packet));
        let maps = if self.network.is_transparent() { 1 } else { route.len() };
        if matches!(retention, Retention::UntilDelivered | Retention::UntilTold) {
            let to_relays = route[..route.len() - 1].iter().take(maps);
            to_relays.for_each(|&cell| self.edit(wave, cell).finished_packets.push(packet));
        }
    }

    fn removal(&mut self, packet: PacketId) -> u32 {
        let (mut fields, route) = (0, self.route(packet));
        let waves = self.builder.waves.keys();
        for (wave, cell) in waves.flat_map(|&wave| route.iter().map(move |&cell| (wave, cell))) {
            let kind = self.network.cells[cell].uplink.kind;
            let old = &self.page(wave, cell).schedule;
            let own = old.uplink_of(kind).compact_reports.iter().flat_map(|word| word.fields());
            let count = own.filter(|(field, _)| field.packet == packet).count() as u32;
            if count > 0 || old.finished_packets.contains(&packet) {
                self.edit(wave, cell).finished_packets.retain(|&other| other != packet);
                retain_fields(self.edit(wave, cell), kind, |field| field.packet != packet);
                fields += count;
            }
        }
        fields
    }
}

/// Keeps some of the report fields of an uplink zone, and the words that they lie in.
pub(super) fn retain_fields(
    map: &mut Schedule,
    kind: ZoneKind,
    keep: impl Fn(&ReportField) -> bool,
) {
    for index in (0..map.uplink_of(kind).compact_reports.len()).rev() {
        let words = &mut map.uplink_mut(kind).compact_reports;
        words[index].retain(&keep);
        if words[index].fields().next().is_none() {
            words.remove(index);
            map.r_map.as_mut().map(|orders| orders.zones[kind as usize].word_hops.remove(index));
        }
    }
}

/// The slots of so many ACK channels, each of which takes half of one (IEEE 802.16e, 8.4.5.4.13).
pub(super) fn ack_slots(channels: usize) -> u8 {
    channels.div_ceil(2) as u8
}

pub(crate) fn are_apart(a: Slots, b: Slots) -> bool {
    a.end() <= b.first || b.end() <= a.first
}

/// Puts a downlink burst among the others, which lie by rising slot.
pub(super) fn insert_burst(schedule: &mut Schedule, burst: Allocation) {
    let place = schedule.downlink.partition_point(|other| other.slots.first < burst.slots.first);
    schedule.downlink.insert(place, burst);
}

/// Places a burst. Bursts fill a zone from its end, while the MAP grows from its start.
pub(super) fn last_free(
    taken: &[Allocation],
    burst: Allocation,
    zone: Range<u16>,
    alignment: u16,
) -> Option<Allocation> {
    let (mut end, count) = (zone.end, burst.slots.count);
    let before = |end: u16| end.checked_sub(count).map(|first| first - first % alignment);
    for burst in taken.iter().rev().filter(|burst| zone.contains(&burst.slots.first)) {
        if before(end)? >= burst.slots.end() {
            break;
        }
        end = burst.slots.first;
    }
    let first = before(end).filter(|&first| first >= zone.start)?;
    Some(Allocation { slots: Slots { first, count }, ..burst })
}
