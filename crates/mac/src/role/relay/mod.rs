//! A relay. A non-transparent one sends the MAPs that it is sent, with what it schedules itself. A
//! transparent one follows the MR-BS's, as all its clients do.

mod ascent;
mod buffer;
mod forwarder;
mod non_transparent;
mod transparent;
mod uplink;

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Action, Allocation, Cid, Direction, DownlinkPlan, Duty, FrameNumber, Overhearing, PacketId,
    Schedule, Side, StationId, UplinkPlan, ZoneReport,
};

use self::ascent::RelayUplink;
pub(crate) use self::ascent::is_busy;
pub(crate) use self::buffer::RelayBuffer;
use super::StationRole;
use crate::entry::NetworkEntry;
use crate::output::Output;
use crate::schedule::{LinkQualities, MapHistory, ServedCells, Server};
use crate::scheme::{Retention, RsReporter};
use crate::{AssistedFeedback, Dummy, Network, Role};

/// What the MR-BS has ordered for one frame of this relay's cells.
#[derive(Clone, Default)]
struct Orders {
    /// By the cell's index.
    schedules: BTreeMap<usize, Schedule>,
    /// The PDUs with the orders of the relays below.
    shipment: Vec<u8>,
    /// The results that are for them too.
    results: Vec<PacketId>,
}

/// A message that is to be sent up in one frame, or not at all.
#[derive(Clone)]
struct Waiting {
    due: FrameNumber,
    cid: Cid,
    data: Vec<u8>,
}

#[derive(Clone)]
pub(crate) struct Relay {
    network: Arc<Network>,
    station: StationId,
    parent: MapHistory,
    served: ServedCells,
    orders: BTreeMap<FrameNumber, Orders>,
    /// If it is transparent, the downlink bursts that it is to send instead, each with its frame.
    sends: Vec<(FrameNumber, Allocation)>,
    /// The bursts that it takes from its parent once it serves.
    downlink_plan: DownlinkPlan,
    downlink: RelayBuffer,
    uplink: RelayBuffer,
    messages: Vec<Waiting>,
    reporter: RsReporter,
    joiner: NetworkEntry,
    qualities: LinkQualities,
    hopwise: Option<RelayUplink>,
}

impl Relay {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        Self {
            network: network.clone(),
            station,
            parent: MapHistory::new(
                network,
                network.parent_cell(station).expect("a relay has a parent"),
            ),
            served: ServedCells::new(network, station),
            orders: BTreeMap::new(),
            sends: Vec::new(),
            downlink_plan: downlink_plan(network, station),
            downlink: RelayBuffer::new(network, station, Direction::Downlink),
            uplink: RelayBuffer::new(network, station, Direction::Uplink),
            messages: Vec::new(),
            reporter: RsReporter::new(network, station),
            joiner: NetworkEntry::new(network, station),
            qualities: LinkQualities::new(network),
            hopwise: RelayUplink::new(network, station),
        }
    }

    fn is_serving(&self) -> bool {
        self.joiner.is_configured()
    }

    fn server(&mut self) -> Option<&mut Server> {
        self.hopwise.as_mut().map(|it| &mut it.server)
    }

    /// The index of the cell of an anchor whose uplink it hears.
    fn anchor_cell(&self, duty: &Duty) -> usize {
        let found = self
            .network
            .cells
            .iter()
            .position(|it| it.server == duty.cell.server && it.is_access());
        found.expect("an anchor has an access cell")
    }

    fn transit(&mut self, direction: Direction) -> &mut RelayBuffer {
        if direction == Direction::Downlink { &mut self.downlink } else { &mut self.uplink }
    }
}

fn downlink_plan(network: &Network, relay: StationId) -> DownlinkPlan {
    let is_behind = |&mobile: &StationId| match network.has_active_set(mobile) {
        true => network.path(mobile).contains(&relay),
        false => network.place(relay, Network::basic_cid(mobile)).is_some(),
    };
    let behind: Vec<_> = network.stations(Role::Mobile).filter(is_behind).collect();
    let lifetime = behind
        .iter()
        .map(|&mobile| network.packet_lifetime(Direction::Downlink, network.depth(mobile)))
        .max();
    DownlinkPlan {
        cids: behind.into_iter().map(Network::basic_cid).collect(),
        keep_frames: lifetime
            .filter(|_| network.features.retention != Retention::None || network.has_per_hop_harq())
            .unwrap_or(0),
        dedicated_channel: None,
        wants_symbols: network.features.dummy == Some(Dummy::Amplify),
        tunnel_hop: network.is_transparent().then(|| network.depth(relay)),
        overhearing: match network.features.assistance {
            Some(AssistedFeedback::Compact) => Overhearing::Always,
            _ => Overhearing::Monitored,
        },
    }
}

impl StationRole for Relay {
    fn step(&mut self, duty: &Duty, out: &mut Output) -> Action {
        match (duty.side, duty.direction) {
            (Side::Client, Direction::Downlink) if !self.is_serving() => {
                Action::ReceiveDownlink(DownlinkPlan::default())
            }
            (Side::Client, Direction::Downlink) => {
                let standing = self.hopwise.as_ref().and_then(RelayUplink::downlink_channel);
                Action::ReceiveDownlink(DownlinkPlan {
                    dedicated_channel: standing,
                    ..self.downlink_plan.clone()
                })
            }
            (Side::Client, Direction::Uplink) => Action::SendUplink(self.send_up(duty, out)),
            (Side::Server, Direction::Downlink) if !self.is_serving() => Action::Silence,
            (Side::Server, Direction::Downlink) if self.network.is_transparent() => {
                self.send_transparently(duty, out)
            }
            (Side::Server, Direction::Downlink) => Action::SendDownlink(self.send_down(duty, out)),
            (Side::Server, Direction::Uplink) => {
                let server = self.hopwise.as_mut().map(|it| &mut it.server);
                Action::ReceiveUplink(self.served.of(duty).uplink_plan_with(server, out.frame))
            }
            (Side::Monitor, _) => {
                let cell = self.anchor_cell(duty);
                let plan =
                    self.server().map(|it| it.listen(cell, None, out.frame, UplinkPlan::default()));
                Action::ReceiveUplink(plan.unwrap_or_default())
            }
        }
    }

    fn handle_report(&mut self, duty: &Duty, mut report: ZoneReport, out: &mut Output) {
        if let Some(ascent) = self.hopwise.as_mut().filter(|_| duty.is_timing_reference()) {
            ascent.handle_zone(&mut report, &mut self.joiner, duty, out);
        }
        match duty.side {
            Side::Monitor => {
                let cell = self.anchor_cell(duty);
                self.server()
                    .into_iter()
                    .for_each(|it| it.handle_zone(cell, None, &mut report, out));
            }
            Side::Server => self.handle_uplink(duty, report, out),
            Side::Client if self.network.is_transparent() => {
                self.handle_common_zone(duty, report, out)
            }
            Side::Client => self.handle_downlink(duty, report, out),
        }
    }

    fn joiner(&mut self) -> Option<&mut NetworkEntry> {
        Some(&mut self.joiner)
    }

    fn held_packets(&self) -> usize {
        self.downlink.held_packets()
            + self.uplink.held_packets()
            + self.hopwise.as_ref().map_or(0, RelayUplink::held_packets)
    }
}
