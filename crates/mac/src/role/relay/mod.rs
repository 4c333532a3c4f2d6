//! A relay. A non-transparent one sends the MAPs that it is sent, with what it schedules itself. A
//! transparent one follows the MR-BS's, as all its clients do.
//!
//! It has the parts for both ways of scheduling. Each takes only the bursts and words of its own
//! flows, and a part that the network has no use for has no flows.

mod non_transparent;
mod transparent;
mod uplink;

use std::sync::Arc;

use hoplab_wire::{
    Action, Cid, DecodedMap, Direction, DownlinkPlan, Duty, FrameNumber, Mobility, PacketId, Side,
    StationId, ZoneReport,
};

use self::non_transparent::NonTransparentDownlink;
use self::transparent::TransparentDownlink;
use super::StationRole;
use crate::entry::NetworkEntry;
use crate::harq::ACK;
use crate::output::Output;
use crate::schedule::{Forwarder, MapHistory, RelayBuffer, Server};
use crate::scheme::RsReporter;
use crate::{Field, HarqProcessId, Network};

/// What the two kinds of relay do differently: their downlink.
trait RelayDownlink: Clone + Default + Send {
    /// Takes in the parent's MAP.
    fn handle_map(&mut self, relay: &mut Relay, map: &DecodedMap, out: &mut Output);

    fn send(&mut self, relay: &mut Relay, out: &mut Output) -> Action;
}

/// A management message on its way up.
#[derive(Clone)]
struct Waiting {
    due: FrameNumber,
    /// The CID of the grant that is for it.
    cid: Cid,
    data: Vec<u8>,
}

#[derive(Clone)]
struct Relay {
    network: Arc<Network>,
    station: StationId,
    entry: NetworkEntry,
    parent: MapHistory,
    downlink_plan: DownlinkPlan,
    server: Server,
    /// By direction, the packets of the rounds that the MR-BS schedules.
    buffers: [RelayBuffer; 2],
    reporter: RsReporter,
    forwarder: Forwarder,
    messages: Vec<Waiting>,
    /// Counts its polls, in which the flows whose downlink it repairs take turns with their feedback.
    polls: usize,
}

/// The role of a relay of either kind.
pub(super) fn relay_role(network: &Arc<Network>, station: StationId) -> Box<dyn StationRole> {
    let relay = Relay {
        network: network.clone(),
        station,
        entry: NetworkEntry::new(network, station),
        parent: MapHistory::of_parent(network, station),
        downlink_plan: network.relay_downlink_plan(station),
        server: Server::new(network, station),
        buffers: [Direction::Downlink, Direction::Uplink]
            .map(|it| RelayBuffer::new(network, station, it)),
        reporter: RsReporter::new(network, station),
        forwarder: Forwarder::new(network, station),
        messages: Vec::new(),
        polls: 0,
    };
    match network.sites[station.0].is_transparent {
        true => Box::new((relay, TransparentDownlink::default())),
        false => Box::new((relay, NonTransparentDownlink::default())),
    }
}

impl Relay {
    fn buffer(&mut self, direction: Direction) -> &mut RelayBuffer {
        &mut self.buffers[direction as usize]
    }

    /// Takes in that a roaming mobile has this server, unless that concerns only other relays.
    fn handle_server(&mut self, mobile: StationId, server: StationId, out: &mut Output) {
        let is_concerned =
            |end| self.network.place(self.station, Network::basic_cid(end)).is_some();
        let is_news =
            is_concerned(mobile) || is_concerned(server) || self.network.has_active_set(mobile);
        let Some(network) =
            is_news.then(|| self.network.moved(mobile, server)).flatten().map(Arc::new)
        else {
            return;
        };
        self.downlink_plan = network.relay_downlink_plan(self.station);
        self.buffers.iter_mut().for_each(|buffer| buffer.handle_move(&network, mobile, out));
        self.server.handle_move(&network, mobile, out);
        (self.parent.network, self.reporter.network, self.network) =
            (network.clone(), network.clone(), network);
    }

    /// Takes in what the MR-BS has said of roaming mobiles after the last MAP.
    fn handle_contexts(&mut self, out: &mut Output) {
        for (_, message) in std::mem::take(&mut self.entry.mobility) {
            if let Mobility::MsContext { mobile, server, members } = message
                && let Some((mobile, server)) =
                    self.network.roaming_mobile(mobile).zip(self.network.server_with(server))
            {
                self.handle_server(mobile, server, out);
                let members: Vec<_> =
                    members.into_iter().filter_map(|cid| self.network.server_with(cid)).collect();
                self.server.extension.handle_members(mobile, &members);
            }
        }
    }

    /// Takes in the MR-BS's word that it is done with a packet, if that passes here. It gives the
    /// next station on the packet's path.
    fn handle_finished(&mut self, packet: PacketId, out: &mut Output) -> Option<StationId> {
        let next = self.network.next_toward(self.station, packet.channel.cid)?;
        out.hear(HarqProcessId::of(packet), Field::Result, Some(ACK));
        self.buffer(packet.direction).free(packet, out);
        Some(next)
    }
}

impl<D: RelayDownlink> StationRole for (Relay, D) {
    fn step(&mut self, duty: &Duty, out: &mut Output) -> Action {
        let (relay, downlink) = self;
        let is_serving = relay.entry.is_configured();
        match (duty.side, duty.direction) {
            (Side::Client, Direction::Downlink) if !is_serving => {
                Action::ReceiveDownlink(DownlinkPlan::default())
            }
            (Side::Client, Direction::Downlink) => {
                let dedicated_channel = relay.server.extension.downlink_channel(out.frame);
                let plan = DownlinkPlan { dedicated_channel, ..relay.downlink_plan.clone() };
                Action::ReceiveDownlink(plan)
            }
            (Side::Client, Direction::Uplink) => Action::SendUplink(relay.send_up(duty, out)),
            (_, Direction::Downlink) if !is_serving => Action::Silence,
            (_, Direction::Downlink) => downlink.send(relay, out),
            (_, Direction::Uplink) => Action::ReceiveUplink(relay.server.uplink_plan(out)),
        }
    }

    fn handle_report(&mut self, duty: &Duty, report: ZoneReport, out: &mut Output) {
        let (relay, downlink) = self;
        if duty.direction == Direction::Uplink {
            return relay.handle_uplink(duty, report, out);
        }
        report.bursts.iter().for_each(|result| relay.server.downlink.handle_burst(result, out));
        relay.server.extension.handle_downlink(&report, &mut relay.entry, out);
        relay.entry.read_map(report.map.as_ref(), out);
        relay.handle_contexts(out);
        if let Some(map) = report.map {
            relay.parent.insert(out.frame, map.schedule.clone());
            downlink.handle_map(relay, &map, out);
            relay.server.handle_arq(&map.bytes[map.map_bytes..], &relay.forwarder, out);
            for result in report.bursts {
                let may_be_amplified = map.schedule.has_dedicated_pilots;
                relay.buffer(Direction::Downlink).handle_burst(result, may_be_amplified, out);
            }
        }
    }

    fn entry(&mut self) -> Option<&mut NetworkEntry> {
        Some(&mut self.0.entry)
    }

    fn held_packets(&self) -> usize {
        let (Relay { server, buffers, forwarder, .. }, _) = self;
        server.held_packets()
            + forwarder.labels().count()
            + buffers.iter().map(RelayBuffer::held_packets).sum::<usize>()
    }
}
