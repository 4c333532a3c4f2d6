//! A non-transparent relay under centralised scheduling: it sends the MAPs that it is sent.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Action, Allocation, BandwidthRequest, BurstResult, Cid, Control, Direction, DownlinkPlan,
    DownlinkZone, Duty, FrameNumber, HARQ_CRC_BYTES, Harq, Management, Outcome, RelayMap, Schedule,
    Side, StationId, Unit, UplinkZone, ZoneReport, units,
};

use crate::adaptation::Qualities;
use crate::announcer::REPORTED_CODES;
use crate::joiner::Joiner;
use crate::maps::{Maps, Served};
use crate::role::{Behaviour, Output};
use crate::transit::{Transit, without_padding};
use crate::{Entry, Network, Role};

/// What the MR-BS has ordered for one frame of this relay's cells.
#[derive(Clone, Default)]
struct Orders {
    /// By the cell's index.
    schedules: BTreeMap<usize, Schedule>,
    /// The PDUs with the orders of the relays below.
    shipment: Vec<u8>,
}

/// An uplink burst that is to be sent on in one frame, or not at all.
#[derive(Clone)]
struct Waiting {
    due: FrameNumber,
    cid: Cid,
    harq: Option<Harq>,
    data: Vec<u8>,
}

#[derive(Clone)]
pub(crate) struct Relay {
    network: Arc<Network>,
    station: StationId,
    parent: Maps,
    served: Served,
    orders: BTreeMap<FrameNumber, Orders>,
    /// The bursts that it takes from its parent once it serves.
    downlink_plan: DownlinkPlan,
    downlink: Transit,
    uplink: Vec<Waiting>,
    joiner: Joiner,
    qualities: Qualities,
}

impl Relay {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        Self {
            network: network.clone(),
            station,
            parent: Maps::new(network, network.parent_cell(station).expect("a relay has a parent")),
            served: Served::new(network, station),
            orders: BTreeMap::new(),
            downlink_plan: downlink_plan(network, station),
            downlink: Transit::new(network, station),
            uplink: Vec::new(),
            joiner: Joiner::new(network, station),
            qualities: Qualities::new(network),
        }
    }

    fn handle_control(&mut self, control: Control, frame: FrameNumber) {
        let (due, mut orders) = (frame + self.network.delays.forward, Orders::default());
        for (bytes, unit) in units(&control.bytes[control.map_bytes..], Direction::Downlink) {
            let Ok(Unit::Pdu(pdu)) = unit else { continue };
            if self.network.next_toward(self.station, pdu.cid).is_some() {
                orders.shipment.extend(bytes);
            } else if let Some(message) =
                pdu.message().filter(|_| pdu.cid == Network::basic_cid(self.station))
            {
                orders.schedules.extend(self.served.iter().find_map(|maps| {
                    let map = RelayMap::parse(message, frame, maps.cell())
                        .ok()
                        .filter(|map| map.frame == due)?;
                    Some((maps.index, map.schedule))
                }));
            }
        }
        self.orders.retain(|at, _| (frame..due).contains(at));
        self.orders.insert(due, orders);
        self.parent.insert(frame, control.schedule);
    }

    fn send_down(&mut self, duty: &Duty, out: &mut Output) -> DownlinkZone {
        let (cell, maps, orders) =
            (&duty.cell, self.served.of(duty), self.orders.entry(out.frame).or_default());
        let mut schedule = orders.schedules.remove(&maps.index).unwrap_or_default();
        let mut shipment =
            if cell.is_access() { Vec::new() } else { std::mem::take(&mut orders.shipment) };
        // Only an MR-BS with another flowgraph can order more than fits.
        if !schedule.leaves_room_for(
            self.network.control(cell, &schedule, out.frame).len() + shipment.len(),
            cell,
        ) {
            (schedule, shipment) = Default::default();
        }
        let mut bursts = Vec::new();
        for allocation in &mut schedule.downlink {
            // With nothing to send, the IE names nobody, so that the station below stays silent.
            let filled = self.downlink.fill(*allocation, cell, out);
            *allocation = filled.as_ref().map_or(allocation.vacant(), |(named, _)| *named);
            bursts.extend(filled.map(|(named, data)| out.send(duty, named, data)));
        }
        let control = [self.network.control(cell, &schedule, out.frame), shipment].concat();
        maps.insert(out.frame, schedule.into());
        self.orders.retain(|&at, _| at >= out.frame);
        DownlinkZone { control, bursts, amplified: Vec::new() }
    }

    fn send_up(&mut self, duty: &Duty, out: &mut Output) -> UplinkZone {
        let frame = out.frame;
        self.downlink.handle_time(out);
        self.uplink.retain(|waiting| waiting.due >= frame);
        let Some(uplink) = self.parent.uplink(frame).cloned() else { return UplinkZone::default() };
        let mut zone = self.joiner.zone(&uplink, &duty.cell, out);
        for at @ (_, channel) in self.parent.ack_channels(frame) {
            if let Some(word) = self.downlink.answer(channel, out) {
                zone.words.push(out.answer(
                    &duty.cell,
                    self.network.codebook(&duty.cell),
                    at,
                    word,
                ));
            }
        }
        for &grant in &uplink.grants {
            let message =
                if grant.harq.is_none() { self.joiner.fill(&grant, &uplink) } else { None };
            let data = message
                .or_else(|| self.take_waiting(&grant, frame))
                .or_else(|| self.answer_poll(&grant));
            zone.bursts.extend(data.map(|data| out.send(duty, grant, data)));
        }
        zone
    }

    /// The largest burst that is due and that this grant is for.
    fn take_waiting(&mut self, grant: &Allocation, frame: FrameNumber) -> Option<Vec<u8>> {
        let room =
            grant.bytes().checked_sub(if grant.harq.is_some() { HARQ_CRC_BYTES } else { 0 })?;
        let suits = |it: &Waiting| {
            (it.due, it.cid, it.harq) == (frame, grant.cid, grant.harq) && it.data.len() <= room
        };
        let (index, _) = self
            .uplink
            .iter()
            .enumerate()
            .filter(|(_, it)| suits(it))
            .max_by_key(|(_, it)| it.data.len())?;
        Some(self.uplink.swap_remove(index).data)
    }

    /// What shows the MR-BS that this relay is still there.
    fn answer_poll(&self, grant: &Allocation) -> Option<Vec<u8>> {
        let cid = self.joiner.cid().filter(|&cid| cid == grant.cid && self.is_serving())?;
        let mut answer = Vec::new();
        if self.network.poll_bytes(self.station) == BandwidthRequest::BYTES {
            BandwidthRequest { cid, bytes: 0 }.emit(&mut answer);
        } else {
            answer = self.qualities.report(self.station).to_pdu(cid, Direction::Uplink);
        }
        Some(answer).filter(|answer| grant.harq.is_none() && answer.len() <= grant.bytes())
    }

    fn is_serving(&self) -> bool {
        self.joiner.entry() == Entry::Entered
    }

    fn handle_uplink(&mut self, duty: &Duty, mut report: ZoneReport, out: &mut Output) {
        let (maps, own) = (self.served.of(duty), Network::basic_cid(self.station));
        self.qualities.handle_zone(maps, out.frame, &report);
        for (channel, word) in maps.heard(&report.words, out) {
            self.downlink.handle_feedback(channel, word, out.frame);
        }
        let due = out.frame + self.network.delays.forward;
        if !report.codes.is_empty() {
            report.codes.truncate(REPORTED_CODES);
            let (is_access, frame_bits) = (duty.cell.is_access(), out.frame.low_bits(8) as u8);
            let data = Management::CodeReport { is_access, frame_bits, codes: report.codes }
                .to_pdu(own, Direction::Uplink);
            self.uplink.push(Waiting { due, cid: own, harq: None, data });
        }
        for BurstResult { allocation: Allocation { cid, harq, .. }, outcome, .. } in report.bursts {
            // Outside HARQ there is no CRC-16, so the first unit's own checks decide.
            if let Outcome::Decoded(data) = outcome
                && (harq.is_some()
                    || matches!(units(&data, Direction::Uplink).next(), Some((_, Ok(_)))))
            {
                // A station without a CID is granted room under this relay's.
                let cid = if cid == Cid::INITIAL_RANGING { own } else { cid };
                self.uplink.push(Waiting {
                    due,
                    cid,
                    harq,
                    data: without_padding(data, Direction::Uplink),
                });
            }
        }
    }
}

fn downlink_plan(network: &Network, relay: StationId) -> DownlinkPlan {
    let is_behind = |&mobile: &StationId| network.path(mobile).contains(&relay);
    let behind: Vec<_> = network.stations(Role::Mobile).filter(is_behind).collect();
    let lifetime =
        behind.iter().map(|&mobile| network.packet_lifetime(network.depth(mobile))).max();
    DownlinkPlan {
        cids: behind.into_iter().map(Network::basic_cid).collect(),
        keep_frames: lifetime.filter(|_| network.harq.scheme.relays_keep()).unwrap_or(0),
        wants_symbols: false,
    }
}

impl Behaviour for Relay {
    fn step(&mut self, duty: &Duty, out: &mut Output) -> Action {
        match (duty.side, duty.direction) {
            (Side::Client, Direction::Downlink) if !self.is_serving() => {
                Action::HearDownlink(DownlinkPlan::default())
            }
            (Side::Client, Direction::Downlink) => Action::HearDownlink(self.downlink_plan.clone()),
            (Side::Client, Direction::Uplink) => Action::SendUplink(self.send_up(duty, out)),
            (Side::Server, Direction::Downlink) if !self.is_serving() => Action::Silence,
            (Side::Server, Direction::Downlink) => Action::SendDownlink(self.send_down(duty, out)),
            (Side::Server, Direction::Uplink) => {
                Action::HearUplink(self.served.of(duty).uplink_plan(out.frame, |_| 0))
            }
        }
    }

    fn handle_report(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output) {
        if duty.side == Side::Server {
            return self.handle_uplink(duty, report, out);
        }
        self.joiner.handle_control(report.control.as_ref(), &duty.cell, out);
        report.control.into_iter().for_each(|control| self.handle_control(control, out.frame));
        report.bursts.into_iter().for_each(|result| self.downlink.handle_burst(result, out));
    }

    fn joiner(&mut self) -> Option<&mut Joiner> {
        Some(&mut self.joiner)
    }
}
