//! The configuration that all stations share: who serves whom, in which cell, and by what rules.

use hoplab_fec::{Mcs, Profile};
use hoplab_wire::{
    Cell, Cid, Codebook, Direction, Duty, FrameLayout, MapCodings, PacketId, Side, StationId,
};

use super::flow::BurstFormat;
use super::learned::Learned;
use crate::flow::FlowName;
use crate::harq::Transmitter;
use crate::scheme::{Retention, SchemeFeatures};
use crate::{
    Adaptation, AssistedFeedback, Delays, Dummy, Flow, FlowId, HarqSettings, Revision,
    SchedulingMode, Site,
};

/// The longest path that the frame is laid out for.
pub const MAX_HOPS: u32 = 7;

/// What a station is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The MR-BS, which schedules every hop.
    Base,
    /// A half-duplex relay.
    Relay,
    /// A plain 802.16e mobile.
    Mobile,
}

/// A tree of stations with its flows.
#[derive(Clone, Debug)]
pub struct Network {
    /// The stations, indexed by [`StationId`].
    pub sites: Vec<Site>,
    /// As [`crate::CellPlan`] made them.
    pub cells: Vec<Cell>,
    /// The flows, indexed by [`FlowId`].
    pub flows: Vec<Flow>,
    /// The rules of HARQ.
    pub harq: HarqSettings,
    /// Whole frames between cause and effect.
    pub delays: Delays,
    /// The version of the air interface.
    pub revision: Revision,
    /// A checksum of the settings that stations must agree on. Each DCD carries it in its BS ID.
    pub checksum: u32,
    /// What the scheme asks for.
    pub features: SchemeFeatures,
    /// The relays that send HARQ RS Reports, each with the code that the MR-BS gives it.
    pub(crate) report_codes: Vec<(StationId, u8)>,
    /// Whether any mobile roams.
    pub has_roaming: bool,
    /// At a roaming mobile, what it has heard.
    pub(super) learned: Option<Learned>,
    /// For each station, the cell of each hop to it.
    pub(super) routes: Vec<Vec<usize>>,
    /// For each station, those at each depth of the way to it: the MR-BS first, and itself last.
    pub(super) groups: Vec<Vec<Vec<StationId>>>,
    /// For each station, its downlink flows and its uplink flows.
    flows_of: Vec<[Vec<FlowId>; 2]>,
}

impl Network {
    /// A network without delays. Its delays, codings, sizes and checksum may be set afterwards.
    pub fn new(
        sites: Vec<Site>,
        mut cells: Vec<Cell>,
        flows: Vec<Flow>,
        harq: HarqSettings,
        revision: Revision,
    ) -> Self {
        let mut features = harq.scheme.features(&harq);
        // A bitmap is part of its sender's MAP, which a transparent relay does not have.
        features.has_bitmaps &= cells[0].transparent.is_none();
        let has_relays = cells.len() > 1;
        features.has_dedicated_channels &= has_relays;
        if harq.scheduling_mode == SchedulingMode::Distributed
            || harq.timing.is_some() && !has_relays
        {
            features = features.distributed();
        }
        for cell in &mut cells {
            cell.may_amplify = cell.hop > 1
                && cell.transparent.is_none()
                && features.dummy == Some(Dummy::Amplify);
        }
        let mut flows_of = vec![[Vec::new(), Vec::new()]; sites.len()];
        for (index, flow) in flows.iter().enumerate() {
            flows_of[flow.mobile.0][flow.direction as usize].push(FlowId(index));
        }
        let groups_of = |station| {
            let above = |group: &Vec<StationId>| Some(sites[group[0].0].parents.clone());
            let upward = std::iter::successors(Some(vec![StationId(station)]), |group| {
                above(group).filter(|parents| !parents.is_empty())
            });
            let mut groups: Vec<_> = upward.collect();
            groups.reverse();
            groups
        };
        let groups = (0..sites.len()).map(groups_of).collect();
        let (delays, report_codes, routes) = Default::default();
        let mut network = Self {
            has_roaming: sites.iter().any(|site| site.roaming.is_some()),
            learned: None,
            sites,
            cells,
            flows,
            harq,
            delays,
            revision,
            checksum: 0,
            features,
            report_codes,
            routes,
            groups,
            flows_of,
        };
        let route = |station| {
            let sites = network.path(StationId(station)).into_iter().map(|id| &network.sites[id.0]);
            sites
                .filter_map(|site| network.cells.iter().position(|it| site.is_client_of(it)))
                .collect()
        };
        network.routes = (0..network.sites.len()).map(route).collect();
        if network.has_feedback(AssistedFeedback::Encoded) {
            network.features.codebook = Codebook::HopCyclic;
        }
        network.report_codes = network.choose_report_codes();
        network.reserve_persistent_slots();
        network
    }

    /// The same stations, rules and delays with other cells and flows.
    pub fn with(&self, cells: Vec<Cell>, flows: Vec<Flow>) -> Self {
        let network = Self::new(self.sites.clone(), cells, flows, self.harq.clone(), self.revision);
        Self { delays: self.delays, ..network }
    }

    /// The codings of its MAPs. Without a relay zone, that of the relays is the mobiles'.
    pub fn map_codings(&self) -> MapCodings {
        let relay_cell = self.cells.iter().find(|cell| !cell.is_access()).unwrap_or(&self.cells[0]);
        MapCodings { access: self.cells[0].map_profile, relay: relay_cell.map_profile }
    }

    /// Gives every cell the coding of its kind.
    pub fn set_map_codings(&mut self, MapCodings { access, relay }: MapCodings) {
        for cell in &mut self.cells {
            let has_relay_zone = !cell.is_access() && cell.transparent.is_none();
            cell.map_profile = if has_relay_zone { relay } else { access };
        }
    }

    /// How its frame is divided into zones.
    pub fn layout(&self) -> FrameLayout {
        let mut layout = FrameLayout { symbols: [[0; 3]; 2] };
        for Cell { downlink, uplink, .. } in &self.cells {
            layout.symbols[0][uplink.kind as usize] = downlink.symbols;
            layout.symbols[1][uplink.kind as usize] = uplink.symbols;
        }
        self.cells[0].transparent.map_or(layout, |frame| frame.layout)
    }

    /// The same stations and cells with just one flow, for a dry run.
    pub fn with_only(&self, flow: Flow) -> Self {
        let mut flows_of = vec![[Vec::new(), Vec::new()]; self.sites.len()];
        flows_of[flow.mobile.0][flow.direction as usize].push(FlowId(0));
        Self { flows: vec![flow], flows_of, ..self.clone() }
    }

    /// The network that a flowgraph with just one of its flows would make. Nothing is set aside in it
    /// for the others.
    pub fn without_others(&self, flow: Flow) -> Self {
        let mut network = self.with_only(flow);
        network.report_codes = network.choose_report_codes();
        network.reserve_persistent_slots();
        network
    }

    /// Each relay gets a code that no relay zone uses for ranging, if any may have to report.
    fn choose_report_codes(&self) -> Vec<(StationId, u8)> {
        let is_reported = |flow: &Flow| {
            self.most_hops(flow.mobile) > 1
                && (flow.direction == Direction::Uplink || self.features.queue_packets.is_some())
        };
        if !self.features.has_rs_reports || !self.flows.iter().any(is_reported) {
            return Vec::new();
        }
        let is_free = |code: &u8| {
            let mut cells = self.cells.iter().filter(|cell| !cell.is_access());
            !cells.any(|cell| (cell.initial_codes().start..=cell.periodic_code()).contains(code))
        };
        self.stations(Role::Relay).zip((0..=u8::MAX).rev().filter(is_free)).collect()
    }

    /// Whether any relay may have to send a HARQ RS Report.
    pub fn has_rs_reports(&self) -> bool {
        !self.report_codes.is_empty()
    }

    pub(crate) fn code_owner(&self, code: u8) -> Option<StationId> {
        self.report_codes.iter().find(|it| it.1 == code).map(|it| it.0)
    }

    pub(crate) fn report_code(&self, relay: StationId) -> Option<u8> {
        self.report_codes.iter().find(|it| it.0 == relay).map(|it| it.1)
    }

    /// The most packets of a flow in one relay, if it has relays and they have a limit.
    pub(crate) fn queue_packets(&self, flow: &Flow) -> Option<u8> {
        self.features.queue_packets.filter(|_| self.depth(flow.mobile) > 1)
    }

    /// The MR-BS.
    pub fn base(&self) -> StationId {
        self.stations(Role::Base).next().expect("a network has an MR-BS")
    }

    /// The stations of one role.
    pub fn stations(&self, role: Role) -> impl Iterator<Item = StationId> {
        (0..self.sites.len()).map(StationId).filter(move |id| self.sites[id.0].role == role)
    }

    /// The CID by which MAPs and events name a station.
    pub fn basic_cid(station: StationId) -> Cid {
        Cid(station.0 as u16 + 1)
    }

    /// The station with this basic CID.
    #[inline]
    pub fn station(&self, cid: Cid) -> Option<StationId> {
        usize::from(cid.0).checked_sub(1).filter(|&index| index < self.sites.len()).map(StationId)
    }

    /// The stations at each depth from the MR-BS to this one. Hop k ends at element k. Only
    /// transparent relays and active sets come in groups of more than one.
    pub fn groups(&self, station: StationId) -> &[Vec<StationId>] {
        &self.groups[station.0]
    }

    /// Those that a station sends to, in one direction of the way between the MR-BS and a mobile.
    pub fn receivers(&self, from: StationId, mobile: StationId, way: Direction) -> Vec<StationId> {
        let (groups, depth) = (self.groups(mobile), self.depth(from) as usize);
        let (next, [start, end]) = match way {
            Direction::Downlink => (depth + 1, [self.base(), mobile]),
            Direction::Uplink => (depth.wrapping_sub(1), [mobile, self.base()]),
        };
        let direct = (from == start && self.is_assisted(mobile)).then_some(end);
        groups.get(next).into_iter().flatten().copied().chain(direct).collect()
    }

    /// The stations that a flow's packets pass, from the MR-BS on. Of an active set only the anchor
    /// serves the downlink.
    pub fn carriers(&self, flow: &Flow) -> Vec<StationId> {
        let is_anchored = flow.direction == Direction::Downlink && self.has_active_set(flow.mobile);
        if is_anchored { self.path(flow.mobile) } else { self.groups(flow.mobile).concat() }
    }

    /// The station whose preamble and MAPs a client follows.
    pub fn announcer(&self, station: StationId) -> Option<StationId> {
        self.parent_cell(station).map(|cell| self.cells[cell].map_sender())
    }

    /// The first of each of the groups on the way to a station.
    pub fn path(&self, station: StationId) -> Vec<StationId> {
        self.groups(station).iter().map(|group| group[0]).collect()
    }

    /// The place of `member` in its group on the way to the station with this CID, if it is on it.
    pub(crate) fn place(&self, member: StationId, cid: Cid) -> Option<u8> {
        let group = self.groups(self.station(cid)?).get(self.depth(member) as usize)?;
        group.iter().position(|&id| id == member).map(|place| place as u8)
    }

    /// Whether its relays are transparent.
    pub fn is_transparent(&self) -> bool {
        self.cells[0].transparent.is_some()
    }

    /// Whether the MR-BS and a mobile exchange bursts directly, while a relay overhears them.
    pub fn is_assisted(&self, mobile: StationId) -> bool {
        self.features.assistance.is_some() && self.depth(mobile) > 1
    }

    /// Whether a relay sends only what the source has sent in vain.
    pub fn has_assistance(&self) -> bool {
        self.features.assistance.is_some()
    }

    /// Hops from the MR-BS.
    pub fn depth(&self, station: StationId) -> u32 {
        self.route(station).len() as u32
    }

    /// The flows to or from the mobile with this basic CID.
    #[inline]
    pub fn flows_of(&self, cid: Cid, direction: Direction) -> &[FlowId] {
        self.station(cid).map_or(&[], |mobile| &self.flows_of[mobile.0][direction as usize])
    }

    /// The first of those flows, which stands for all of them in HARQ.
    pub fn flow(&self, cid: Cid, direction: Direction) -> Option<FlowId> {
        self.flows_of(cid, direction).first().copied()
    }

    /// The flow that an event names by its mobile, and by its `flow` field if it has one.
    pub fn named_flow(&self, cid: Cid, direction: Direction, flow: Option<u16>) -> Option<FlowId> {
        let mut own = self.flows_of(cid, direction).iter().copied();
        own.find(|id| flow.is_none_or(|flow| id.0 == usize::from(flow)))
    }

    /// The flow whose HARQ channels a flow uses.
    pub(crate) fn first_beside(&self, FlowId(index): FlowId) -> FlowId {
        self.flows_of[self.flows[index].mobile.0][self.flows[index].direction as usize][0]
    }

    /// The first flow of each mobile in each direction.
    pub(crate) fn harq_flows(&self) -> impl Iterator<Item = &Flow> {
        let is_first = |&(index, _): &(usize, _)| self.first_beside(FlowId(index)).0 == index;
        self.flows.iter().enumerate().filter(is_first).map(|(_, flow)| flow)
    }

    /// How events name a flow.
    pub(crate) fn flow_name(&self, id: FlowId) -> FlowName {
        let (cid, direction) =
            (Self::basic_cid(self.flows[id.0].mobile), self.flows[id.0].direction);
        let flow = (self.flows_of(cid, direction).len() > 1).then_some(id.0 as u16);
        let (basic, transport) = (self.air_cid(self.flows[id.0].mobile), self.transport_cid(id));
        FlowName { id, direction, cid, flow, basic, transport }
    }

    /// The zones in which a station is busy, earliest first.
    pub fn duties(&self, station: StationId) -> Vec<Duty> {
        let served = self.cells.iter().filter(|cell| cell.server == station);
        let sides = (served.map(|cell| (cell, Side::Server)))
            .chain(self.parent_cell(station).map(|index| (&self.cells[index], Side::Client)));
        let mut duties: Vec<_> = sides
            .flat_map(|(cell, side)| {
                [Direction::Downlink, Direction::Uplink].map(|direction| Duty {
                    cell: cell.clone(),
                    side,
                    direction,
                })
            })
            .collect();
        // One downlink zone carries all of a transparent cell's bursts, to mobiles and to relays.
        duties.retain(|duty| {
            let sends_down = duty.side == Side::Server && duty.sends();
            !(sends_down && self.is_transparent() && !duty.cell.is_access())
        });
        duties.extend(self.monitor_duties(station));
        duties.sort_by_key(|duty| duty.zone().start);
        duties
    }

    /// The index of the cell in which a station is a client.
    pub(crate) fn parent_cell(&self, station: StationId) -> Option<usize> {
        self.route(station).last().copied()
    }

    /// Whether the new packets of two flows always take the same room.
    pub fn books_alike(&self, a: usize, b: usize) -> bool {
        let [a, b] = [a, b].map(|index| &self.flows[index]);
        let room = |it: &Flow| {
            (self.parent_cell(it.mobile), it.direction, it.profile, it.slots, it.adaptation)
        };
        room(a) == room(b)
            && a.service.feedback == b.service.feedback
            && a.needs_assistance == b.needs_assistance
            && a.adaptation == Adaptation::None
    }

    /// The index of the cell of each hop to a station.
    pub fn route(&self, station: StationId) -> &[usize] {
        &self.routes[station.0]
    }

    /// The child of `server` on the way to the station with this CID, if the way leads past it.
    /// Of a group it is the first.
    pub(crate) fn next_toward(&self, server: StationId, cid: Cid) -> Option<StationId> {
        let from_server = self.groups(self.station(cid)?).get(self.depth(server) as usize..)?;
        let [own, next, ..] = from_server else { return None };
        own.contains(&server).then_some(next[0])
    }

    /// What frees a relay's copy of a packet in the MR-BS's rounds.
    pub(crate) fn retention(&self, packet: PacketId) -> Retention {
        match self.assistance(packet.channel.cid, packet.direction) {
            // The relay hears the mobile's ACK itself.
            Some(AssistedFeedback::Encoded | AssistedFeedback::Compact) => {
                Retention::UntilDelivered
            }
            _ if self.has_per_hop_harq_on(packet.direction) => Retention::None,
            _ => self.features.retention,
        }
    }

    /// The words on a cell's ACK channels. Mobiles know only ACK and NAK.
    pub(crate) fn codebook(&self, cell: &Cell) -> Codebook {
        if cell.is_access() { Codebook::Ack } else { self.features.codebook }
    }

    /// The CID in a station's first bandwidth request: that of an uplink flow, or else its basic one.
    pub(crate) fn request_cid(&self, mobile: StationId) -> Cid {
        let flow = self.flow(Self::basic_cid(mobile), Direction::Uplink);
        flow.map_or(self.air_cid(mobile), |id| self.transport_cid(id))
    }

    /// The burst for an uplink message outside HARQ. It is as robust as the MR-BS's own MAP, and
    /// one of a single slot, which codes poorly, is always repeated.
    pub(crate) fn message_format(&self, bytes: usize) -> BurstFormat {
        let control = self.cells[0].map_profile;
        let repetition =
            control.repetition().max(if bytes <= Mcs::Qpsk12.bytes_per_slot() { 2 } else { 1 });
        BurstFormat::holding(
            Profile::new(control.code(), Mcs::Qpsk12, repetition).expect("QPSK may be repeated"),
            bytes,
        )
    }

    /// The stations that a station serves.
    pub(crate) fn children(&self, server: StationId) -> impl Iterator<Item = StationId> {
        self.clients().filter(move |id| self.sites[id.0].parents.contains(&server))
    }

    /// Every station but the MR-BS.
    pub(crate) fn clients(&self) -> impl Iterator<Item = StationId> {
        (0..self.sites.len()).map(StationId).filter(|id| self.sites[id.0].parent().is_some())
    }

    /// The flows of one direction that may cross a cell, one for each mobile.
    pub(crate) fn flows_in(&self, cell: usize, way: Direction) -> impl Iterator<Item = &Flow> {
        self.harq_flows().filter(move |flow| flow.direction == way && self.may_cross(flow, cell))
    }

    /// Whether a station may be on a flow's path.
    pub(crate) fn sends(&self, station: StationId, flow: &Flow) -> bool {
        self.may_carry(station, flow.mobile)
    }

    /// The cell in which a station is a client.
    pub(crate) fn cell_of(&self, client: StationId) -> &Cell {
        &self.cells[self.parent_index(client)]
    }

    /// The index of the cell of a station that is known to be a client.
    pub(crate) fn parent_index(&self, client: StationId) -> usize {
        self.parent_cell(client).expect("a client has a parent")
    }

    /// The HARQ channels of a station's basic CID in one direction.
    pub(crate) fn transmitter<X>(&self, direction: Direction, id: StationId) -> Transmitter<X> {
        let flow = self.flow(Self::basic_cid(id), direction);
        let is_timed = flow.is_some_and(|flow| self.timing(&self.flows[flow.0]).is_some());
        let channels = if is_timed { self.harq.timed_channels } else { self.harq.channels };
        Transmitter::new(direction, self.air_cid(id), channels, self.harq.max_transmissions)
    }

    /// The index of the cell of a duty. A roaming mobile may have left that for its only one.
    pub(crate) fn cell_index(&self, cell: &Cell) -> usize {
        let is_it = |own: &Cell| (own.server, own.uplink) == (cell.server, cell.uplink);
        self.cells.iter().position(is_it).unwrap_or(0)
    }
}
