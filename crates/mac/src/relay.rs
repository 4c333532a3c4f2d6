//! A non-transparent relay under centralised scheduling: it sends the MAPs that it is sent.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Action, Allocation, BurstResult, Control, Direction, DownlinkPlan, DownlinkZone, Duty,
    FrameNumber, Outcome, RelayMap, Schedule, Side, StationId, Unit, UplinkZone, ZoneReport, units,
};

use crate::maps::{Maps, Served};
use crate::role::{Behaviour, Output};
use crate::transit::Transit;
use crate::{Network, Role};

/// What the MR-BS has ordered for one frame of this relay's cells.
#[derive(Default)]
struct Orders {
    /// By the cell's index.
    schedules: BTreeMap<usize, Schedule>,
    /// The PDUs with the orders of the relays below.
    shipment: Vec<u8>,
}

pub(crate) struct Relay {
    network: Arc<Network>,
    station: StationId,
    parent: Maps,
    served: Served,
    orders: BTreeMap<FrameNumber, Orders>,
    downlink: Transit,
    /// Decoded uplink bursts, each with the frame in which to forward it.
    uplink: Vec<(FrameNumber, Allocation, Vec<u8>)>,
}

impl Relay {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        Self {
            network: network.clone(),
            station,
            parent: Maps::new(network, network.parent_cell(station).expect("a relay has a parent")),
            served: Served::new(network, station),
            orders: BTreeMap::new(),
            downlink: Transit::new(network, station),
            uplink: Vec::new(),
        }
    }

    fn downlink_plan(&self) -> DownlinkPlan {
        let network = &self.network;
        let is_behind = |&mobile: &StationId| network.path(mobile).contains(&self.station);
        let behind: Vec<_> = network.stations(Role::Mobile).filter(is_behind).collect();
        let lifetime =
            behind.iter().map(|&mobile| network.packet_lifetime(network.depth(mobile))).max();
        DownlinkPlan {
            cids: behind.into_iter().map(Network::basic_cid).collect(),
            keep_frames: lifetime.filter(|_| network.harq.scheme.relays_keep()).unwrap_or(0),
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
        if !schedule
            .leaves_room_for(schedule.to_map(cell, out.frame).emit().len() + shipment.len(), cell)
        {
            (schedule, shipment) = Default::default();
        }
        let mut bursts = Vec::new();
        for allocation in &mut schedule.downlink {
            // With nothing to send, the IE names nobody, so that the station below stays silent.
            let filled = self.downlink.fill(*allocation, cell, out);
            *allocation = filled.as_ref().map_or(allocation.vacant(), |(named, _)| *named);
            bursts.extend(filled.map(|(named, data)| out.send(duty, named, data)));
        }
        let control = [schedule.to_map(cell, out.frame).emit(), shipment].concat();
        maps.insert(out.frame, schedule);
        self.orders.retain(|&at, _| at >= out.frame);
        DownlinkZone { control, bursts }
    }

    fn send_up(&mut self, duty: &Duty, out: &mut Output) -> UplinkZone {
        let frame = out.frame;
        self.downlink.handle_time(out);
        self.uplink.retain(|(due, ..)| *due >= frame);
        let Some(uplink) = self.parent.uplink(frame) else { return UplinkZone::default() };
        let mut zone = UplinkZone { ack_slots: uplink.ack_slots, ..UplinkZone::default() };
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
            let is_for = |got: &Allocation| {
                (got.cid, got.harq, got.bytes()) == (grant.cid, grant.harq, grant.bytes())
            };
            if let Some(index) =
                self.uplink.iter().position(|(due, got, _)| *due == frame && is_for(got))
            {
                zone.bursts.push(out.send(duty, grant, self.uplink.swap_remove(index).2));
            }
        }
        zone
    }

    fn handle_uplink_burst(
        &mut self,
        BurstResult { allocation, outcome, .. }: BurstResult,
        frame: FrameNumber,
    ) {
        // Outside HARQ there is no CRC-16, so the header's own check decides.
        if let Outcome::Decoded(data) = outcome
            && (allocation.harq.is_some()
                || matches!(units(&data, Direction::Uplink).next(), Some((_, Ok(_)))))
        {
            self.uplink.push((frame + self.network.delays.forward, allocation, data));
        }
    }
}

impl Behaviour for Relay {
    fn step(&mut self, duty: &Duty, out: &mut Output) -> Action {
        match (duty.side, duty.direction) {
            (Side::Client, Direction::Downlink) => Action::HearDownlink(self.downlink_plan()),
            (Side::Client, Direction::Uplink) => Action::SendUplink(self.send_up(duty, out)),
            (Side::Server, Direction::Downlink) => Action::SendDownlink(self.send_down(duty, out)),
            (Side::Server, Direction::Uplink) => {
                Action::HearUplink(self.served.of(duty).uplink_plan(out.frame, |_| 0))
            }
        }
    }

    fn handle_report(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output) {
        if duty.side == Side::Client {
            report.control.into_iter().for_each(|control| self.handle_control(control, out.frame));
            report.bursts.into_iter().for_each(|result| self.downlink.handle_burst(result, out));
        } else {
            for (channel, word) in self.served.of(duty).heard(&report.words, out) {
                self.downlink.handle_feedback(channel, word, out.frame);
            }
            report
                .bursts
                .into_iter()
                .for_each(|result| self.handle_uplink_burst(result, out.frame));
        }
    }
}
