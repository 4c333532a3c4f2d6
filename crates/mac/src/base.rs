//! The MR-BS: it sends each wave that the scheduler plans, and passes the uplink back to it.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Action, BurstResult, Direction, DownlinkZone, Duty, FrameNumber, Outcome, Unit, ZoneReport,
    units,
};

use crate::ledger::Wave;
use crate::maps::Served;
use crate::reassembler::Reassembler;
use crate::role::{Behaviour, Output};
use crate::scheduler::Scheduler;
use crate::segmenter::Segmenter;
use crate::{Ending, FlowId, Network};

pub(crate) struct Base {
    network: Arc<Network>,
    scheduler: Scheduler,
    served: Served,
    planned: Option<(FrameNumber, Wave)>,
    sinks: BTreeMap<FlowId, Reassembler>,
}

impl Base {
    pub(crate) fn new(network: &Arc<Network>) -> Self {
        let uplink = (0..network.flows.len())
            .filter(|&index| network.flows[index].direction == Direction::Uplink);
        Self {
            network: network.clone(),
            scheduler: Scheduler::new(network),
            served: Served::new(network, network.base()),
            planned: None,
            sinks: uplink.map(FlowId).map(|flow| (flow, Reassembler::new(network, flow))).collect(),
        }
    }

    fn downlink(&mut self, duty: &Duty, out: &mut Output) -> DownlinkZone {
        self.planned.take_if(|(frame, _)| *frame != out.frame);
        let (_, wave) = self.planned.get_or_insert_with(|| {
            self.scheduler.plan(out);
            (out.frame, self.scheduler.ledger.take(out.frame))
        });
        let maps = self.served.of(duty);
        let schedule = wave[maps.index].clone();
        let mut control = schedule.to_map(&duty.cell, out.frame).emit();
        control.extend(self.scheduler.ledger.shipment(wave, out.frame, maps.index));
        let bursts = schedule.downlink.iter().filter_map(|&allocation| {
            let data = self.scheduler.data(allocation.channel()?)?;
            Some(out.send(duty, allocation, data.to_vec()))
        });
        let zone = DownlinkZone { control, bursts: bursts.collect() };
        maps.insert(out.frame, schedule);
        zone
    }

    fn handle_burst(
        &mut self,
        BurstResult { allocation, outcome, .. }: BurstResult,
        out: &mut Output,
    ) {
        let data = if let Outcome::Decoded(data) = outcome { Some(data) } else { None };
        if let Some((harq, flow)) =
            allocation.harq.zip(self.network.flow(allocation.cid, Direction::Uplink))
        {
            if let Some((sink, packet)) = self.sinks.get_mut(&flow).zip(data.as_ref()) {
                sink.handle_packet(packet, out);
            }
            self.scheduler.handle_burst(flow, harq.acid, data.is_some(), out);
        } else if let Some((data, mobile)) = data.zip(self.network.station(allocation.cid))
            && let Some((_, Ok(Unit::BandwidthRequest(request)))) =
                units(&data, Direction::Uplink).next()
            && request.cid == self.network.request_cid(mobile)
        {
            self.scheduler.handle_request(mobile, request.bytes, out);
        }
    }
}

impl Behaviour for Base {
    fn step(&mut self, duty: &Duty, out: &mut Output) -> Action {
        if duty.sends() {
            return Action::SendDownlink(self.downlink(duty, out));
        }
        let network = &self.network;
        let keep_frames = |cid| {
            network.station(cid).map_or(0, |mobile| network.packet_lifetime(network.depth(mobile)))
        };
        Action::HearUplink(self.served.of(duty).uplink_plan(out.frame, keep_frames))
    }

    fn handle_report(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output) {
        for (channel, word) in self.served.of(duty).heard(&report.words, out) {
            self.scheduler.handle_feedback(channel, word, out);
        }
        report.bursts.into_iter().for_each(|result| self.handle_burst(result, out));
        self.sinks.values_mut().for_each(|sink| sink.handle_time(out));
    }

    fn source(&mut self, flow: FlowId) -> Option<&mut Segmenter> {
        (self.network.flows.get(flow.0)?.direction == Direction::Downlink)
            .then(|| self.scheduler.source(flow))
    }

    fn ending(&self, frame: FrameNumber) -> Option<Ending> {
        self.scheduler.ending(frame)
    }

    fn stop(&mut self, out: &mut Output) {
        self.sinks.values_mut().for_each(|sink| sink.flush(out));
    }
}
