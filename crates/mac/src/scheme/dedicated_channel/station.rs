//! One station's part in dedicated channels: its children's, its own, and those that it assigns.

use std::sync::Arc;

use hoplab_wire::{
    Allocation, BurstOutcome, BurstResult, Cid, DchRequestHeader, DchServiceUpdate, Direction,
    FrameNumber, MacUnit, PersistentAllocations, Schedule, StationId, UplinkPlan, UplinkSchedule,
    ZoneReport, mac_units,
};

use super::assigner::DchAssigner;
use super::blocks::parted;
use super::receiver::DchReceiver;
use super::transmitter::DchTransmitter;
use super::{CROWDED, FAILED, REFUSED, TAKEN};
use crate::entry::NetworkEntry;
use crate::flow::UplinkQueue;
use crate::harq::{Payload, Receiver};
use crate::output::Output;
use crate::schedule::{CellMap, CentralScheduler, Feedback, FeedbackChannel, Hop};
use crate::scheme::extension::Extension;
use crate::{Kind, Network, Reception, Role};

#[derive(Clone)]
pub(super) struct DchStation {
    network: Arc<Network>,
    station: StationId,
    receivers: Vec<DchReceiver>,
    assigner: DchAssigner,
    transmitter: Option<DchTransmitter>,
    /// Under centralised scheduling, the reports on mobiles' bursts: its own, and those from below.
    reports: Receiver,
    /// Its own mobiles whose queues were full after their last bursts.
    crowded: Vec<Cid>,
}

impl DchStation {
    pub(super) fn boxed(network: &Arc<Network>, station: StationId) -> Box<dyn Extension> {
        let children =
            network.dedicated_relays().filter(|id| network.sites[id.0].parents == [station]);
        let own = network.dedicated_relays().find(|&relay| relay == station);
        Box::new(Self {
            network: network.clone(),
            station,
            receivers: children.map(|relay| DchReceiver::new(network, relay)).collect(),
            assigner: DchAssigner::new(network, station),
            transmitter: own.map(|relay| DchTransmitter::new(network, relay)),
            reports: Receiver::new(network.delays.forward),
            crowded: Vec::new(),
        })
    }

    /// Takes in a burst of a child's channel. It gives room to send again what failed, or asks the
    /// MR-BS to.
    fn handle_child(&mut self, at: usize, hop: &mut Hop, bursts: &[BurstResult], out: &mut Output) {
        let Self { network, station, receivers, assigner, .. } = self;
        let (receiver, mut failures) = (&mut receivers[at], Vec::new());
        for result in bursts {
            let passes_on = |header: &_, out: &mut _| {
                !assigner.handle_header(header, out) && *station != network.base()
            };
            let reception =
                hop.queue.handle_burst(result, Some(receiver.area.bytes()), passes_on, out);
            let is_taken = reception == Reception::Decoded;
            failures.extend(receiver.handle_burst(result, is_taken, out.frame));
        }
        let (cid, due) = (receiver.blocks.cid, out.frame + network.delays.uplink_ack);
        failures.retain(|&(acid, spid)| !assigner.handle_failure(cid, acid, Some(spid), due));
        for some in failures.chunks(DchRequestHeader::MAX_BURSTS) {
            let (bursts, mut header) = (some.iter().map(|&(acid, _)| parted(acid)), Vec::new());
            DchRequestHeader::Retransmission(cid, bursts.collect()).emit(&mut header);
            hop.queue.push_header(header, out.frame);
        }
    }

    /// Takes in the bursts that the MR-BS has granted this relay's mobiles.
    fn handle_mobiles(&mut self, hop: &mut Hop, bursts: Vec<BurstResult>, out: &mut Output) {
        for result in &bursts {
            let word = match hop.queue.handle_burst(result, Some(0), |_, _| false, out) {
                Reception::Decoded => TAKEN,
                Reception::Ignored => REFUSED,
                _ => FAILED,
            };
            result
                .allocation
                .channel()
                .into_iter()
                .for_each(|id| self.reports.owe(id, word, out.frame));
        }
        if !bursts.is_empty() {
            let is_full = |&id: &StationId| hop.queue.room(&|flow| flow.mobile == id, 0) == 0;
            let mobiles = self
                .network
                .children(self.station)
                .filter(|id| self.network.sites[id.0].role == Role::Mobile);
            self.crowded = mobiles.filter(is_full).map(Network::basic_cid).collect();
        }
    }
}

impl Extension for DchStation {
    /// Makes room for the mobile's uplink flows.
    fn handle_entry(&mut self, mobile: StationId) {
        let network = &self.network;
        let relay = network.sites[mobile.0].parent().unwrap_or(mobile);
        for flow in network.flows_of(Network::basic_cid(mobile), Direction::Uplink) {
            let (bytes_per_second, access) =
                (network.throughput(&network.flows[flow.0]), Network::basic_cid(relay));
            self.assigner.handle_service(DchServiceUpdate { bytes_per_second, access });
        }
    }

    fn handle_move(&mut self, network: &Arc<Network>) {
        self.network = network.clone();
    }

    fn plan_wave(&mut self, scheduler: &mut CentralScheduler, out: &mut Output) {
        let (CentralScheduler { builder, registry, .. }, network, now) =
            (scheduler, &self.network, out.frame);
        let put = &mut |relay, add: &dyn Fn(&mut PersistentAllocations)| {
            let kind = network.cell_of(relay).uplink.kind;
            let add =
                |map: &mut Schedule| add(map.uplink_mut(kind).persistent.get_or_insert_default());
            network.parent_cell(relay).is_some_and(|cell| builder.add(now, cell, add))
        };
        if !network.is_distributed() {
            self.assigner.plan(|relay| registry.has_entered(relay), put, out);
        }
    }

    fn acknowledge(&mut self, hop: &Hop, mut map: Option<&mut CellMap>, out: &mut Output) {
        for receiver in &self.receivers {
            if receiver.cell == out.cell || self.network.is_transparent() {
                receiver.downlink(hop, map.as_deref_mut(), out);
            }
        }
    }

    fn schedule(&mut self, hop: &Hop, map: &mut CellMap, out: &mut Output) {
        let now = out.frame;
        if !map.cell().is_access() {
            let put = &mut |_, add: &dyn Fn(&mut PersistentAllocations)| map.add_persistent(add);
            self.assigner.plan(|relay| hop.attendance.has(relay, now), put, out);
        }
    }

    fn handle_map(&mut self, cell: usize, uplink: &UplinkSchedule, frame: FrameNumber) {
        for receiver in self.receivers.iter_mut().filter(|receiver| receiver.cell == cell) {
            receiver.blocks.read(uplink, frame + self.network.delays.uplink_advance);
        }
    }

    fn listen(&mut self, uplink: Option<&UplinkSchedule>, plan: &mut UplinkPlan, out: &Output) {
        for receiver in self.receivers.iter_mut().filter(|receiver| receiver.cell == out.cell) {
            receiver.listen(uplink, plan, out.frame);
        }
    }

    fn handle_uplink(&mut self, hop: &mut Hop, report: &mut ZoneReport, out: &mut Output) {
        let now = out.frame;
        let children: Vec<Vec<_>> = (self.receivers.iter())
            .map(|receiver| {
                report.bursts.extract_if(.., |it| receiver.has(&it.allocation, now)).collect()
            })
            .collect();
        // A request may answer a poll, and is then on its way to the MR-BS as well.
        for result in report.bursts.iter().filter(|result| result.allocation.harq.is_none()) {
            if let BurstOutcome::Decoded(data) = &result.outcome
                && let Some((_, Ok(MacUnit::DchRequest(header)))) =
                    mac_units(data, Direction::Uplink).next()
            {
                self.assigner.handle_header(&header, out);
            }
        }
        for (index, bursts) in children.into_iter().enumerate() {
            self.handle_child(index, hop, &bursts, out);
        }
        if self.station != self.network.base() {
            let bursts = report.bursts.extract_if(.., |result| result.allocation.harq.is_some());
            self.handle_mobiles(hop, bursts.collect(), out);
        }
    }

    fn handle_feedback(&mut self, Feedback { asked, word }: Feedback, frame: FrameNumber) {
        if let Some(word) = word.filter(|_| asked.direction == Direction::Uplink) {
            self.reports.owe(asked.channel, word, frame);
        }
    }

    fn answer(&self, asked: FeedbackChannel, frame: FrameNumber) -> Option<u8> {
        let cid = asked.channel.cid;
        self.network.place(self.station, cid).filter(|_| asked.direction == Direction::Uplink)?;
        let word = self.reports.answer(asked.channel, frame).unwrap_or(FAILED);
        Some(if word == TAKEN && self.crowded.contains(&cid) { CROWDED } else { word })
    }

    fn downlink_channel(&self, frame: FrameNumber) -> Option<Allocation> {
        // The channel is in QPSK, which is read the same at any boosting.
        self.transmitter.as_ref()?.blocks.downlink_in(frame).map(|(burst, _)| burst)
    }

    fn handle_downlink(&mut self, zone: &ZoneReport, entry: &mut NetworkEntry, out: &mut Output) {
        let Some(transmitter) = &mut self.transmitter else { return };
        let mut headers = Vec::new();
        for result in zone.bursts.iter().filter(|result| result.allocation.harq.is_none()) {
            let BurstOutcome::Decoded(data) = &result.outcome else { continue };
            for (bytes, unit) in mac_units(data, Direction::Downlink) {
                if let Ok(MacUnit::DchHarqControl(header)) = unit {
                    headers.push(header);
                } else if let Ok(MacUnit::Pdu(_)) = unit {
                    out.log(Kind::Message { bytes: bytes.len() });
                    entry.handle_pdus(bytes, out);
                }
            }
        }
        for service in transmitter.handle_zone(zone.map.as_ref(), &headers, out) {
            self.assigner.handle_service(service);
        }
    }

    fn request(&mut self, queue: &UplinkQueue, frame: FrameNumber) -> Option<Vec<u8>> {
        self.transmitter.as_mut()?.request(queue, frame)
    }

    fn fill_uplink(&mut self, hop: &mut Hop, uplink: Option<&UplinkSchedule>, out: &mut Output) {
        if let Some(transmitter) = &mut self.transmitter {
            transmitter.has_dependants = self.receivers.iter().any(|it| it.blocks.count() > 0);
            transmitter.fill(uplink, hop, out);
        }
    }

    fn payloads(&self) -> Vec<&Payload> {
        let packets = self.transmitter.iter().flat_map(|transmitter| transmitter.harq.packets());
        packets.map(|packet| &packet.payload).collect()
    }
}
