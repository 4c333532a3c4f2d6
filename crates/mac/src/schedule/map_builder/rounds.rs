//! Reservations for HARQ rounds: bursts, and the feedback that they draw in later waves.

use std::ops::Range;

use hoplab_wire::{
    Allocation, CompactReportWord, Direction, FrameNumber, PacketId, ReportField, Schedule, Slots,
    StationId, UplinkSchedule,
};

use super::{Draft, MapBuilder};
use crate::Closure;
use crate::config::BurstFormat;
use crate::schedule::central::RoundTiming;
use crate::scheme::{FeedbackRequest, PacketProgress, Retention, Round};

/// One round of one packet.
#[derive(Clone, Copy)]
pub(crate) struct Booking<'a> {
    pub(crate) mobile: StationId,
    pub(crate) packet: PacketId,
    pub(crate) progress: &'a PacketProgress,
    pub(crate) timing: RoundTiming,
    pub(crate) round: &'a Round,
    /// Its burst on each hop of the whole path.
    pub(crate) formats: &'a [BurstFormat],
}

impl Booking<'_> {
    pub(super) fn allocation(&self, hop: u32) -> Allocation {
        let PacketId { channel, ai_sn, .. } = self.packet;
        self.formats[hop as usize - 1].allocation(channel.cid, Some((channel.acid, ai_sn)))
    }
}

impl MapBuilder {
    /// Enters a round, and returns the slots of each of its downlink bursts.
    ///
    /// With `kept`, the first of those must have just these slots, and its IE names nobody.
    pub(crate) fn reserve_round(
        &mut self,
        wave: FrameNumber,
        booking: Booking,
        kept: Option<Slots>,
    ) -> Option<Vec<Slots>> {
        self.reserve(|builder, draft| builder.draft_round(draft, wave, booking, kept))
    }

    /// For a dry run: enters all the rounds of one packet, or none.
    pub(crate) fn reserve_rounds<'a>(
        &mut self,
        rounds: impl Iterator<Item = (FrameNumber, Booking<'a>)>,
    ) -> bool {
        let write = |builder: &Self, draft: &mut Draft| {
            let mut last = None;
            for (wave, booking) in rounds {
                builder.draft_round(draft, wave, booking, None)?;
                last = Some((wave, booking));
            }
            // Its result takes room in some MAP, and in a steady run any will do.
            if let Some((wave, booking)) = last.filter(|_| builder.network.is_transparent()) {
                builder.draft_result(draft, wave, booking.mobile, booking.packet);
            }
            Some(())
        };
        self.reserve(write).is_some()
    }

    fn draft_round(
        &self,
        draft: &mut Draft,
        wave: FrameNumber,
        booking: Booking,
        kept: Option<Slots>,
    ) -> Option<Vec<Slots>> {
        match (booking.progress.direction, self.network.is_transparent()) {
            (Direction::Downlink, false) => return self.draft_downlink(draft, wave, booking, kept),
            (Direction::Uplink, false) => self.draft_uplink(draft, wave, booking),
            (Direction::Downlink, true) => self.draft_transparent_downlink(draft, wave, booking)?,
            (Direction::Uplink, true) => self.draft_transparent_uplink(draft, wave, booking),
        }
        Some(Vec::new())
    }

    fn draft_downlink(
        &self,
        draft: &mut Draft,
        wave: FrameNumber,
        booking: Booking,
        mut kept: Option<Slots>,
    ) -> Option<Vec<Slots>> {
        let (delays, route) = (&self.network.delays, self.network.route(booking.mobile));
        let mut reserved = Vec::new();
        for hop in booking.timing.hops() {
            let (cell, named) = (route[hop as usize - 1], booking.allocation(hop));
            let taken = &self.page(draft, wave, cell).schedule.downlink;
            let allocation = match kept.take() {
                Some(slots) if taken.iter().all(|other| are_apart(other.slots, slots)) => {
                    Allocation { slots, ..named }.unaddressed()
                }
                Some(_) => return None,
                None => {
                    let cell = &self.network.cells[cell];
                    let alignment = if cell.may_amplify { cell.downlink_height() } else { 1 };
                    let slots =
                        last_free(taken, named.slots.count, 0..cell.downlink_slots(), alignment)?;
                    Allocation { slots, ..named }
                }
            };
            insert_burst(self.edit(draft, wave, cell), allocation);
            reserved.push(allocation.slots);
        }
        for &FeedbackRequest { from, kind } in &booking.round.feedback {
            for (hop, &cell) in (1..=from).zip(route) {
                let bursts = self.page(draft, wave, cell).schedule.downlink.len();
                let announced =
                    wave + delays.answered_after(from - hop + 1) - delays.uplink_advance;
                let uplink = self.uplink(draft, announced, cell);
                match kind {
                    _ if hop == booking.progress.hops => {
                        uplink.ack_slots = bursts.div_ceil(2) as u8
                    }
                    Some(kind) => {
                        self.pack(uplink, cell, ReportField { packet: booking.packet, kind })
                    }
                    None => {
                        uplink.ack_channels.push(booking.packet.channel);
                        uplink.ack_slots = uplink.ack_channels.len().div_ceil(2) as u8;
                    }
                }
            }
        }
        Some(reserved)
    }

    fn draft_uplink(&self, draft: &mut Draft, wave: FrameNumber, booking: Booking) {
        let (network, holder) = (&self.network, booking.progress.holder);
        let (delays, route) = (&network.delays, network.route(booking.mobile));
        for (hop, (wave, cell)) in
            (1..=holder).rev().zip(self.climb(wave, &route[..holder as usize]))
        {
            let uplink = self.uplink(draft, wave, cell);
            if booking.timing.hops().contains(&hop) {
                uplink.grant(booking.allocation(hop));
            }
            let asks = booking.round.feedback.iter().filter(|ask| hop <= ask.from);
            for kind in asks.filter_map(|ask| ask.kind) {
                self.pack(uplink, cell, ReportField { packet: booking.packet, kind });
            }
            if network.features.has_bitmaps {
                let bytes = uplink.split_grants().1.len().div_ceil(8);
                let answered = wave + delays.uplink_advance + delays.uplink_ack;
                self.edit(draft, answered, cell).ack_bitmap.resize(bytes, 0);
            }
        }
        let decided = wave + delays.uplink_after(holder) + delays.reaction;
        self.draft_result(draft, decided, booking.mobile, booking.packet);
    }

    /// Puts a field in the first word that has bits for it, of those that its relay sends.
    fn pack(&self, uplink: &mut UplinkSchedule, cell: usize, field: ReportField) {
        let server = self.network.cells[cell].server;
        let sender =
            |field: ReportField| self.network.next_toward(server, field.packet.channel.cid);
        let is_its = |word: &CompactReportWord| {
            word.fields().take(1).all(|(it, _)| sender(it) == sender(field))
        };
        if !uplink.compact_reports.iter_mut().any(|word| is_its(word) && word.add(field)) {
            let mut word = CompactReportWord::new(self.network.harq.report_bits);
            word.add(field);
            uplink.compact_reports.push(word);
        }
    }

    fn draft_result(
        &self,
        draft: &mut Draft,
        wave: FrameNumber,
        mobile: StationId,
        packet: PacketId,
    ) {
        if let Some((_, mut to_relays)) = self.network.route(mobile).split_last()
            && matches!(
                self.network.features.retention,
                Retention::UntilDelivered | Retention::UntilTold
            )
        {
            if self.network.is_transparent() {
                to_relays = &to_relays[..to_relays.len().min(1)];
            }
            to_relays
                .iter()
                .for_each(|&cell| self.edit(draft, wave, cell).finished_packets.push(packet));
        }
    }

    /// Follows the end of a round. The relays of a packet that has been closed are told in `wave`
    /// that they may drop it, if they wait for that and the MAPs have room.
    pub(crate) fn settle_result(
        &mut self,
        wave: FrameNumber,
        mobile: StationId,
        packet: PacketId,
        closure: Option<Closure>,
    ) {
        match (self.network.features.retention, packet.direction, closure) {
            (Retention::None | Retention::UntilPassed, ..) => {}
            // Such a round was booked with its result.
            (_, Direction::Uplink, _) if !self.network.is_transparent() => {
                closure.is_none().then(|| self.cancel(mobile, packet));
            }
            // The relays have passed the mobile's ACK on.
            (Retention::UntilDelivered, Direction::Downlink, Some(Closure::Acknowledged))
            | (.., None) => {}
            _ => {
                _ = self.change(|builder, draft| builder.draft_result(draft, wave, mobile, packet))
            }
        }
    }

    /// Takes back the report fields and the result that a packet has in waves still to be sent.
    /// Gives the number of fields.
    pub(crate) fn cancel(&mut self, mobile: StationId, packet: PacketId) -> u32 {
        let mut fields = 0;
        let fits =
            self.change(|builder, draft| fields = builder.draft_removal(draft, mobile, packet));
        assert!(fits, "less fits where more did");
        fields
    }

    fn draft_removal(&self, draft: &mut Draft, mobile: StationId, packet: PacketId) -> u32 {
        if self.network.is_transparent() {
            return self.draft_transparent_removal(draft, packet);
        }
        let mut fields = 0;
        for (&wave, pages) in &self.waves {
            for &cell in self.network.route(mobile) {
                let old = &pages[cell].schedule;
                let own = old.uplink.compact_reports.iter().flat_map(CompactReportWord::fields);
                let count = own.filter(|(field, _)| field.packet == packet).count() as u32;
                if count > 0 || old.finished_packets.contains(&packet) {
                    let schedule = self.edit(draft, wave, cell);
                    schedule.finished_packets.retain(|&other| other != packet);
                    schedule.uplink.compact_reports.retain_mut(|word| {
                        word.retain(|field| field.packet != packet);
                        word.fields().next().is_some()
                    });
                    fields += count;
                }
            }
        }
        fields
    }
}

pub(crate) fn are_apart(a: Slots, b: Slots) -> bool {
    a.end() <= b.first || b.end() <= a.first
}

/// Puts a downlink burst among the others, which lie by rising slot.
pub(super) fn insert_burst(schedule: &mut Schedule, burst: Allocation) {
    let place = schedule.downlink.partition_point(|other| other.slots.first < burst.slots.first);
    schedule.downlink.insert(place, burst);
}

/// Bursts fill a zone from its end, while the MAP grows from its start.
pub(crate) fn last_free(
    taken: &[Allocation],
    count: u16,
    zone: Range<u16>,
    alignment: u16,
) -> Option<Slots> {
    let mut end = zone.end;
    let before = |end: u16| end.checked_sub(count).map(|first| first - first % alignment);
    for burst in taken.iter().rev().filter(|burst| zone.contains(&burst.slots.first)) {
        if before(end)? >= burst.slots.end() {
            break;
        }
        end = burst.slots.first;
    }
    before(end).filter(|&first| first >= zone.start).map(|first| Slots { first, count })
}
