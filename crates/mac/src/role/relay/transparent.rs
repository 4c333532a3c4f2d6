//! A transparent relay's downlink: it reads the MR-BS's MAP, and sends the bursts that it is ordered to.

use hoplab_wire::{
    Action, Allocation, AmplifiedBurst, Direction, DownlinkZone, Duty, PacketId, Slots, ZoneReport,
};

use super::Relay;
use crate::output::Output;
use crate::scheme::ACK;
use crate::{Dummy, Field, HarqProcessId};

/// What goes in the slots of a packet that a relay lacks.
pub(crate) enum StandIn {
    Amplified(AmplifiedBurst),
    Pilots(Slots),
    Silence,
}

impl Relay {
    pub(crate) fn handle_common_zone(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output) {
        self.joiner.handle_control(report.map.as_ref(), &duty.cell, out);
        let Some(control) = report.map else { return };
        self.parent.insert(out.frame, control.schedule.clone());
        if !self.is_serving() {
            return;
        }
        self.served.insert_all(out.frame, &control.schedule);
        self.server().into_iter().for_each(|it| it.handle_map(0, &control.schedule, out.frame));
        for &packet in &control.schedule.finished_packets {
            if self.network.place(self.station, packet.channel.cid).is_some() {
                out.hear(HarqProcessId::of(packet), duty.cell.hop, Field::Result, Some(ACK));
                // The channel is idle now, so a copy with the other AI_SN is older still.
                for ai_sn in [false, true] {
                    self.transit(packet.direction).free(PacketId { ai_sn, ..packet }, out);
                }
            }
        }
        let (now, due) = (out.frame, out.frame + self.network.delays.forward);
        self.sends.retain(|(at, _)| (now..due).contains(at));
        for &send in control.schedule.r_map.iter().flat_map(|orders| &orders.forwarded_bursts) {
            if self.is_sender(send, duty.cell.hop + 1) {
                self.sends.push((due, send));
            }
        }
        for result in report.bursts {
            self.downlink.handle_burst(result, false, out);
        }
    }

    /// Whether a tunnel's burst is this relay's to send, given the hop that it would send on.
    pub(crate) fn is_sender(&self, burst: Allocation, hop: u32) -> bool {
        burst.cid.tunnel().is_some_and(|tunnel| {
            let place = self.network.place(self.station, tunnel.cid);
            tunnel.hop == hop && place.is_some_and(|member| tunnel.senders.has(member))
        })
    }

    pub(crate) fn send_transparently(&mut self, duty: &Duty, out: &mut Output) -> Action {
        let due: Vec<_> = self.sends.extract_if(.., |(at, _)| *at == out.frame).collect();
        let bursts = self.server().map_or_else(Vec::new, |it| it.downlink_channels(None, out));
        let mut zone = DownlinkZone { bursts, ..DownlinkZone::default() };
        for (_, send) in due {
            match self.downlink.fill(send, &duty.cell, out) {
                Some((_, data)) => zone.bursts.push(out.send(duty, send, data)),
                None => match self.stand_in(send, Direction::Downlink, duty.cell.hop, out) {
                    StandIn::Amplified(burst) => zone.amplified.push(burst),
                    StandIn::Pilots(slots) => zone.dummies.push(slots),
                    StandIn::Silence => {}
                },
            }
        }
        let is_empty =
            zone.bursts.is_empty() && zone.amplified.is_empty() && zone.dummies.is_empty();
        if is_empty { Action::Silence } else { Action::SendDownlink(zone) }
    }

    /// Chooses a dummy where no MAP can be changed: in a transparent zone, and on every uplink.
    pub(crate) fn stand_in(
        &mut self,
        offered: Allocation,
        direction: Direction,
        hop: u32,
        out: &mut Output,
    ) -> StandIn {
        let Some(dummy) = self.network.features.dummy else { return StandIn::Silence };
        let amplifies = dummy == Dummy::Amplify && self.network.is_transparent();
        let transit = self.transit(direction);
        if let Some(burst) = amplifies.then(|| transit.amplify(offered, out.frame)).flatten() {
            transit.note_dummy(offered, Dummy::Amplify, hop, out);
            return StandIn::Amplified(burst);
        }
        // Beside another relay's burst, bare pilots would show a channel that the data lack.
        let is_alone = offered.cid.tunnel().is_none_or(|tunnel| tunnel.senders.iter().count() < 2);
        if is_alone && transit.note_dummy(offered, Dummy::Pilots, hop, out) {
            return StandIn::Pilots(offered.slots);
        }
        StandIn::Silence
    }
}
