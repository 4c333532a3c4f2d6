//! A mobile: plain 802.16e HARQ, with no idea whether its parent is a relay.

mod synchronous;
mod timed;

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Acid, Action, Allocation, BandwidthRequest, Burst, BurstOutcome, Cid, Codebook, DecodedMap,
    Direction, DownlinkPlan, Duty, FeedbackWord, FrameNumber, HARQ_CRC_BYTES, StationId,
    UplinkZone, ZoneReport,
};

use self::timed::timed_sender;
pub(crate) use self::timed::{TimedUplink, Unanswered, lane, timed_answer, timed_grant};
use super::StationRole;
use crate::entry::{NetworkEntry, NewFlow};
use crate::flow::{Reassembler, Segmenter};
use crate::output::Output;
use crate::schedule::MapHistory;
use crate::scheme::{ACK, NAK};
use crate::{Entry, FlowId, HarqProcessId, Network, PACKET_OVERHEAD, Timing};

#[derive(Clone)]
pub(crate) struct Mobile {
    network: Arc<Network>,
    station: StationId,
    joiner: NetworkEntry,
    maps: MapHistory,
    sink: Option<Reassembler>,
    /// The word that each downlink channel owes, and the frame of its burst.
    owed: BTreeMap<Acid, (FrameNumber, u8)>,
    source: Option<(FlowId, Segmenter)>,
    /// Each uplink channel's last packet, with its AI_SN. Only a toggle frees it.
    sent: BTreeMap<Acid, (bool, Vec<u8>)>,
    /// Takes the place of that under synchronous timing, and in soft handover.
    sender: Option<Box<dyn TimedUplink>>,
    /// Under the other timings, the grants of the frames about now.
    timed: Vec<(FrameNumber, Allocation)>,
}

impl Mobile {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let cid = Network::basic_cid(station);
        Self {
            network: network.clone(),
            station,
            joiner: NetworkEntry::new(network, station),
            maps: MapHistory::new(
                network,
                network.parent_cell(station).expect("a mobile has a parent"),
            ),
            sink: network
                .flow(cid, Direction::Downlink)
                .map(|flow| Reassembler::new(network, flow)),
            owed: BTreeMap::new(),
            source: network.flow(cid, Direction::Uplink).map(|flow| (flow, Segmenter::new(flow))),
            sent: BTreeMap::new(),
            sender: network
                .flow(cid, Direction::Uplink)
                .and_then(|it| timed_sender(network, &network.flows[it.0])),
            timed: Vec::new(),
        }
    }

    fn uplink(&mut self, duty: &Duty, out: &mut Output) -> UplinkZone {
        let mut zone = self.as_mapped(duty, out);
        if self.entered_cid().is_none() {
            return zone;
        }
        if let Some((sender, (_, source))) = self.sender.as_mut().zip(self.source.as_mut()) {
            sender.fill(source, &mut zone, duty, out);
        } else if let Some(&(_, grant)) = self.timed.iter().find(|it| it.0 == out.frame) {
            let grant = grant.above_regions(zone.region_slots);
            zone.bursts.extend(self.fill(grant, out).map(|data| self.send(duty, grant, data, out)));
        }
        zone
    }

    fn send(&self, duty: &Duty, grant: Allocation, data: Vec<u8>, out: &mut Output) -> Burst {
        let is_labelled = self.network.has_per_hop_harq() && grant.harq.is_some();
        let packet = is_labelled.then(|| self.network.identify(&data, Direction::Uplink)).flatten();
        out.send_labelled(duty, grant, data, packet.into_iter().map(|it| it.1).collect())
    }

    /// Takes in what a MAP says of timed HARQ. Under partial timing the frame gives the channel.
    fn handle_timed(&mut self, control: &DecodedMap, duty: &Duty, out: &mut Output) {
        if let Some(sender) = &mut self.sender {
            return sender.handle_map(control, duty, out);
        }
        let Network { delays, harq, .. } = &*self.network;
        let (answered, frame) = (out.frame - delays.uplink_ack, out.frame + delays.uplink_advance);
        self.timed.retain(|it| it.0 >= answered);
        if let Some(id) =
            self.timed.iter().find(|it| it.0 == answered).and_then(|it| it.1.channel())
        {
            timed_answer(control, HarqProcessId::new(Direction::Uplink, id), duty, out);
        }
        if let Some(mut grant) = timed_grant(control, &self.network, self.station) {
            let implied = grant.harq.iter_mut().filter(|_| harq.timing == Some(Timing::Partial));
            implied.for_each(|it| it.acid = Acid(frame.0.rem_euclid(harq.channels.into()) as u8));
            self.timed.push((frame, grant));
        }
    }

    fn as_mapped(&mut self, duty: &Duty, out: &mut Output) -> UplinkZone {
        let Some(map) = self.maps.uplink_map(out.frame).cloned() else {
            return UplinkZone::default();
        };
        let uplink = &map.uplink;
        let mut zone = self.joiner.zone(uplink, &duty.cell, out);
        let cid = self.entered_cid();
        for (channel, asked) in self.maps.ack_channels(out.frame) {
            if Some(asked.channel.cid) == cid
                && let Some(&(frame, value)) = self.owed.get(&asked.channel.acid)
                && frame + self.network.delays.ack == out.frame
            {
                let word = FeedbackWord { channel, codebook: Codebook::Ack, value };
                out.answer(asked, duty.cell.hop, value, word);
                zone.words.push(word);
            }
        }
        for &grant in &uplink.grants {
            let message =
                if grant.harq.is_none() { self.joiner.fill(&grant, uplink) } else { None };
            let data = message
                .or_else(|| if Some(grant.cid) == cid { self.fill(grant, out) } else { None });
            zone.bursts.extend(data.map(|data| self.send(duty, grant, data, out)));
        }
        zone
    }

    fn entered_cid(&self) -> Option<Cid> {
        self.joiner.cid().filter(|_| self.joiner.entry() == Entry::Entered)
    }

    /// Nothing of an earlier entry may pass for part of this one.
    fn add_flow(&mut self, NewFlow { direction, cid, first_sn }: NewFlow, out: &mut Output) {
        if direction == Direction::Downlink {
            self.sink.iter_mut().for_each(|sink| sink.resume(cid, first_sn, out));
        } else {
            self.sent.clear();
            self.source.iter_mut().for_each(|(_, source)| source.resume(cid, first_sn));
        }
    }

    /// What to send in a grant, unless it is too small.
    fn fill(&mut self, grant: Allocation, out: &mut Output) -> Option<Vec<u8>> {
        let Some(harq) = grant.harq else {
            return Some(self.request()).filter(|request| request.len() <= grant.bytes());
        };
        if self.sent.get(&harq.acid).is_none_or(|(ai_sn, _)| *ai_sn != harq.ai_sn) {
            let lane =
                HarqProcessId { direction: Direction::Uplink, cid: grant.cid, acid: harq.acid };
            let packet = self
                .source
                .as_mut()
                .and_then(|(_, source)| source.next_packet(grant.bytes(), lane, out));
            // Silence would read as a failure, and be granted again until the budget ends.
            self.sent.insert(harq.acid, (harq.ai_sn, packet.unwrap_or_else(|| self.request())));
        }
        Some(self.sent[&harq.acid].1.clone())
            .filter(|packet| packet.len() + HARQ_CRC_BYTES <= grant.bytes())
    }

    fn request(&self) -> Vec<u8> {
        let waiting = self.sender.as_ref().map_or(0, |sender| sender.waiting_packets());
        let backlog = self.source.as_ref().map_or(0, |(flow, source)| {
            source.backlog()
                + waiting * (self.network.flows[flow.0].packet_bytes() - PACKET_OVERHEAD)
        });
        let (cid, mut header) = (self.network.request_cid(self.station), Vec::new());
        BandwidthRequest { cid, bytes: u32::try_from(backlog).unwrap_or(u32::MAX) }
            .emit(&mut header);
        header
    }
}

impl StationRole for Mobile {
    fn step(&mut self, duty: &Duty, out: &mut Output) -> Action {
        if duty.sends() {
            return Action::SendUplink(self.uplink(duty, out));
        }
        Action::ReceiveDownlink(DownlinkPlan {
            cids: self.entered_cid().filter(|_| duty.is_timing_reference()).into_iter().collect(),
            keep_frames: self.network.packet_lifetime(Direction::Downlink, duty.cell.hop),
            ..DownlinkPlan::default()
        })
    }

    fn handle_report(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output) {
        if let Some(control) = report.map.as_ref().filter(|_| self.network.is_distributed()) {
            self.handle_timed(control, duty, out);
        }
        if !duty.is_timing_reference() {
            return;
        }
        for flow in self.joiner.handle_control(report.map.as_ref(), &duty.cell, out) {
            self.add_flow(flow, out);
        }
        if let Some(control) = report.map {
            self.maps.insert(out.frame, control.schedule);
            // An ACK frees nothing here: if a relay loses the packet, the grant asks for it again.
            let own = self.entered_cid();
            self.maps.read_bitmap(|cid| Some(cid) == own, out);
        }
        for result in report.bursts {
            let Some((harq, sink)) = result.allocation.harq.zip(self.sink.as_mut()) else {
                continue;
            };
            let word = match result.outcome {
                BurstOutcome::Decoded(packet) => {
                    sink.handle_packet(&packet, out);
                    ACK
                }
                _ => NAK,
            };
            self.owed.insert(harq.acid, (out.frame, word));
        }
        self.sink.iter_mut().for_each(|sink| sink.handle_time(out));
    }

    fn source(&mut self, flow: FlowId) -> Option<&mut Segmenter> {
        self.source.as_mut().filter(|(own, _)| *own == flow).map(|(_, source)| source)
    }

    fn joiner(&mut self) -> Option<&mut NetworkEntry> {
        Some(&mut self.joiner)
    }

    fn held_packets(&self) -> usize {
        self.sender.as_ref().map_or(0, |sender| sender.held_packets())
    }

    fn stop(&mut self, out: &mut Output) {
        self.sink.as_mut().map(|sink| sink.flush(out));
    }
}
