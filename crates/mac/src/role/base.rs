//! The MR-BS: it sends each wave that the scheduler plans, and passes the uplink back to it.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Action, Allocation, BurstOutcome, BurstResult, Cid, Direction, DownlinkZone, Duty, FrameNumber,
    MacUnit, Management, ReportKind, StationId, ZoneReport, mac_units,
};

use super::relay::is_busy;
use super::{Ending, StationRole};
use crate::flow::{Reassembler, Segmenter};
use crate::output::Output;
use crate::schedule::{CentralScheduler, Feedback, Page, ServedCells, Server, Wave};
use crate::scheme::{ACK, RoundFeedback};
use crate::{Field, FlowId, HarqProcessId, Network, Reception, Role};

/// More packets of a flow than the relays can queue. A mobile that enters again skips so many
/// numbers, since its old packets may still be on their way.
const QUEUED_PACKETS: u64 = 4096;

#[derive(Clone)]
pub(crate) struct Base {
    network: Arc<Network>,
    scheduler: CentralScheduler,
    served: ServedCells,
    planned: Option<(FrameNumber, Wave)>,
    sinks: BTreeMap<FlowId, Reassembler>,
    hopwise: Option<Server>,
    /// There, the last frame in which a packet of a file was known to be on its way.
    busy: FrameNumber,
}

impl Base {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let uplink = (0..network.flows.len())
            .filter(|&index| network.flows[index].direction == Direction::Uplink);
        Self {
            network: network.clone(),
            scheduler: CentralScheduler::new(network),
            served: ServedCells::new(network, network.base()),
            planned: None,
            sinks: uplink.map(FlowId).map(|flow| (flow, Reassembler::new(network, flow))).collect(),
            hopwise: Server::new(network, network.base()),
            busy: FrameNumber(0),
        }
    }

    fn downlink(&mut self, duty: &Duty, out: &mut Output) -> DownlinkZone {
        self.planned.take_if(|(frame, _)| *frame != out.frame);
        let (_, wave) = self.planned.get_or_insert_with(|| {
            if let Some(server) = &mut self.hopwise {
                server.handle_time(out);
                server.plan_wave(&mut self.scheduler, out);
            }
            self.scheduler.plan(out);
            (out.frame, self.scheduler.builder.take(out.frame))
        });
        let maps = self.served.of(duty);
        // A server's own cells are shipped to nobody.
        let mut schedule = std::mem::take(&mut wave[maps.index]);
        let mut shipment = Vec::new();
        self.scheduler.builder.ship(wave, out.frame, maps.index, &mut shipment);
        let added = match &mut self.hopwise {
            Some(server) => {
                let page = Page::new(&self.network, maps.index, &mut schedule, shipment.len());
                server.fill(page, maps, Some(&mut self.scheduler), duty, out)
            }
            None => {
                maps.write_bitmap(&mut schedule, out);
                Vec::new()
            }
        };
        schedule
            .finished_packets
            .iter()
            .for_each(|&it| out.say(HarqProcessId::of(it), 1, Field::Result, ACK));
        let mut control = self.network.control(&duty.cell, &schedule, out.frame);
        control.extend(shipment);
        let is_own =
            |burst: &&Allocation| duty.cell.transparent_zone_at(burst.slots.first).is_none();
        let bursts = schedule.downlink.iter().filter(is_own).filter_map(|&allocation| {
            let data = self.scheduler.data(allocation.channel()?)?;
            Some(out.send(duty, allocation, data.to_vec()))
        });
        let zone = DownlinkZone {
            map_burst: control,
            bursts: bursts.chain(added).collect(),
            ..DownlinkZone::default()
        };
        if self.network.is_transparent() {
            self.served.insert_all(out.frame, &schedule.into());
        } else {
            maps.insert(out.frame, schedule.into());
        }
        zone
    }

    fn handle_burst(
        &mut self,
        duty: &Duty,
        BurstResult { allocation, outcome, .. }: BurstResult,
        feedback: &[Feedback],
        out: &mut Output,
    ) {
        let reception = Reception::of(&outcome);
        let data = if let BurstOutcome::Decoded(data) = outcome { Some(data) } else { None };
        let Some(channel) = allocation.channel() else {
            let data = data.unwrap_or_default();
            let intact = mac_units(&data, Direction::Uplink).map_while(|(_, unit)| unit.ok());
            return intact.for_each(|unit| self.handle_unit(allocation.cid.basic(), unit, out));
        };
        let Some(flow) = self.network.flow(channel.cid, Direction::Uplink) else { return };
        if let Some((sink, packet)) = self.sinks.get_mut(&flow).zip(data.as_ref()) {
            sink.handle_packet(packet, out);
            self.served.of(duty).accept(channel, out.frame);
        }
        let lane = HarqProcessId::new(Direction::Uplink, channel);
        let mut beside = feedback.iter().filter(|it| it.asked.lane() == lane);
        let is_futile = (beside.clone())
            .any(|it| matches!(it.asked.kind, Some(ReportKind::Recovery(_))) && it.word == Some(1));
        let status = (beside.find(|it| matches!(it.asked.kind, Some(ReportKind::Status(_)))))
            .map_or(Some(0), |it| it.word);
        self.scheduler.handle_heard(
            Direction::Uplink,
            channel,
            RoundFeedback::Burst { reception, status, is_futile },
            out,
        );
    }

    /// Takes in something that came outside HARQ, in a grant to the CID `granted`.
    fn handle_unit(&mut self, granted: Cid, unit: MacUnit, out: &mut Output) {
        let (station, scheduler) = (self.network.station(granted), &mut self.scheduler);
        let pdu = match (unit, station) {
            (MacUnit::BandwidthRequest(request), Some(station))
                if request.cid == self.network.request_cid(station) =>
            {
                if self.network.sites[station.0].role == Role::Relay && is_busy(request) {
                    self.busy = out.frame;
                }
                return scheduler.handle_request(station, request.bytes, out);
            }
            (MacUnit::DchRequest(_), Some(relay)) => {
                return scheduler.registry.handle_heard(relay, out.frame);
            }
            (MacUnit::Pdu(pdu), _) => pdu,
            _ => return,
        };
        if let Some(relay) = self.network.station(pdu.cid).filter(|_| !pdu.reports.is_empty()) {
            return scheduler.handle_reports(relay, &pdu.reports, out);
        }
        match (pdu.message().map(Management::parse), station) {
            (Some(Ok(Management::RsMeasurementReport(rows))), Some(relay)) => {
                scheduler.qualities.handle_report(relay, &rows);
                scheduler.registry.handle_heard(relay, out.frame);
            }
            (Some(Ok(Management::MrRngRep { is_access, frame_bits, codes })), Some(relay)) => {
                let cell = self
                    .network
                    .cells
                    .iter()
                    .position(|cell| cell.server == relay && cell.is_access() == is_access);
                cell.iter().for_each(|&cell| {
                    codes
                        .iter()
                        .for_each(|&code| scheduler.registry.handle_code(cell, frame_bits, code))
                });
            }
            (Some(Ok(message)), _) => self.handle_entry(pdu.cid, message, out),
            _ => {}
        }
    }

    fn handle_hopwise(&mut self, feedback: &[Feedback], out: &mut Output) {
        let Some(server) = &mut self.hopwise else { return };
        feedback.iter().for_each(|&it| server.handle_feedback(it, out));
        if server.is_busy() || self.scheduler.ending(out.frame).is_none() {
            self.busy = out.frame;
        }
        while let Some(parcel) = server.queue.pop() {
            if let Some(sink) = parcel.packet.and_then(|(flow, _)| self.sinks.get_mut(&flow)) {
                sink.handle_packet(&parcel.data, out);
            }
        }
    }

    fn handle_entry(&mut self, cid: Cid, message: Management, out: &mut Output) {
        let flows = self.scheduler.registry.flows_to_add(cid, &message);
        let mut first_sn = |flow: FlowId| {
            self.scheduler.restart(flow, out);
            let Some(sink) = self.sinks.get_mut(&flow) else {
                return (flow, self.scheduler.source(flow).next_sn());
            };
            let (mobile, mut first_sn) = (self.network.flows[flow.0].mobile, sink.flush(out));
            if let Some(server) = &mut self.hopwise {
                server.handle_entry(mobile);
                if self.scheduler.registry.has_ever_entered(mobile) {
                    first_sn += QUEUED_PACKETS;
                    sink.resume(flow.transport_cid(), first_sn, out);
                }
            }
            (flow, first_sn)
        };
        let flows: Vec<_> = flows.into_iter().map(&mut first_sn).collect();
        self.scheduler.registry.handle_message(cid, message, &flows, out);
    }
}

impl StationRole for Base {
    fn step(&mut self, duty: &Duty, out: &mut Output) -> Action {
        if duty.sends() {
            return Action::SendDownlink(self.downlink(duty, out));
        }
        Action::ReceiveUplink(
            self.served.of(duty).uplink_plan_with(self.hopwise.as_mut(), out.frame),
        )
    }

    fn handle_report(&mut self, duty: &Duty, mut report: ZoneReport, out: &mut Output) {
        let maps = self.served.of(duty);
        self.scheduler.qualities.handle_zone(maps, out.frame, &report);
        if let Some(server) = &mut self.hopwise {
            server.handle_zone(maps.index, Some(maps), &mut report, out);
        }
        let (codes, requests) = maps.sort_codes(report.codes, out.frame);
        for code in codes {
            self.scheduler.registry.handle_code(maps.index, out.frame.low_bits(8) as u8, code);
        }
        requests.into_iter().for_each(|code| self.scheduler.rs_reports.handle_code(code));
        let feedback = maps.heard(&report.words, out);
        feedback.iter().for_each(|&it| self.scheduler.handle_feedback(it, out));
        report
            .bursts
            .into_iter()
            .for_each(|result| self.handle_burst(duty, result, &feedback, out));
        self.handle_hopwise(&feedback, out);
        self.sinks.values_mut().for_each(|sink| sink.handle_time(out));
    }

    fn source(&mut self, flow: FlowId) -> Option<&mut Segmenter> {
        (self.network.flows.get(flow.0)?.direction == Direction::Downlink)
            .then(|| self.scheduler.source(flow))
    }

    fn missing(&self) -> Option<StationId> {
        let missing = self.network.clients().filter(|&id| !self.scheduler.registry.has_entered(id));
        missing.min_by_key(|&id| self.network.depth(id))
    }

    fn held_packets(&self) -> usize {
        self.scheduler.open_packets() + self.hopwise.as_ref().map_or(0, Server::held_packets)
    }

    fn ending(&self, frame: FrameNumber) -> Option<Ending> {
        // Relays with queues tell of them only in their polls, and a packet may slip between two.
        let quiet = |hops| {
            3 * self.network.poll_period()
                + self.network.exchange_frames()
                + self.network.packet_lifetime(Direction::Uplink, hops)
        };
        let is_quiet =
            || self.network.cells.last().is_none_or(|cell| self.busy + quiet(cell.hop) <= frame);
        self.scheduler.ending(frame).filter(|_| self.hopwise.is_none() || is_quiet())
    }

    fn stop(&mut self, out: &mut Output) {
        for sink in self.sinks.values_mut() {
            sink.flush(out);
        }
    }
}
