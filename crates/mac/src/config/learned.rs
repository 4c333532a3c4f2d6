//! The network as a roaming mobile knows it: its own flows, and what it has heard.
//!
//! Its MAC runs on such a [`Network`], which has one cell and none of the flowgraph's relays. So it
//! does the same whether its flowgraph names them or not.

use hoplab_wire::{Cell, Cid, Direction, NetworkProfile, StationId};

use crate::{Delays, FlowId, Network, Timing};

/// The values of [`NetworkProfile::timing`].
const TIMINGS: [Option<Timing>; 4] =
    [None, Some(Timing::Synchronous), Some(Timing::Partial), Some(Timing::Asynchronous)];

/// What a DSA-REQ has said of one of a mobile's flows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AssignedFlow {
    pub(crate) id: FlowId,
    pub(crate) transport: Cid,
    pub(crate) block_bytes: Option<u16>,
}

/// The CIDs that the MR-BS has given a roaming mobile.
#[derive(Clone, Debug, Default)]
pub(crate) struct Assigned {
    pub(crate) basic: Option<Cid>,
    pub(crate) flows: Vec<AssignedFlow>,
}

/// What takes the place of all that would follow from the rest of a flowgraph.
#[derive(Clone, Debug)]
pub(super) struct Learned {
    pub(super) mobile: StationId,
    pub(super) profile: NetworkProfile,
    pub(super) assigned: Assigned,
}

impl Learned {
    pub(super) fn flow(&self, id: FlowId) -> Option<&AssignedFlow> {
        self.assigned.flows.iter().find(|flow| flow.id == id)
    }
}

impl Network {
    /// What the second DCD of each cell says of this network.
    pub(crate) fn profile(&self) -> NetworkProfile {
        let (delays, hops) = (self.delays, self.cells.last().map_or(1, |cell| cell.hop));
        let lifetime = |direction| {
            let frames = self.packet_lifetime(direction, hops) + self.refusal_frames();
            u16::try_from(frames).unwrap_or(u16::MAX)
        };
        NetworkProfile {
            layout: self.layout(),
            is_transparent: self.is_transparent(),
            is_distributed: self.is_distributed(),
            ends_uplink_harq: self.has_per_hop_harq(),
            has_bitmaps: self.features.has_bitmaps,
            has_active_sets: self.features.has_active_sets,
            timing: TIMINGS.iter().position(|&it| it == self.harq.timing).unwrap_or(0) as u8,
            channels: self.harq.timed_channels,
            max_transmissions: self.harq.max_transmissions as u8,
            uplink_advance: delays.uplink_advance as u8,
            ack_delay: delays.ack as u8,
            uplink_ack_delay: delays.uplink_ack as u8,
            poll_frames: self.poll_period() as u8,
            exchange_frames: self.exchange_frames() as u16,
            lifetimes: [Direction::Downlink, Direction::Uplink].map(lifetime),
        }
    }

    /// The network of a mobile with this flowgraph that has heard a profile, and follows a cell.
    ///
    /// A mobile with an active set has slots of its own in each cell, which follow from all the
    /// network's flows. So it alone keeps its whole flowgraph, and must have the network's.
    pub(crate) fn as_heard(
        &self,
        mobile: StationId,
        profile: NetworkProfile,
        cell: Cell,
        assigned: Assigned,
    ) -> Self {
        let mut network = match profile.has_active_sets && self.has_active_set(mobile) {
            true => self.with_server(mobile, cell.server),
            false => self.in_cell(mobile, &profile, cell),
        };
        network.delays = Delays {
            uplink_advance: profile.uplink_advance.into(),
            ack: profile.ack_delay.into(),
            uplink_ack: profile.uplink_ack_delay.into(),
            is_transparent: profile.is_transparent,
            ..self.delays
        };
        network.learned = Some(Learned { mobile, profile, assigned });
        network
    }

    fn in_cell(&self, mobile: StationId, profile: &NetworkProfile, cell: Cell) -> Self {
        let (mut network, server) = (self.clone(), cell.server);
        network.routes.iter_mut().for_each(Vec::clear);
        (network.routes[mobile.0], network.groups[mobile.0]) =
            (vec![0], vec![vec![server], vec![mobile]]);
        (network.cells, network.sites[mobile.0].parents) = (vec![cell], vec![server]);
        network.report_codes.clear();
        let Self { features, harq, .. } = &mut network;
        (features.is_distributed, features.has_bitmaps) =
            (profile.is_distributed, profile.has_bitmaps);
        features.has_dedicated_channels = profile.ends_uplink_harq && !profile.is_distributed;
        (features.has_active_sets, features.assistance) = (false, None);
        (harq.timing, harq.timed_channels) =
            (TIMINGS[usize::from(profile.timing)], profile.channels);
        harq.max_transmissions = profile.max_transmissions.into();
        network
    }

    pub(crate) fn heard_profile(&self) -> Option<NetworkProfile> {
        self.learned.as_ref().map(|learned| learned.profile)
    }

    /// Whether a station of this network must have the same flowgraph as the MR-BS.
    pub(crate) fn must_agree(&self) -> bool {
        self.learned.as_ref().is_none_or(|Learned { mobile, profile, .. }| {
            let has_uplink = self.flow(Self::basic_cid(*mobile), Direction::Uplink).is_some();
            profile.has_active_sets && profile.is_distributed && has_uplink
        })
    }

    /// The basic CID that a station has on the air. Events name it by [`Self::basic_cid`].
    pub(crate) fn air_cid(&self, station: StationId) -> Cid {
        let learned = self.learned.as_ref().filter(|learned| learned.mobile == station);
        learned.and_then(|learned| learned.assigned.basic).unwrap_or(Self::basic_cid(station))
    }

    /// The CID of a flow's PDUs.
    pub(crate) fn transport_cid(&self, id: FlowId) -> Cid {
        let assigned = self.learned.as_ref().and_then(|learned| learned.flow(id));
        assigned.map_or(id.transport_cid(), |flow| flow.transport)
    }

    /// The flow that has this transport CID.
    pub(crate) fn flow_on(&self, cid: Cid) -> Option<FlowId> {
        match &self.learned {
            Some(learned) => Some(learned.assigned.flows.iter().find(|it| it.transport == cid)?.id),
            None => FlowId::of_transport_cid(cid).filter(|id| id.0 < self.flows.len()),
        }
    }

    /// The size of a flow's ARQ blocks.
    pub(crate) fn block_bytes(&self, id: FlowId) -> usize {
        let assigned = self.learned.as_ref().and_then(|learned| learned.flow(id)?.block_bytes);
        assigned.map_or_else(|| self.flows[id.0].block_bytes(), usize::from)
    }
}
