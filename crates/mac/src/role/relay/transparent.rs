//! A transparent relay's downlink: it reads the MR-BS's MAP, and sends the bursts that it is ordered to.

use hoplab_wire::{Action, Allocation, DecodedMap, Direction, PacketId};

use super::{Relay, RelayDownlink};
use crate::calendar::Calendar;
use crate::output::Output;

/// The bursts that it is to send in the coming frames.
#[derive(Clone, Default)]
pub(super) struct TransparentDownlink(Calendar<Allocation>);

impl RelayDownlink for TransparentDownlink {
    fn handle_map(&mut self, relay: &mut Relay, map: &DecodedMap, out: &mut Output) {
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
    }

    fn send(&mut self, relay: &mut Relay, out: &mut Output) -> Action {
        relay.server.extension.acknowledge(&relay.server.hop, None, out);
        for &offered in self.0.at(out.frame) {
            relay.buffer(Direction::Downlink).fill_or_stand_in(offered, out);
        }
        if out.zone.is_empty() { Action::Silence } else { out.close_downlink(Vec::new()) }
    }
}
