//! Reservations where the relays are transparent, and one MAP describes every hop.

use hoplab_wire::{
    AckChannelAssignment, Allocation, Cell, Cid, Direction, FrameNumber, PacketId, RMap, RMapZone,
    RelaySet, ReportField, ReportKind, Tunnel, ZoneKind,
};

use super::Draft;
use super::rounds::{Booking, ack_slots, insert_burst, last_free, retain_fields};
use crate::AssistedFeedback;
use crate::scheme::{FeedbackRequest, Reach};

impl Draft<'_> {
    /// The CID under which a station's uplink bursts cross a cell.
    pub(super) fn cid_in(&self, cell: usize, cid: Cid, senders: RelaySet) -> Cid {
        let cell = &self.network.cells[cell];
        let is_plain = cell.transparent.is_none() || cell.is_access();
        if is_plain { cid } else { Tunnel { hop: cell.hop, senders, cid }.into() }
    }

    fn orders(&mut self, wave: FrameNumber) -> &mut RMap {
        self.edit(wave, 0).r_map.get_or_insert_default()
    }

    /// Gives a ranging region, or if it `invites` an invitation, to one cell, unless its zone has
    /// one already.
    pub(super) fn name_listener(
        &mut self,
        wave: FrameNumber,
        cell: usize,
        invites: bool,
    ) -> Option<()> {
        if !self.network.is_transparent() {
            return Some(());
        }
        let uplink = self.uplink(wave, cell);
        let is_taken = if invites { uplink.cdma_allocation.is_some() } else { uplink.has_ranging };
        let cell = &self.network.cells[cell];
        let zone = &mut self.orders(wave).zones[cell.uplink.kind as usize];
        let server =
            if invites { &mut zone.cdma_allocation_server } else { &mut zone.ranging_server };
        *server = cell.server.0 as u8;
        (!is_taken).then_some(())
    }

    pub(super) fn transparent_downlink_round(&mut self, booking: Booking) -> Option<()> {
        let (Booking { wave, packet, timing, progress, .. }, network) = (booking, self.network);
        timing.hops().try_for_each(|hop| self.burst(hop, booking))?;
        for &FeedbackRequest { from, kind } in &booking.round.feedback {
            let sent = wave + timing.downlink_burst(from);
            for hop in timing.feedback_hops(from) {
                let answered = wave + timing.downlink_feedback(from, hop);
                let announced = answered - network.delays.uplink_advance;
                if hop == progress.hops {
                    let bursts = self.page(sent, 0).schedule.ack_enabled_bursts().count();
                    self.edit(announced, 0).uplink.ack_slots = ack_slots(bursts);
                } else if let Some(assistance) = progress.assistance {
                    self.monitoring(sent, announced, assistance);
                } else {
                    self.feedback(announced, self.route(packet)[hop as usize - 1], packet, kind);
                }
            }
        }
        Some(())
    }

    /// Puts a burst in the MAP of its frame, and tells the relays that are to send it beforehand.
    fn burst(&mut self, hop: u32, booking: Booking) -> Option<()> {
        let (cell, frame) =
            (&self.network.cells[0], booking.wave + booking.timing.downlink_burst(hop));
        let depth = if booking.round.reach == Reach::Direct { 0 } else { hop - 1 };
        let zone = cell.unreserved_downlink(depth);
        // A relay's burst has the pilots of its symbols to itself.
        let alignment = if depth == 0 { 1 } else { cell.downlink_height() };
        let taken = &self.page(frame, 0).schedule.downlink;
        let named = last_free(taken, booking.allocation(hop), zone, alignment)?;
        let senders = booking.progress.groups.at(depth).senders;
        let tunnelled = Allocation { cid: Tunnel { hop, senders, cid: named.cid }.into(), ..named };
        let entry = if hop == booking.progress.hops { named } else { tunnelled };
        insert_burst(self.edit(frame, 0), entry);
        if depth > 0 {
            self.orders(frame - self.network.delays.forward).forwarded_bursts.push(tunnelled);
        }
        Some(())
    }

    /// Has the relays answer for all the bursts of the frame `sent` that have one kind of feedback,
    /// in the DL-MAP's order.
    fn monitoring(&mut self, sent: FrameNumber, announced: FrameNumber, how: AssistedFeedback) {
        let packets: Vec<_> =
            self.network.assisted_packets(&self.page(sent, 0).schedule, how).collect();
        let (cids, orders) = (packets.iter().map(|it| it.channel.cid), self.orders(sent));
        orders.is_rs_assisted = true;
        let listed = match how {
            AssistedFeedback::Direct => &mut orders.direct_cids,
            AssistedFeedback::Encoded => &mut orders.encoded_cids,
            AssistedFeedback::Compact => {
                let is_uplink = |field: &ReportField| field.packet.direction == Direction::Uplink;
                retain_fields(self.edit(announced, 0), ZoneKind::OddHops, is_uplink);
                for packet in packets {
                    let field = ReportField { packet, kind: ReportKind::status(2) };
                    self.pack(announced, self.route(packet)[0], field);
                }
                return;
            }
        };
        // The other kind's answers in that zone are for another frame, which may have been sent.
        let added = packets.len() - std::mem::replace(listed, cids.collect()).len();
        let zone = &mut self.orders(announced).zones[ZoneKind::OddHops as usize];
        zone.monitored_channels += added as u8;
        count_ack_slots(zone);
    }

    /// Gives one answer a field in a relay's cell, or under transparent relays an ACK channel.
    pub(super) fn feedback(
        &mut self,
        wave: FrameNumber,
        cell: usize,
        packet: PacketId,
        kind: Option<ReportKind>,
    ) {
        let Cell { hop, uplink, .. } = self.network.cells[cell];
        let assistance = self.network.assistance(packet.channel.cid, packet.direction);
        let is_compact = assistance == Some(AssistedFeedback::Compact);
        match kind.filter(|kind| is_compact || !matches!(kind, ReportKind::Receipt { .. })) {
            Some(kind) => self.pack(wave, cell, ReportField { packet, kind }),
            None => {
                let zone = &mut self.orders(wave).zones[uplink.kind as usize];
                zone.ack_channels.push(AckChannelAssignment { packet, hop: hop as u8, kind });
                count_ack_slots(zone);
            }
        }
    }
}

fn count_ack_slots(zone: &mut RMapZone) {
    let channels = usize::from(zone.monitored_channels) + zone.ack_channels.len();
    zone.uplink.ack_slots = ack_slots(channels);
}
