//! A non-transparent relay's downlink: what it takes from its parent's zone, and what it puts in its own.

use std::collections::BTreeMap;

use hoplab_wire::{
    Action, DecodedMap, Direction, FrameNumber, MacUnit, PacketId, Pdu, RsMapMessage, Schedule,
    mac_units,
};

use super::{Relay, RelayDownlink};
use crate::Network;
use crate::output::Output;
use crate::schedule::ServedCell;

/// What the MR-BS has ordered for one frame of this relay's cells.
#[derive(Clone, Default)]
struct Orders {
    /// By the cell's index.
    schedules: BTreeMap<usize, Schedule>,
    /// The PDUs with the MAPs of the relays below.
    relayed_maps: Vec<u8>,
    /// The finished packets that those relays are to hear of too.
    finished_packets: Vec<PacketId>,
}

/// The orders for the coming frames.
#[derive(Clone, Default)]
pub(super) struct NonTransparentDownlink(BTreeMap<FrameNumber, Orders>);

impl RelayDownlink for NonTransparentDownlink {
    fn handle_map(&mut self, relay: &mut Relay, map: &DecodedMap, out: &mut Output) {
        let (now, due, mut orders) =
            (out.frame, out.frame + relay.network.delays.forward, Orders::default());
        for (bytes, unit) in mac_units(&map.bytes[map.map_bytes..], Direction::Downlink) {
            let Ok(MacUnit::Pdu(pdu)) = unit else { continue };
            if relay.network.has_roaming {
                relay.learn_servers(&pdu, out);
            }
            if relay.network.next_toward(relay.station, pdu.cid).is_some() {
                orders.relayed_maps.extend(bytes);
            } else if let Some(message) =
                pdu.message().filter(|_| pdu.cid == Network::basic_cid(relay.station))
            {
                let parse = |ServedCell { map, .. }: &ServedCell| {
                    let ordered = RsMapMessage::parse(message, now, map.cell()).ok()?;
                    (ordered.frame == due).then_some((map.index, ordered.schedule))
                };
                orders.schedules.extend(relay.server.cells.iter().find_map(parse));
            }
        }
        for &packet in &map.schedule.finished_packets {
            if relay
                .handle_finished(packet, out)
                .is_some_and(|next| Network::basic_cid(next) != packet.channel.cid)
            {
                orders.finished_packets.push(packet);
            }
        }
        self.0.retain(|frame, _| (now..due).contains(frame));
        self.0.insert(due, orders);
        for packet in
            relay.parent.read_bitmap(|cid| relay.network.place(relay.station, cid).is_some(), out)
        {
            relay.forwarder.handle_ack(packet, out);
            relay.buffer(Direction::Uplink).handle_ack(packet, out);
        }
    }

    fn send(&mut self, relay: &mut Relay, out: &mut Output) -> Action {
        self.0.retain(|&frame, _| frame >= out.frame);
        let (orders, map) = (self.0.entry(out.frame).or_default(), &mut relay.server.cell(out).map);
        let mut schedule = orders.schedules.remove(&map.index).unwrap_or_default();
        let mut relayed_maps = Vec::new();
        if !map.cell().is_access() {
            relayed_maps = std::mem::take(&mut orders.relayed_maps);
            schedule.finished_packets = std::mem::take(&mut orders.finished_packets);
        }
        map.open(schedule, relayed_maps.len());
        // Only an MR-BS with another flowgraph can order more than fits.
        if !map.add(|_| ()) {
            relayed_maps.clear();
            map.open(Schedule::default(), 0);
        }
        let is_ordered = !map.schedule().downlink.is_empty();
        relay.server.complete_map(None, out);
        if is_ordered {
            let buffer = &mut relay.buffers[Direction::Downlink as usize];
            buffer.fill_map(&mut relay.server.cell(out).map, out);
        }
        relay.server.send_map(&relayed_maps, out)
    }
}

impl Relay {
    /// Learns where roaming mobiles are from the grants in an RS_Access-MAP, whichever relay that is for.
    /// Each poll thus repeats it at no cost, to every relay that could take the mobile's bursts.
    fn learn_servers(&mut self, pdu: &Pdu, out: &mut Output) {
        let Some((server, message)) = self.network.server_with(pdu.cid).zip(pdu.message()) else {
            return;
        };
        let cell = &self.network.cells[self.network.access_cell(server)];
        let Ok(RsMapMessage { schedule, .. }) = RsMapMessage::parse(message, out.frame, cell)
        else {
            return;
        };
        for grant in schedule.uplink.split_grants().0 {
            if let Some(mobile) = self.network.roaming_mobile(grant.cid) {
                self.handle_server(mobile, server, out);
            }
        }
    }
}
