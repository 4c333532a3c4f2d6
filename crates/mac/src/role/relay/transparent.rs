//! A transparent relay's downlink: it reads the MR-BS's MAP, and sends the bursts that it is ordered to.

use hoplab_wire::{
    Action, Allocation, BurstResult, DecodedMap, Direction, DownlinkZone, Duty, PacketId,
};

use super::{Relay, RelayDownlink};
use crate::calendar::Calendar;
use crate::output::Output;

/// The bursts that it is to send in the coming frames.
#[derive(Clone, Default)]
pub(super) struct TransparentDownlink(Calendar<Allocation>);

impl RelayDownlink for TransparentDownlink {
    fn handle_zone(
        &mut self,
        relay: &mut Relay,
        map: DecodedMap,
        bursts: Vec<BurstResult>,
        out: &mut Output,
    ) {
        if !relay.entry.is_configured() {
            return;
        }
        relay.server.handle_map(0, &map.schedule, out.frame);
        for &packet in &map.schedule.finished_packets {
            relay.handle_finished(packet, out);
            // The channel is idle now, so a copy with the other AI_SN is older still.
            relay.buffer(packet.direction).free(PacketId { ai_sn: !packet.ai_sn, ..packet }, out);
        }
        let forwarded = map.schedule.r_map.iter().flat_map(|r_map| &r_map.forwarded_bursts);
        for &burst in
            forwarded.filter(|&&burst| relay.is_sender(burst, relay.parent.cell().hop + 1))
        {
            self.0.add(out.frame, out.frame + relay.network.delays.forward, burst);
        }
        for result in bursts {
            relay.buffer(Direction::Downlink).handle_burst(result, false, out);
        }
    }

    fn send(&mut self, relay: &mut Relay, duty: &Duty, out: &mut Output) -> Action {
        let bursts = relay.server.extension.acknowledge(&relay.server.hop, None, out);
        let (mut zone, buffer) =
            (DownlinkZone { bursts, ..DownlinkZone::default() }, relay.buffer(Direction::Downlink));
        for &offered in self.0.at(out.frame) {
            match buffer.fill(offered, duty, out) {
                Some(burst) => zone.bursts.push(burst),
                None => buffer.stand_in(
                    offered,
                    (&mut zone.amplified, &mut zone.dummies),
                    duty.cell.hop,
                    out,
                ),
            }
        }
        let is_empty =
            zone.bursts.is_empty() && zone.amplified.is_empty() && zone.dummies.is_empty();
        if is_empty { Action::Silence } else { Action::SendDownlink(zone) }
    }
}
