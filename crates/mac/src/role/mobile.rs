//! A mobile: plain 802.16e HARQ, with no idea whether its parent is a relay.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Action, Allocation, BurstOutcome, BurstResult, Cid, Codebook, Direction, DownlinkPlan, Duty,
    FeedbackWord, MacUnit, Schedule, StationId, ZoneReport, mac_units,
};

use super::StationRole;
use crate::entry::{NetworkEntry, NewFlow};
use crate::flow::{Sinks, Sources, bandwidth_request};
use crate::harq::{ClosedPackets, Receiver, ack_word};
use crate::output::Output;
use crate::schedule::MapHistory;
use crate::scheme::MobileUplink;
use crate::{FlowId, Network, PACKET_OVERHEAD, Reception};

#[derive(Clone)]
pub(crate) struct Mobile {
    network: Arc<Network>,
    station: StationId,
    entry: NetworkEntry,
    maps: MapHistory,
    receiver: Receiver,
    sinks: Sinks,
    /// What its downlink channels show of lost packets, where they all carry one flow in its order.
    closed: Option<Box<ClosedPackets>>,
    sources: Sources,
    /// The HARQ of its uplink flows, if it has any.
    uplink: Option<Box<dyn MobileUplink>>,
    /// Its flows with ARQ. The first has the next turn with the room in a poll.
    arq_turns: VecDeque<FlowId>,
}

impl Mobile {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let [down, up] = [Direction::Downlink, Direction::Uplink]
            .map(|it| network.flows_of(Network::basic_cid(station), it));
        let is_in_order =
            !network.has_per_hop_harq_on(Direction::Downlink) || network.depth(station) == 1;
        let can_tell =
            down.len() == 1 && is_in_order && !network.revision.waits_for_the_worst_case();
        Self {
            network: network.clone(),
            station,
            entry: NetworkEntry::new(network, station),
            maps: MapHistory::of_parent(network, station),
            receiver: Receiver::new(network.delays.ack),
            sinks: Sinks::new(network, station),
            closed: can_tell.then(Box::default),
            sources: Sources::new(network, station),
            uplink: up
                .first()
                .map(|flow| (network.features.mobile_uplink)(network, &network.flows[flow.0])),
            arq_turns: down
                .iter()
                .chain(up)
                .copied()
                .filter(|&id| network.arq(id).is_some())
                .collect(),
        }
    }

    fn uplink(&mut self, duty: &Duty, out: &mut Output) {
        let (map, cid) = (self.maps.uplink_map(out.frame).cloned(), self.entry.entered_cid());
        let (plain, harq) = map.as_ref().map(|map| map.uplink.split_grants()).unwrap_or_default();
        if let Some(Schedule { uplink, .. }) = map.as_deref() {
            self.entry.start_zone(uplink, &duty.cell, out);
            cid.inspect(|&cid| self.answer_bursts(cid, out));
            for &grant in plain {
                let message = self.entry.fill(&grant, uplink);
                let answer = message
                    .or_else(|| (Some(grant.cid) == cid).then(|| self.poll_answer(grant, out)));
                out.send_message(grant, answer);
            }
        }
        if let Some(uplink) = cid.and(self.uplink.as_mut()) {
            uplink.fill(harq, &mut self.sources, out);
        }
    }

    /// Fills the ACK channels of the bursts that it has received.
    fn answer_bursts(&self, own: Cid, out: &mut Output) {
        if self.receiver.owed(out.frame).next().is_none() {
            return;
        }
        for (channel, asked) in self.maps.access_ack_channels(out.frame, |cid| cid == own) {
            if let Some(value) = self.receiver.answer(asked.channel, out.frame) {
                let word = FeedbackWord { channel, codebook: Codebook::Ack, value };
                out.answer(asked, value, word);
                out.zone.words.push(word);
            }
        }
    }

    /// A bandwidth request for each uplink flow, and a report and an ARQ message if the grant has room.
    fn poll_answer(&mut self, grant: Allocation, out: &mut Output) -> Vec<u8> {
        let (mut answer, network) = (Vec::new(), &self.network);
        let mut kept = self.uplink.as_ref().map_or(0, |uplink| uplink.waiting_packets());
        for (id, source) in &self.sources.flows {
            let flow = &network.flows[id.0];
            let bytes = source.backlog(0).bytes
                + std::mem::take(&mut kept) * (flow.packet_bytes() - PACKET_OVERHEAD);
            // A request for nothing tells the MR-BS that a file is through.
            let least = usize::from(flow.is_finite && !source.is_exhausted());
            answer.extend(bandwidth_request(id.transport_cid(), bytes.max(least)));
        }
        let report = self.entry.downlink.header(network, self.station);
        if answer.len() + report.len() <= grant.bytes() {
            answer.extend(report);
        }
        if answer.is_empty() {
            answer = bandwidth_request(Network::basic_cid(self.station), 0);
        }
        let has_room = || answer.len() + network.arq_poll_bytes(self.station) <= grant.bytes();
        let turns = if self.arq_turns.is_empty() || !has_room() { 0 } else { self.arq_turns.len() };
        let message = (0..turns).find_map(|_| {
            let name = network.flow_name(self.arq_turns[0]);
            self.arq_turns.rotate_left(1);
            let feedback =
                self.sinks.arq_message(name.id).map(|message| name.arq_pdu(name.cid, message));
            feedback.or_else(|| self.sources.arq_pdu(name.id, out))
        });
        [answer, message.unwrap_or_default()].concat()
    }

    /// Nothing of an earlier entry may pass for part of this one.
    fn add_flow(&mut self, NewFlow { cid, first_sn }: NewFlow, out: &mut Output) {
        let Some(flow) = self.network.flow_on(cid) else { return };
        if let Some(sink) = self.sinks.flows.get_mut(&flow) {
            sink.resume(first_sn, out);
            self.closed.iter_mut().for_each(|closed| **closed = ClosedPackets::default());
        } else if let Some((source, uplink)) =
            self.sources.flows.get_mut(&flow).zip(self.uplink.as_mut())
        {
            uplink.restart();
            source.resume(first_sn);
        }
    }

    fn handle_burst(
        &mut self,
        BurstResult { allocation, outcome, .. }: BurstResult,
        out: &mut Output,
    ) {
        let Some((channel, harq)) = allocation.channel().zip(allocation.harq) else { return };
        let packet = if let BurstOutcome::Decoded(packet) = &outcome { &packet[..] } else { &[] };
        let own = Network::basic_cid(self.station);
        let Some(sink) = self.sinks.of_packet(own, Direction::Downlink, packet) else { return };
        let is_decoded = Reception::of(&outcome) == Reception::Decoded;
        self.receiver.owe(channel, ack_word(is_decoded), out.frame);
        let sn = is_decoded.then(|| sink.handle_packet(packet, out)).flatten();
        if let Some(closed) = &mut self.closed {
            sink.handle_gone(closed.note(harq, sn), out);
        }
    }
}

impl StationRole for Mobile {
    fn step(&mut self, duty: &Duty, out: &mut Output) -> Action {
        if duty.sends() {
            self.uplink(duty, out);
            return Action::SendUplink(std::mem::take(&mut out.zone));
        }
        let cids = Vec::from_iter(self.entry.entered_cid().filter(|_| duty.is_timing_reference()));
        let keep_frames = self.network.packet_lifetime(Direction::Downlink, duty.cell.hop);
        Action::ReceiveDownlink(DownlinkPlan { cids, keep_frames, ..DownlinkPlan::default() })
    }

    fn handle_report(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output) {
        if let Some((uplink, map)) = self.uplink.as_mut().zip(report.map.as_ref()) {
            uplink.handle_map(map, out);
        }
        if !duty.is_timing_reference() {
            return;
        }
        for flow in self.entry.read_map(report.map.as_ref(), out) {
            self.add_flow(flow, out);
        }
        if let Some(map) = report.map {
            let pdus = if self.arq_turns.is_empty() { &[] } else { &map.bytes[map.map_bytes..] };
            for (_, unit) in mac_units(pdus, Direction::Downlink) {
                if let Ok(MacUnit::Arq(pdu)) = unit {
                    self.sources.handle_arq(pdu, out);
                    self.sinks.handle_arq(pdu, out);
                }
            }
            self.maps.insert(out.frame, map.schedule);
            // An ACK frees nothing here: if a relay loses the packet, the grant asks for it again.
            self.maps.read_bitmap(|cid| Some(cid) == self.entry.entered_cid(), out);
        }
        report.bursts.into_iter().for_each(|result| self.handle_burst(result, out));
        self.sinks.handle_time(out);
    }

    fn sources(&mut self) -> Option<&mut Sources> {
        Some(&mut self.sources)
    }

    fn entry(&mut self) -> Option<&mut NetworkEntry> {
        Some(&mut self.entry)
    }

    fn held_packets(&self) -> usize {
        self.uplink.as_ref().map_or(0, |uplink| uplink.held_packets()) + self.sources.open_blocks()
    }

    fn stop(&mut self, out: &mut Output) {
        self.sinks.stop(out);
    }
}
