//! A mobile: plain 802.16e HARQ, with no idea whether its parent is a relay.

use std::sync::Arc;

use hoplab_wire::{
    Action, BurstOutcome, BurstResult, Codebook, Direction, DownlinkPlan, Duty, FeedbackWord,
    Schedule, StationId, ZoneReport,
};

use super::StationRole;
use crate::entry::{NetworkEntry, NewFlow};
use crate::flow::{Reassembler, Segmenter, bandwidth_request};
use crate::harq::{Receiver, ack_word};
use crate::output::Output;
use crate::schedule::MapHistory;
use crate::scheme::MobileUplink;
use crate::{FlowId, Network, PACKET_OVERHEAD, Reception};

/// The start of a mobile's uplink flow.
#[derive(Clone)]
struct Source {
    flow: FlowId,
    segmenter: Segmenter,
    uplink: Box<dyn MobileUplink>,
}

#[derive(Clone)]
pub(crate) struct Mobile {
    network: Arc<Network>,
    station: StationId,
    entry: NetworkEntry,
    maps: MapHistory,
    receiver: Receiver,
    sink: Option<Reassembler>,
    source: Option<Source>,
}

impl Mobile {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let flow = |direction| network.flow(Network::basic_cid(station), direction);
        let source = |flow: FlowId| {
            let uplink = (network.features.mobile_uplink)(network, &network.flows[flow.0]);
            Source { flow, segmenter: Segmenter::new(flow), uplink }
        };
        Self {
            network: network.clone(),
            station,
            entry: NetworkEntry::new(network, station),
            maps: MapHistory::of_parent(network, station),
            receiver: Receiver::new(network.delays.ack),
            sink: flow(Direction::Downlink).map(|flow| Reassembler::new(network, flow)),
            source: flow(Direction::Uplink).map(source),
        }
    }

    fn uplink(&mut self, duty: &Duty, out: &mut Output) {
        let (map, cid) = (self.maps.uplink_map(out.frame).cloned(), self.entry.entered_cid());
        let (plain, harq) = map.as_ref().map(|map| map.uplink.split_grants()).unwrap_or_default();
        if let Some(Schedule { uplink, .. }) = map.as_deref() {
            self.entry.start_zone(uplink, &duty.cell, out);
            for (channel, asked) in self.maps.ack_channels(out.frame) {
                if let Some(value) = cid.and(self.receiver.answer(asked.channel, out.frame)) {
                    let word = FeedbackWord { channel, codebook: Codebook::Ack, value };
                    out.answer(asked, value, word);
                    out.zone.words.push(word);
                }
            }
            for &grant in plain {
                let request = (Some(grant.cid) == cid).then(|| self.request());
                out.send_message(grant, self.entry.fill(&grant, uplink).or(request));
            }
        }
        if let Some(Source { segmenter, uplink, .. }) = cid.and(self.source.as_mut()) {
            uplink.fill(harq, segmenter, out);
        }
    }

    /// Its answer to a poll.
    fn request(&self) -> Vec<u8> {
        let backlog = self.source.as_ref().map_or(0, |Source { flow, segmenter, uplink }| {
            let packet_bytes = self.network.flows[flow.0].packet_bytes() - PACKET_OVERHEAD;
            segmenter.backlog() + uplink.waiting_packets() * packet_bytes
        });
        bandwidth_request(self.network.request_cid(self.station), backlog)
    }

    /// Nothing of an earlier entry may pass for part of this one.
    fn add_flow(&mut self, NewFlow { direction, cid, first_sn }: NewFlow, out: &mut Output) {
        if direction == Direction::Downlink {
            self.sink.iter_mut().for_each(|sink| sink.resume(cid, first_sn, out));
        } else if let Some(source) = &mut self.source {
            source.uplink.restart();
            source.segmenter.resume(cid, first_sn);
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
        if let Some((source, map)) = self.source.as_mut().zip(report.map.as_ref()) {
            source.uplink.handle_map(map, out);
        }
        if !duty.is_timing_reference() {
            return;
        }
        for flow in self.entry.read_map(report.map.as_ref(), out) {
            self.add_flow(flow, out);
        }
        if let Some(map) = report.map {
            self.maps.insert(out.frame, map.schedule);
            // An ACK frees nothing here: if a relay loses the packet, the grant asks for it again.
            self.maps.read_bitmap(|cid| Some(cid) == self.entry.entered_cid(), out);
        }
        let Some(sink) = &mut self.sink else { return };
        for BurstResult { allocation, outcome, .. } in report.bursts {
            let Some(channel) = allocation.channel() else { continue };
            let word = ack_word(Reception::of(&outcome) == Reception::Decoded);
            self.receiver.owe(channel, word, out.frame);
            if let BurstOutcome::Decoded(packet) = outcome {
                sink.handle_packet(&packet, out);
            }
        }
        sink.handle_time(out);
    }

    fn source(&mut self, flow: FlowId) -> Option<&mut Segmenter> {
        self.source.as_mut().filter(|own| own.flow == flow).map(|own| &mut own.segmenter)
    }

    fn entry(&mut self) -> Option<&mut NetworkEntry> {
        Some(&mut self.entry)
    }

    fn held_packets(&self) -> usize {
        self.source.as_ref().map_or(0, |source| source.uplink.held_packets())
    }

    fn stop(&mut self, out: &mut Output) {
        self.sink.as_mut().map(|sink| sink.flush(out));
    }
}
