//! Reservations where the relays are transparent, and one MAP describes every hop.

use hoplab_wire::{
    AckChannelAssignment, Allocation, Cid, CompactReportWord, Direction, FrameNumber, PacketId,
    RMap, RMapZone, RelaySet, ReportField, ReportKind, Tunnel, ZoneKind,
};

use super::rounds::{Booking, insert_burst, last_free};
use super::{Draft, MapBuilder};
use crate::scheme::{FeedbackRequest, Reach};
use crate::{AssistedFeedback, Network};

impl MapBuilder {
    /// The CID under which a station's uplink bursts cross a cell.
    pub(super) fn cid_in(&self, cell: usize, cid: Cid, senders: RelaySet) -> Cid {
        let cell = &self.network.cells[cell];
        let is_plain = cell.transparent.is_none() || cell.is_access();
        if is_plain { cid } else { Tunnel { hop: cell.hop, senders, cid }.into() }
    }

    fn orders<'a>(&self, draft: &'a mut Draft, wave: FrameNumber) -> &'a mut RMap {
        self.edit(draft, wave, 0).r_map.get_or_insert_default()
    }

    /// Gives a ranging region or an invitation to one cell, unless its zone has one already.
    pub(super) fn name_listener(
        &self,
        draft: &mut Draft,
        wave: FrameNumber,
        cell: usize,
        is_invitation: bool,
    ) -> Option<()> {
        if !self.network.is_transparent() {
            return Some(());
        }
        let uplink = self.uplink(draft, wave, cell);
        let is_taken =
            if is_invitation { uplink.cdma_allocation.is_some() } else { uplink.has_ranging };
        let cell = &self.network.cells[cell];
        let zone = &mut self.orders(draft, wave).zones[cell.uplink.kind as usize];
        let server =
            if is_invitation { &mut zone.cdma_allocation_server } else { &mut zone.ranging_server };
        *server = cell.server.0 as u8;
        (!is_taken).then_some(())
    }

    pub(super) fn draft_transparent_downlink(
        &self,
        draft: &mut Draft,
        wave: FrameNumber,
        booking: Booking,
    ) -> Option<()> {
        let (Booking { timing, progress, .. }, delays) = (booking, &self.network.delays);
        for hop in timing.hops() {
            self.draft_burst(draft, wave + timing.downlink_burst(hop), hop, booking)?;
        }
        let assistance = self.network.features.assistance.filter(|_| progress.hops > 1);
        for &FeedbackRequest { from, kind } in &booking.round.feedback {
            let sent = wave + timing.downlink_burst(from);
            for hop in timing.feedback_hops(from) {
                let announced = wave + timing.downlink_feedback(from, hop) - delays.uplink_advance;
                if hop == progress.hops {
                    let bursts = self.page(draft, sent, 0).schedule.ack_enabled_bursts().count();
                    self.edit(draft, announced, 0).uplink.ack_slots = bursts.div_ceil(2) as u8;
                } else if let Some(assistance) = assistance {
                    self.draft_monitoring(draft, sent, announced, assistance);
                } else {
                    let is_field = !matches!(kind, None | Some(ReportKind::Receipt { .. }));
                    self.draft_feedback(draft, announced, hop, (booking.packet, kind), is_field);
                }
            }
        }
        Some(())
    }

    /// Puts a burst in the MAP of its frame, and tells the relays that are to send it beforehand.
    fn draft_burst(
        &self,
        draft: &mut Draft,
        frame: FrameNumber,
        hop: u32,
        booking: Booking,
    ) -> Option<()> {
        let (cell, named) = (&self.network.cells[0], booking.allocation(hop));
        let depth = if booking.round.reach == Reach::Direct { 0 } else { hop - 1 };
        let zone = cell.slots_of(cell.transparent?.zone_of(depth));
        // A relay's burst has the pilots of its symbols to itself.
        let alignment = if depth == 0 { 1 } else { cell.downlink_height() };
        let taken = &self.page(draft, frame, 0).schedule.downlink;
        let slots = last_free(taken, named.slots.count, zone, alignment)?;
        let senders = booking.progress.groups.at(depth).senders;
        let tunnelled =
            Allocation { cid: Tunnel { hop, senders, cid: named.cid }.into(), slots, ..named };
        let entry =
            if hop == booking.progress.hops { Allocation { slots, ..named } } else { tunnelled };
        insert_burst(self.edit(draft, frame, 0), entry);
        if depth > 0 {
            self.orders(draft, frame - self.network.delays.forward)
                .forwarded_bursts
                .push(tunnelled);
        }
        Some(())
    }

    /// Has the relays answer for all the assisted bursts of the frame `sent`, in the DL-MAP's order.
    fn draft_monitoring(
        &self,
        draft: &mut Draft,
        sent: FrameNumber,
        announced: FrameNumber,
        assistance: AssistedFeedback,
    ) {
        let packets: Vec<_> =
            self.network.assisted_packets(&self.page(draft, sent, 0).schedule).collect();
        let (cids, orders) = (packets.iter().map(|it| it.channel.cid), self.orders(draft, sent));
        orders.is_rs_assisted = true;
        match assistance {
            AssistedFeedback::Direct => orders.direct_cids = cids.collect(),
            AssistedFeedback::Encoded => orders.encoded_cids = cids.collect(),
            AssistedFeedback::Compact => {}
        }
        let zone = &mut self.orders(draft, announced).zones[ZoneKind::OddHops as usize];
        if assistance == AssistedFeedback::Compact {
            retain_fields(zone, |field| field.packet.direction == Direction::Uplink);
            for packet in packets {
                pack(&self.network, zone, 1, ReportField { packet, kind: ReportKind::status(2) });
            }
        } else {
            zone.monitored_channels = packets.len() as u8;
            count_ack_slots(zone);
        }
    }

    pub(super) fn draft_transparent_uplink(
        &self,
        draft: &mut Draft,
        wave: FrameNumber,
        booking: Booking,
    ) {
        let (Booking { timing, progress, .. }, route) =
            (booking, self.network.route(booking.mobile));
        for hop in timing.hops() {
            let (cell, grant) = (route[hop as usize - 1], booking.allocation(hop));
            let cid = self.cid_in(cell, grant.cid, progress.groups.at(hop).senders);
            self.uplink(draft, wave + timing.uplink_grant(hop), cell)
                .grant(Allocation { cid, ..grant });
        }
        for &FeedbackRequest { from, kind } in &booking.round.feedback {
            let is_field = !matches!(kind, Some(ReportKind::Receipt { .. }))
                || self.network.features.assistance == Some(AssistedFeedback::Compact);
            for hop in 1..=from {
                let announced = wave + timing.uplink_grant(hop);
                self.draft_feedback(draft, announced, hop, (booking.packet, kind), is_field);
            }
        }
    }

    /// Gives one answer an ACK channel, or a field, on the hop of a relay.
    fn draft_feedback(
        &self,
        draft: &mut Draft,
        announced: FrameNumber,
        hop: u32,
        (packet, kind): (PacketId, Option<ReportKind>),
        is_field: bool,
    ) {
        let zone = &mut self.orders(draft, announced).zones[ZoneKind::of_relay_hop(hop) as usize];
        match kind.filter(|_| is_field) {
            Some(kind) => pack(&self.network, zone, hop, ReportField { packet, kind }),
            None => {
                zone.ack_channels.push(AckChannelAssignment { packet, hop: hop as u8, kind });
                count_ack_slots(zone);
            }
        }
    }

    /// Takes back a packet's report fields, and counts them.
    pub(super) fn draft_transparent_removal(&self, draft: &mut Draft, packet: PacketId) -> u32 {
        let mut fields = 0;
        for (&wave, pages) in &self.waves {
            let zones = pages[0].schedule.r_map.iter().flat_map(|orders| &orders.zones);
            let all = zones
                .flat_map(|zone| &zone.uplink.compact_reports)
                .flat_map(CompactReportWord::fields);
            let count = all.filter(|(field, _)| field.packet == packet).count() as u32;
            if count > 0 {
                for zone in &mut self.orders(draft, wave).zones {
                    retain_fields(zone, |field| field.packet != packet);
                }
                fields += count;
            }
        }
        fields
    }
}

fn count_ack_slots(zone: &mut RMapZone) {
    zone.uplink.ack_slots =
        (usize::from(zone.monitored_channels) + zone.ack_channels.len()).div_ceil(2) as u8;
}

/// Puts a field in the first word that has bits for it, of those that its relay sends.
fn pack(network: &Network, zone: &mut RMapZone, hop: u32, field: ReportField) {
    let sender = |field: ReportField| {
        network.station(field.packet.channel.cid).map(|id| network.groups(id)[hop as usize][0])
    };
    let mut words = zone.uplink.compact_reports.iter_mut().zip(&zone.word_hops);
    let is_packed = words.any(|(word, &at)| {
        u32::from(at) == hop
            && word.fields().take(1).all(|(it, _)| sender(it) == sender(field))
            && word.add(field)
    });
    if !is_packed {
        let mut word = CompactReportWord::new(network.harq.report_bits);
        word.add(field);
        zone.uplink.compact_reports.push(word);
        zone.word_hops.push(hop as u8);
    }
}

fn retain_fields(zone: &mut RMapZone, keep: impl Fn(&ReportField) -> bool) {
    let words = zone.uplink.compact_reports.drain(..).zip(zone.word_hops.drain(..));
    let kept = words.filter_map(|(mut word, hop)| {
        word.retain(&keep);
        let is_used = word.fields().next().is_some();
        is_used.then_some((word, hop))
    });
    (zone.uplink.compact_reports, zone.word_hops) = kept.unzip();
}
