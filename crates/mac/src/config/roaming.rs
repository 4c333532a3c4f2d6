//! Where roaming mobiles may be, and where a station believes that they are.
//!
//! Each station has a [`Network`] of its own, and replaces it when it learns that a mobile has moved.
//! Two stations may therefore disagree for a while. So all that they must agree on, such as the size
//! of a poll or the slots that a cell keeps, follows from where a mobile *may* be. Only routes
//! follow from where it is.

use hoplab_wire::{Cell, Cid, Direction, MacAddress, Preamble, StationId};
use xxhash_rust::xxh3::xxh3_64;

use crate::{Flow, Network, Role};

/// What the flowgraph says of a roaming mobile.
#[derive(Clone, Debug)]
pub struct Roaming {
    /// The address by which it enters.
    pub address: MacAddress,
    /// The server that it looks for first.
    pub first: Option<StationId>,
    /// The servers whose cells have room for it.
    pub servers: Vec<StationId>,
    /// Whether those were given as its parents. All of them then stay in its active set.
    pub is_listed: bool,
}

impl Roaming {
    /// The address of the mobile with this name. Its own flowgraph may list it in another place than
    /// the network's does.
    pub fn address_of(name: &str) -> MacAddress {
        let [a, b, c, d, e, ..] = xxh3_64(name.to_lowercase().as_bytes()).to_le_bytes();
        [6, a, b, c, d, e]
    }
}

impl Network {
    /// Whether a station picks and changes its server.
    pub fn is_roaming(&self, station: StationId) -> bool {
        self.has_roaming && self.sites[station.0].roaming.is_some()
    }

    /// The stations that do.
    pub fn roaming_mobiles(&self) -> impl Iterator<Item = StationId> {
        let sites = if self.has_roaming { self.sites.len() } else { 0 };
        (0..sites).map(StationId).filter(|&id| self.is_roaming(id))
    }

    /// The same network with a roaming mobile at another server.
    pub fn with_server(&self, mobile: StationId, server: StationId) -> Self {
        let mut network = self.clone();
        network.sites[mobile.0].parents = vec![server];
        network.routes[mobile.0] = [self.route(server), &[self.access_cell(server)]].concat();
        network.groups[mobile.0] = [self.groups(server), &[vec![mobile]]].concat();
        network
    }

    /// The same, if the mobile roams, may be served there, and is not there yet.
    pub fn moved(&self, mobile: StationId, server: StationId) -> Option<Self> {
        let site = &self.sites[mobile.0];
        let is_move =
            self.is_roaming(mobile) && site.servers().contains(&server) && site.parents != [server];
        is_move.then(|| self.with_server(mobile, server))
    }

    /// The same network with a roaming mobile held at one server.
    pub fn with_fixed(&self, mobile: StationId, server: StationId) -> Self {
        let mut network = self.with_server(mobile, server);
        let roaming = network.sites[mobile.0].roaming.iter_mut();
        roaming.for_each(|it| (it.first, it.servers) = (Some(server), vec![server]));
        network
    }

    /// The same network with a roaming mobile's packets passing several servers. Those at another
    /// depth than the first are left out.
    pub fn with_active_set(&self, mobile: StationId, servers: &[StationId]) -> Self {
        let mut network = self.with_fixed(mobile, servers[0]);
        for &member in servers[1..].iter().filter(|&&it| self.depth(it) == self.depth(servers[0])) {
            for (group, id) in network.groups[mobile.0].iter_mut().zip(self.path(member)) {
                group.extend((!group.contains(&id)).then_some(id));
                group.sort_unstable();
            }
        }
        network
    }

    /// The index of the cell in which a station serves mobiles.
    pub fn access_cell(&self, server: StationId) -> usize {
        let is_it = |cell: &Cell| cell.server == server && cell.is_access();
        self.cells.iter().position(is_it).expect("every server has an access cell")
    }

    /// The most hops that may lie between the MR-BS and a station.
    pub fn most_hops(&self, station: StationId) -> u32 {
        let roaming = self.sites[station.0].roaming.as_ref();
        let deepest =
            roaming.and_then(|it| it.servers.iter().map(|&server| self.depth(server)).max());
        deepest.map_or(self.depth(station), |depth| depth + 1)
    }

    /// Whether a station may lie on the way to a mobile, or is that mobile.
    pub fn may_carry(&self, station: StationId, mobile: StationId) -> bool {
        let depth = self.depth(station) as usize;
        let leads_to =
            |end: &StationId| self.groups(*end).get(depth).is_some_and(|it| it.contains(&station));
        leads_to(&mobile)
            || self.is_roaming(mobile) && self.sites[mobile.0].servers().iter().any(leads_to)
    }

    /// The stations that a flow's packets may pass.
    pub fn possible_carriers(&self, flow: &Flow) -> Vec<StationId> {
        if !self.is_roaming(flow.mobile) {
            return self.carriers(flow);
        }
        (0..self.sites.len()).map(StationId).filter(|&id| self.may_carry(id, flow.mobile)).collect()
    }

    /// Whether the bursts of a roaming mobile's flow may pass from one station to another.
    pub fn may_send(&self, flow: &Flow, [from, to]: [StationId; 2]) -> bool {
        let (upper, lower) =
            if flow.direction == Direction::Downlink { (from, to) } else { (to, from) };
        let is_direct =
            lower == flow.mobile && upper == self.base() && self.features.assistance.is_some();
        is_direct
            || self.sites[lower.0].servers().contains(&upper) && self.may_carry(lower, flow.mobile)
    }

    /// Whether a station may be a client of a cell.
    pub(crate) fn may_enter(&self, station: StationId, cell: &Cell) -> bool {
        match &self.sites[station.0].roaming {
            Some(roaming) => cell.is_access() && roaming.servers.contains(&cell.server),
            None => self.sites[station.0].is_client_of(cell),
        }
    }

    /// Whether a flow may cross the cell with this index.
    pub(crate) fn may_cross(&self, flow: &Flow, cell: usize) -> bool {
        let Some(roaming) = &self.sites[flow.mobile.0].roaming else {
            return self.route(flow.mobile).contains(&cell);
        };
        self.may_enter(flow.mobile, &self.cells[cell])
            || roaming.servers.iter().any(|&server| self.route(server).contains(&cell))
    }

    /// Whether a roaming mobile may read a cell's MAPs. All access cells under transparent relays
    /// have the same.
    pub(crate) fn has_visitors(&self, cell: &Cell) -> bool {
        let is_shared = self.is_transparent() && cell.is_access();
        self.roaming_mobiles().any(|mobile| is_shared || self.may_enter(mobile, cell))
    }

    /// The roaming mobile with this basic CID.
    pub(crate) fn roaming_mobile(&self, cid: Cid) -> Option<StationId> {
        self.station(cid).filter(|&id| self.is_roaming(id))
    }

    /// The MR-BS or the relay that sends a preamble.
    pub fn server_of(&self, preamble: Preamble) -> Option<StationId> {
        self.cells.iter().find(|cell| cell.preamble == preamble).map(Cell::map_sender)
    }

    /// The MR-BS or the relay with this basic CID.
    pub fn server_with(&self, cid: Cid) -> Option<StationId> {
        self.station(cid).filter(|id| self.sites[id.0].role != Role::Mobile)
    }
}
