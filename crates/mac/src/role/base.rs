//! The MR-BS: it sends each wave that its scheduler plans, and passes the uplink back to that.

use std::sync::Arc;

use hoplab_wire::{
    Action, Allocation, BurstOutcome, BurstResult, Cell, Cid, Direction, Duty, FrameNumber,
    MacUnit, Management, ReportKind, StationId, ZoneReport, mac_units,
};

use super::{Ending, StationRole};
use crate::entry::{RelaySelection, Switch};
use crate::flow::{Sinks, Sources};
use crate::harq::Payload;
use crate::output::Output;
use crate::schedule::{CentralScheduler, Feedback, Server, UplinkReport, Wave, is_busy};
use crate::scheme::RoundFeedback;
use crate::{FlowId, HarqProcessId, Kind, Network, Reception, Role};

#[derive(Clone)]
pub(crate) struct Base {
    network: Arc<Network>,
    scheduler: CentralScheduler,
    server: Server,
    planned: Option<(FrameNumber, Wave)>,
    sinks: Sinks,
    selection: RelaySelection,
    /// The last frame in which a packet of a file was known to be on its way.
    busy: FrameNumber,
}

impl Base {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        Self {
            network: network.clone(),
            scheduler: CentralScheduler::new(network),
            server: Server::new(network, network.base()),
            planned: None,
            sinks: Sinks::new(network, network.base()),
            selection: RelaySelection::default(),
            busy: FrameNumber(0),
        }
    }

    fn downlink(&mut self, duty: &Duty, out: &mut Output) -> Action {
        self.planned.take_if(|(frame, _)| *frame != out.frame);
        if self.planned.is_none() {
            self.follow_mobiles(out);
            self.post_arq(out);
        }
        let Self { scheduler, server, planned, .. } = self;
        let (_, wave) = planned.get_or_insert_with(|| {
            server.handle_time(out);
            server.extension.plan_wave(scheduler, out);
            (out.frame, scheduler.plan(&server.hop.qualities, out))
        });
        let map = &mut server.cell(out).map;
        let schedule = std::mem::take(&mut wave[map.index]);
        let is_own =
            |burst: &&Allocation| duty.cell.transparent_zone_at(burst.slots.first).is_none();
        let booked: Vec<_> = schedule.downlink.iter().filter(is_own).copied().collect();
        let relayed_maps = scheduler.builder.relayed_maps(wave, out.frame, map.index);
        map.open(schedule, relayed_maps.len());
        server.complete_map(Some(scheduler), out);
        for burst in booked {
            scheduler.packet(burst).inspect(|packet| packet.send(burst, out));
        }
        server.send_map(&relayed_maps, out)
    }

    /// Changes the transparent relays that are due, and takes this station's own part in active sets.
    fn follow_mobiles(&mut self, out: &mut Output) {
        for (mobile, members) in self.scheduler.handovers.sets() {
            self.server.extension.handle_members(mobile, members);
        }
        if !self.network.selects_relays() {
            return;
        }
        let heard_db = |mobile, server| self.server.hop.qualities.latest_db(mobile, server);
        let switches =
            self.selection.review(&self.network, &mut self.scheduler.registry, heard_db, out.frame);
        for Switch { mobile, server, since } in switches {
            let from = self.network.cell_of(mobile).server;
            if self.scheduler.registry.has_entered(mobile) && self.attach(mobile, server, out) {
                let resumed = self.scheduler.registry.resume(mobile, out.frame);
                let ([cid, from, to], preamble) = (
                    [mobile, from, server].map(Network::basic_cid),
                    self.network.cells[0].preamble.index(),
                );
                let gap_frames = (resumed.0 - since.0 + 1) as u32;
                out.log(Kind::Handover {
                    cid,
                    from: Some(from),
                    to: Some(to),
                    preambles: [preamble; 2],
                    gap_frames,
                });
            }
        }
    }

    /// Takes a server for a roaming mobile's, unless it is not one of those that the mobile may have.
    fn attach(&mut self, mobile: StationId, server: StationId, out: &mut Output) -> bool {
        if !self.network.sites[mobile.0].servers().contains(&server) {
            return false;
        }
        out.log(Kind::Attach {
            cid: Network::basic_cid(mobile),
            server: Network::basic_cid(server),
        });
        self.scheduler.handovers.handle_arrival(&self.network, mobile);
        self.scheduler.sources.handle_handover(mobile, out.frame);
        if let Some(network) = self.network.moved(mobile, server).map(Arc::new) {
            self.scheduler.handle_move(&network, mobile, out.frame);
            self.server.handle_move(&network, mobile, out);
            self.network = network;
        }
        true
    }

    /// Sends the ARQ messages for the mobile whose turn it is to be polled.
    fn post_arq(&mut self, out: &mut Output) {
        let (network, scheduler) = (&self.network, &mut self.scheduler);
        let polled = network.polled_in(out.frame).filter(|&id| scheduler.registry.has_entered(id));
        let Some((mobile, cid)) = polled.map(|id| (id, Network::basic_cid(id))) else { return };
        for &flow in network.flows_of(cid, Direction::Downlink) {
            if let Some(pdu) = scheduler.sources.arq_pdu(flow, out) {
                scheduler.builder.post(network.parent_index(mobile), &pdu, out.frame);
            }
        }
        for &flow in network.flows_of(cid, Direction::Uplink) {
            let (Some(message), name) = (self.sinks.arq_message(flow), network.flow_name(flow))
            else {
                continue;
            };
            scheduler.builder.post(
                network.parent_index(mobile),
                &name.arq_pdu(cid, message),
                out.frame,
            );
            // Under hop-by-hop ARQ the first relay is told too, in the MR-BS's own name.
            if network.next_arq_station(&network.flows[flow.0], network.path(mobile)[1]).is_some() {
                let pdu = name.arq_pdu(Network::basic_cid(network.base()), message);
                scheduler.builder.post(network.route(mobile)[0], &pdu, out.frame);
            }
        }
    }

    /// Stops the sinks waiting for packets that this station has closed itself.
    fn skip_closed(&mut self, out: &mut Output) {
        let Self { network, scheduler, server, .. } = self;
        for (&id, sink) in self.sinks.flows.iter_mut().filter(|(_, sink)| sink.is_waiting()) {
            let Some(trip) = network.known_trip(&network.flows[id.0]) else { continue };
            let oldest = scheduler
                .oldest_wave(id)
                .or(server.uplink.oldest_grant(network.flows[id.0].mobile));
            sink.handle_closed(oldest.map_or(out.frame, |wave| wave + trip - 1), out);
        }
    }

    fn handle_burst(&mut self, result: BurstResult, feedback: &[Feedback], out: &mut Output) {
        let has_none = self.network.holds_only_reports(&result);
        let (BurstResult { allocation, outcome, .. }, up) = (result, Direction::Uplink);
        let reception = if has_none { Reception::Empty } else { Reception::of(&outcome) };
        let data = if let BurstOutcome::Decoded(data) = outcome { Some(data) } else { None };
        let Some(channel) = allocation.channel() else {
            let intact =
                data.iter().flat_map(|data| mac_units(data, up)).map_while(|(_, unit)| unit.ok());
            return intact.for_each(|unit| self.handle_unit(allocation.cid.basic(), unit, out));
        };
        if self.network.flow(channel.cid, up).is_none() {
            return;
        } else if let Some(packet) = data.as_ref().filter(|_| !has_none) {
            self.sinks
                .of_packet(channel.cid, up, packet)
                .map(|sink| sink.handle_packet(packet, out));
            self.server.cell(out).history.accept(channel, out.frame);
        }
        let lane = HarqProcessId::new(up, channel);
        let (mut status, mut is_futile) = (Some(0), false);
        for Feedback { asked, word } in feedback.iter().filter(|beside| beside.asked.lane() == lane)
        {
            match asked.kind {
                Some(ReportKind::Status(_)) => status = *word,
                Some(ReportKind::Recovery(_)) => is_futile |= *word == Some(1),
                _ => {}
            }
        }
        self.scheduler.end_round(lane, RoundFeedback::Burst { reception, status, is_futile }, out);
        for data in data.iter().filter(|_| self.network.has_reports_in_harq()) {
            for (_, unit) in mac_units(data, up) {
                if let Ok(MacUnit::Pdu(pdu)) = unit
                    && let Some(relay) = self.network.reporter_of(&pdu)
                {
                    self.scheduler.handle_reports(relay, &pdu.reports, out);
                }
            }
        }
    }

    /// Takes in something that came outside HARQ, in a grant to the CID `granted`.
    fn handle_unit(&mut self, granted: Cid, unit: MacUnit, out: &mut Output) {
        let (network, scheduler) = (&self.network, &mut self.scheduler);
        let relay = |cid| network.station(cid).filter(|id| network.sites[id.0].role == Role::Relay);
        let pdu = match (unit, network.station(granted)) {
            (MacUnit::BandwidthRequest(request), Some(station)) => {
                if relay(request.cid).is_some() && is_busy(request) {
                    self.busy = out.frame;
                }
                return scheduler.handle_request(station, request, out);
            }
            // The server has read the figure. The header also shows that its sender is there.
            (MacUnit::CinrReport(_), Some(station)) => {
                return scheduler.registry.handle_request(station, out);
            }
            (MacUnit::Arq(pdu), _) => {
                scheduler.sources.handle_arq(pdu, out);
                return self.sinks.handle_arq(pdu, out);
            }
            (MacUnit::DchRequest(_), Some(relay)) => {
                return scheduler.registry.handle_heard(relay, out.frame);
            }
            (MacUnit::Pdu(pdu), _) => pdu,
            _ => return,
        };
        if let Some(relay) = network.reporter_of(&pdu) {
            return scheduler.handle_reports(relay, &pdu.reports, out);
        }
        match (pdu.message().map(Management::parse), relay(granted)) {
            (Some(Ok(Management::RsMeasurementReport(rows))), Some(relay)) => {
                if let Some(released) = &mut self.server.hop.qualities.released {
                    released.handle_report(relay, &rows);
                }
                scheduler.registry.handle_heard(relay, out.frame);
            }
            (Some(Ok(Management::MrRngRep { is_access, frame_bits, codes })), Some(relay)) => {
                let is_it = |cell: &Cell| cell.server == relay && cell.is_access() == is_access;
                let Some(cell) = network.cells.iter().position(is_it) else { return };
                codes
                    .into_iter()
                    .for_each(|code| scheduler.registry.handle_code(cell, frame_bits, code));
            }
            (Some(Ok(Management::Mobility(message))), _) => {
                if let Some(mobile) = network.roaming_mobile(pdu.cid) {
                    scheduler.registry.handle_heard(mobile, out.frame);
                    scheduler.handovers.handle_message(mobile, message);
                }
            }
            // A roaming mobile is where its RNG-REQ comes from.
            (Some(Ok(message @ Management::RngReq { address, .. })), relay) => {
                let (mobile, server) = (
                    scheduler.registry.owner(address).filter(|&id| network.is_roaming(id)),
                    relay.unwrap_or(network.base()),
                );
                if mobile.is_none_or(|mobile| self.attach(mobile, server, out)) {
                    self.handle_entry(pdu.cid, message, out);
                }
            }
            (Some(Ok(message)), _) => self.handle_entry(pdu.cid, message, out),
            _ => {}
        }
    }

    fn handle_entry(&mut self, cid: Cid, message: Management, out: &mut Output) {
        let flows = self.scheduler.registry.flows_to_add(cid, &message);
        let mut first_sn = |flow: FlowId| {
            self.scheduler.restart(flow, out);
            let Some(sink) = self.sinks.flows.get_mut(&flow) else {
                return (flow, self.scheduler.sources.flows[&flow].next_sn());
            };
            let (mobile, mut first_sn) = (self.network.flows[flow.0].mobile, sink.flush(out));
            if self.network.first_beside(flow) == flow {
                self.server.extension.handle_entry(mobile);
            }
            if let Some(queued) = self.network.most_queued_packets()
                && self.scheduler.registry.has_ever_entered(mobile)
            {
                // The mobile's old packets may still be on their way, and keep their numbers.
                first_sn += queued;
                sink.resume(first_sn, out);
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
            return self.downlink(duty, out);
        }
        Action::ReceiveUplink(self.server.uplink_plan(out))
    }

    fn handle_report(&mut self, _: &Duty, report: ZoneReport, out: &mut Output) {
        let UplinkReport { ranging, report_codes, feedback, bursts } =
            self.server.handle_uplink(report, out);
        for code in ranging {
            self.scheduler.registry.handle_code(out.cell, out.frame.low_bits(8) as u8, code);
        }
        report_codes.into_iter().for_each(|code| self.scheduler.rs_reports.handle_code(code));
        feedback.iter().for_each(|&word| self.scheduler.handle_feedback(word, out));
        bursts.into_iter().for_each(|result| self.handle_burst(result, &feedback, out));
        feedback.iter().for_each(|&word| self.server.handle_feedback(word, out));
        if self.network.has_finite(self.server.payloads())
            || self.scheduler.ending(out.frame).is_none()
        {
            self.busy = out.frame;
        }
        while let Some(Payload { data, labels }) = self.server.hop.queue.pop() {
            let sink = labels
                .first()
                .and_then(|it| self.sinks.of_packet(it.cid, Direction::Uplink, &data));
            sink.map(|sink| sink.handle_packet(&data, out));
        }
        self.skip_closed(out);
        self.sinks.handle_time(out);
    }

    fn sources(&mut self) -> Option<&mut Sources> {
        Some(&mut self.scheduler.sources)
    }

    fn missing(&self) -> Option<StationId> {
        let missing = self.network.clients().filter(|&id| !self.scheduler.registry.has_entered(id));
        missing.min_by_key(|&id| self.network.depth(id))
    }

    fn held_packets(&self) -> usize {
        self.scheduler.open_packets()
            + self.server.held_packets()
            + self.scheduler.sources.open_blocks()
    }

    fn ending(&self, frame: FrameNumber) -> Option<Ending> {
        self.scheduler.ending(frame).filter(|_| self.busy + self.network.quiet_frames() <= frame)
    }

    fn stop(&mut self, out: &mut Output) {
        self.sinks.stop(out);
    }
}
