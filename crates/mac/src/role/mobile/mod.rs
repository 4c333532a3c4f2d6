//! A mobile: plain 802.16e HARQ, with no idea whether its parent is a relay.

mod roaming;

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Action, Allocation, BurstOutcome, BurstResult, Cid, Codebook, Direction, DownlinkPlan, Duty,
    FeedbackWord, FoundCell, FrameNumber, MacUnit, Preamble, Schedule, StationId, ZoneReport,
    mac_units,
};

use super::{StationRole, Tuning};
use crate::entry::{NetworkEntry, NewFlow, Roamer};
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
    /// Its choice of cell, if it roams. `network` is then what it has heard.
    roamer: Option<Box<Roamer>>,
    /// What has changed of that, until the station has asked.
    tuning: Option<Tuning>,
}

fn mobile_uplink(network: &Arc<Network>, mobile: StationId) -> Option<Box<dyn MobileUplink>> {
    let flow = network.flow(Network::basic_cid(mobile), Direction::Uplink)?;
    Some((network.features.mobile_uplink)(network, &network.flows[flow.0]))
}

impl Network {
    fn closed_packets(&self, mobile: StationId) -> Option<Box<ClosedPackets>> {
        let is_direct = self.depth(mobile) == 1 && !self.is_roaming(mobile);
        let is_in_order = !self.has_per_hop_harq_on(Direction::Downlink) || is_direct;
        let has_one_flow = self.flows_of(Self::basic_cid(mobile), Direction::Downlink).len() == 1;
        (has_one_flow && is_in_order && !self.revision.waits_for_the_worst_case())
            .then(Box::default)
    }
}

impl Mobile {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let [down, up] = [Direction::Downlink, Direction::Uplink]
            .map(|it| network.flows_of(Network::basic_cid(station), it));
        Self {
            network: network.clone(),
            station,
            entry: NetworkEntry::new(network, station),
            maps: MapHistory::of_parent(network, station),
            receiver: Receiver::new(network.delays.ack),
            sinks: Sinks::new(network, station),
            closed: network.closed_packets(station),
            tuning: None,
            roamer: network.is_roaming(station).then(|| Box::new(Roamer::new(network, station))),
            sources: Sources::new(network, station),
            uplink: mobile_uplink(network, station),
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
                let answer = message.or_else(|| {
                    (Some(grant.cid) == cid).then(|| {
                        self.handover_message(grant).unwrap_or_else(|| self.poll_answer(grant, out))
                    })
                });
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
            answer.extend(bandwidth_request(source.name.transport, bytes.max(least)));
        }
        let report = self.entry.downlink.header(network, self.station);
        if answer.len() + report.len() <= grant.bytes() {
            answer.extend(report);
        }
        if answer.is_empty() {
            answer = bandwidth_request(grant.cid, 0);
        }
        let has_room = || answer.len() + network.arq_poll_bytes(self.station) <= grant.bytes();
        let turns = if self.arq_turns.is_empty() || !has_room() { 0 } else { self.arq_turns.len() };
        let message = (0..turns).find_map(|_| {
            let name = network.flow_name(self.arq_turns[0]);
            self.arq_turns.rotate_left(1);
            let feedback =
                self.sinks.arq_message(name.id).map(|message| name.arq_pdu(name.basic, message));
            feedback.or_else(|| self.sources.arq_pdu(name.id, out))
        });
        [answer, message.unwrap_or_default()].concat()
    }

    /// Nothing of an earlier entry may pass for part of this one.
    fn add_flow(&mut self, NewFlow { cid, first_sn, .. }: NewFlow, out: &mut Output) {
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
            self.roam(|roamer| roamer.end_frame(out.frame));
            return Action::SendUplink(std::mem::take(&mut out.zone));
        }
        if self.is_empty_place(duty) {
            return Action::Silence;
        }
        // After a handover, data comes with the RNG-RSP that gives the mobile its old CID.
        let cids = Vec::from_iter(
            self.entry.entered_cid().or(self.entry.context).filter(|_| duty.is_timing_reference()),
        );
        let scan = self
            .roamer
            .as_ref()
            .filter(|_| duty.is_timing_reference())
            .map_or_else(Vec::new, |it| it.to_scan(out.frame));
        let keep_frames = self.network.packet_lifetime(Direction::Downlink, duty.cell.hop);
        Action::ReceiveDownlink(DownlinkPlan { cids, keep_frames, scan, ..DownlinkPlan::default() })
    }

    fn handle_report(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output) {
        if self.has_left(duty) {
            return report.bursts.into_iter().for_each(|result| self.handle_burst(result, out));
        }
        if let Some((uplink, map)) = self.uplink.as_mut().zip(report.map.as_ref()) {
            uplink.handle_map(map, out);
        }
        if !duty.is_timing_reference() {
            return;
        }
        let flows = self.entry.read_map(report.map.as_ref(), out);
        self.handle_roaming(&report, &flows, out);
        flows.into_iter().for_each(|flow| self.add_flow(flow, out));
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
        let is_served = self.roamer.is_none() || self.entry.entered_cid().is_some();
        let bursts = report.bursts.into_iter().filter(|_| is_served);
        bursts.for_each(|result| self.handle_burst(result, out));
        self.sinks.handle_time(out);
        if !report.levels.is_empty() {
            let (entry, has_context) = (self.entry.state(), self.entry.context.is_some());
            self.roam(|roamer| roamer.review(entry, has_context, out.frame));
        }
    }

    fn handle_search(&mut self, found: &[FoundCell]) -> Option<Preamble> {
        self.search(found)
    }

    fn handle_lock(&mut self, frame: FrameNumber) {
        self.roam(|roamer| roamer.handle_lock(frame));
    }

    fn poll_tuning(&mut self) -> Option<Tuning> {
        self.tuning.take()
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
