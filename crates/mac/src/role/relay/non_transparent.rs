//! A non-transparent relay's downlink: what it takes from its parent's zone, and what it puts in its own.

use hoplab_wire::{
    DecodedMap, Direction, DownlinkZone, Duty, FrameNumber, MacUnit, RsMapMessage, Schedule,
    ZoneReport, mac_units,
};

use super::{Orders, Relay};
use crate::output::Output;
use crate::schedule::Page;
use crate::scheme::{ACK, Retention};
use crate::{Dummy, Field, HarqProcessId, Network};

impl Relay {
    pub(crate) fn handle_downlink(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output) {
        self.joiner.handle_control(report.map.as_ref(), &duty.cell, out);
        let Some(control) = report.map else { return };
        let may_be_amplified = control.schedule.has_dedicated_pilots;
        let mut orders = self.read_orders(&control, out.frame);
        for &packet in &control.schedule.finished_packets {
            let Some(next) = self.network.next_toward(self.station, packet.channel.cid) else {
                continue;
            };
            out.hear(HarqProcessId::of(packet), duty.cell.hop, Field::Result, Some(ACK));
            self.transit(packet.direction).free(packet, out);
            orders
                .results
                .extend((Network::basic_cid(next) != packet.channel.cid).then_some(packet));
        }
        let (now, due) = (out.frame, out.frame + self.network.delays.forward);
        self.orders.retain(|at, _| (now..due).contains(at));
        self.orders.insert(due, orders);

        self.parent.insert(now, control.schedule);
        let is_own = |cid| self.network.place(self.station, cid).is_some();
        for packet in self.parent.read_bitmap(is_own, out) {
            if let Some(ascent) = &mut self.hopwise {
                ascent.handle_ack(packet, out);
            } else if self.network.features.retention == Retention::UntilPassed {
                self.uplink.free(packet, out);
            }
        }
        for result in report.bursts {
            self.downlink.handle_burst(result, may_be_amplified, out);
        }
    }

    fn read_orders(&self, control: &DecodedMap, frame: FrameNumber) -> Orders {
        let (due, mut orders) = (frame + self.network.delays.forward, Orders::default());
        for (bytes, unit) in mac_units(&control.bytes[control.map_bytes..], Direction::Downlink) {
            let Ok(MacUnit::Pdu(pdu)) = unit else { continue };
            if self.network.next_toward(self.station, pdu.cid).is_some() {
                orders.shipment.extend(bytes);
            } else if let Some(message) =
                pdu.message().filter(|_| pdu.cid == Network::basic_cid(self.station))
            {
                orders.schedules.extend(self.served.iter().find_map(|maps| {
                    let map = RsMapMessage::parse(message, frame, maps.cell()).ok();
                    map.filter(|map| map.frame == due).map(|map| (maps.index, map.schedule))
                }));
            }
        }
        orders
    }

    pub(crate) fn send_down(&mut self, duty: &Duty, out: &mut Output) -> DownlinkZone {
        let (cell, maps, orders) =
            (&duty.cell, self.served.of(duty), self.orders.entry(out.frame).or_default());
        let mut schedule = orders.schedules.remove(&maps.index).unwrap_or_default();
        let mut shipment = Vec::new();
        if !cell.is_access() {
            shipment = std::mem::take(&mut orders.shipment);
            schedule.finished_packets = std::mem::take(&mut orders.results);
        }
        if self.hopwise.is_none() {
            maps.write_bitmap(&mut schedule, out);
        }
        // Only an MR-BS with another flowgraph can order more than fits.
        if !self.network.fits(cell, &schedule, shipment.len()) {
            (schedule, shipment) = Default::default();
        }
        for &packet in &schedule.finished_packets {
            out.say(HarqProcessId::of(packet), cell.hop, Field::Result, ACK);
        }
        let mut zone = self.fill_slots(&mut schedule, shipment.len(), duty, out);
        if let Some(ascent) = &mut self.hopwise {
            let maps = self.served.of(duty);
            let page = Page::new(&self.network, maps.index, &mut schedule, shipment.len());
            zone.bursts.extend(ascent.server.fill(page, maps, None, duty, out));
        }
        zone.map_burst = self.network.control(cell, &schedule, out.frame);
        zone.map_burst.extend(shipment);
        self.served.of(duty).insert(out.frame, schedule.into());
        self.orders.retain(|&at, _| at >= out.frame);
        zone
    }

    /// Finds a packet or a dummy for each burst, and makes the schedule say what is sent.
    fn fill_slots(
        &mut self,
        schedule: &mut Schedule,
        shipped_bytes: usize,
        duty: &Duty,
        out: &mut Output,
    ) -> DownlinkZone {
        let (mut zone, mut lacking) = (DownlinkZone::default(), Vec::new());
        for (index, allocation) in schedule.downlink.iter_mut().enumerate() {
            match (self.downlink.fill(*allocation, &duty.cell, out), self.network.features.dummy) {
                (Some((named, data)), _) => {
                    *allocation = named;
                    zone.bursts.push(out.send(duty, named, data));
                }
                (None, Some(_)) => lacking.push((index, *allocation)),
                // The IE names nobody, so that the station below stays silent.
                (None, None) => *allocation = allocation.unaddressed(),
            }
        }
        // From the back, so that skipping one does not move the others.
        for (index, offered) in lacking.into_iter().rev() {
            let (mut changed, mut amplified) = (schedule.clone(), None);
            let wanted = match self.network.features.dummy {
                Some(Dummy::Skip) => {
                    changed.skipped.insert(0, changed.downlink.remove(index));
                    Dummy::Skip
                }
                _ => {
                    amplified = self.downlink.amplify(offered, out.frame);
                    let Some(burst) = &amplified else {
                        self.downlink.note_dummy(offered, Dummy::Pilots, duty.cell.hop, out);
                        continue;
                    };
                    (changed.downlink[index], changed.has_dedicated_pilots) =
                        (burst.allocation, true);
                    Dummy::Amplify
                }
            };
            let fits = self.network.fits(&duty.cell, &changed, shipped_bytes);
            if fits {
                *schedule = changed;
                zone.amplified.extend(amplified);
            }
            self.downlink.note_dummy(
                offered,
                if fits { wanted } else { Dummy::Pilots },
                duty.cell.hop,
                out,
            );
        }
        zone
    }
}
