//! Gives each cell its preamble and its share of a zone, by colouring the graph of who hears whom.

use std::ops::Range;

use hoplab_fec::Profile;
use hoplab_wire::{
    Cell, Direction, Fft, FrameLayout, Preamble, StationId, SubchannelGroups, TransparentFrame,
    ZoneKind,
};

use crate::{Roaming, Role};

/// There are three segments, and a zone is split at most three ways.
const COLOURS: u8 = 3;
/// Bounds the search on a large graph that has no colouring.
const MAX_ATTEMPTS: u32 = 100_000;

/// A station's place in the tree.
#[derive(Clone, Debug)]
pub struct Site {
    /// What it is.
    pub role: Role,
    /// The station that serves it, a group of transparent relays in the flowgraph's order, or an
    /// active set with its anchor first. Only the MR-BS has none.
    pub parents: Vec<StationId>,
    /// Whether it is a relay that sends no preamble and no MAP.
    pub is_transparent: bool,
    /// Its preamble, if that is not left to the plan.
    pub preamble: Option<Preamble>,
    /// The stations that it hears, and that hear it.
    pub neighbours: Vec<StationId>,
    /// Set for a mobile that picks and changes its server. Its one parent is then the server that
    /// it is believed to have now.
    pub roaming: Option<Roaming>,
}

impl Site {
    /// Its first parent. All of a group have the same parents, so this one stands for the way up.
    pub fn parent(&self) -> Option<StationId> {
        self.parents.first().copied()
    }

    pub(crate) fn depth(sites: &[Self], station: StationId) -> u32 {
        std::iter::successors(sites[station.0].parent(), |id| sites[id.0].parent()).count() as u32
    }

    /// Whether it sends and receives its bursts in a cell.
    pub fn is_client_of(&self, cell: &Cell) -> bool {
        self.follows(cell) && (cell.transparent.is_some() || self.parent() == Some(cell.server))
    }

    /// The stations that serve it, or all that may if it roams.
    pub fn servers(&self) -> &[StationId] {
        self.roaming.as_ref().map_or(&self.parents, |roaming| &roaming.servers)
    }

    /// Whether it reads a cell's MAPs, as a client or as a guest.
    pub fn follows(&self, cell: &Cell) -> bool {
        self.parents.contains(&cell.server) && cell.is_access() == (self.role == Role::Mobile)
    }
}

/// Why the stations cannot share the frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CellError {
    /// No three segments keep the cells apart.
    #[error(
        "stations that one mobile hears need different segments, and there are only three; remove a link, or leave `preamble` out"
    )]
    Segments,
    /// No three shares keep the cells apart.
    #[error("more than three cells that hear each other would share a relay zone; remove a link")]
    Shares,
}

/// What the cells are made from.
#[derive(Clone, Copy, Debug)]
pub struct CellPlan<'a> {
    /// A tree with at most 32 stations that are not mobiles, since IDcells must differ.
    pub sites: &'a [Site],
    /// The FFT size.
    pub fft: Fft,
    /// The coding of MAPs for mobiles.
    pub access_map: Profile,
    /// The coding of MAPs for relays.
    pub relay_map: Profile,
    /// As in [`Cell`].
    pub uplink_advance: u32,
}

impl CellPlan<'_> {
    /// The cells, shallowest first, in the fixed layout and with even shares. The first is the
    /// MR-BS's access cell.
    pub fn cells(&self) -> Result<Vec<Cell>, CellError> {
        let mut cells = self.whole_cells();
        if self.sites.iter().any(|site| site.is_transparent) {
            self.overlay(&mut cells);
            return Ok(cells);
        }
        let clashes = self.clashes(&cells);
        let preambles = self.preambles(&cells, &clashes)?;
        let in_relay_zone = |a: usize, b: usize| !cells[a].is_access() && clashes[a].contains(&b);
        let (ways, shares) = (2..=COLOURS)
            .find_map(|ways| Some((ways, colour(&vec![None; cells.len()], ways, &in_relay_zone)?)))
            .ok_or(CellError::Shares)?;
        for (index, cell) in cells.iter_mut().enumerate() {
            cell.preamble = preambles[cell.server.0].expect("every server was given one");
            if !clashes[index].is_empty() {
                let (share, ways) = if cell.is_access() {
                    (cell.preamble.segment(), COLOURS)
                } else {
                    (shares[index], ways)
                };
                cell.groups = SubchannelGroups::new(self.fft, part(6, share, ways));
                cell.subchannels = part(self.fft.uplink_subchannels(), share, ways);
            }
        }
        Ok(cells)
    }

    /// For each cell, those whose subcarriers it must keep off. Transparent cells share by their MAP.
    pub fn clashes(&self, cells: &[Cell]) -> Vec<Vec<usize>> {
        let of_cell = |cell: &Cell| {
            let clashes =
                |&other: &usize| cell.transparent.is_none() && self.clash(cell, &cells[other]);
            (0..cells.len()).filter(clashes).collect()
        };
        cells.iter().map(of_cell).collect()
    }

    fn whole_cells(&self) -> Vec<Cell> {
        let depth = |id| Site::depth(self.sites, id);
        let mut servers: Vec<_> = (0..self.sites.len())
            .map(StationId)
            .filter(|id| self.sites[id.0].role != Role::Mobile)
            .collect();
        servers.sort_by_key(|&id| depth(id));
        let layout = FrameLayout::new(servers.last().map_or(0, |&id| depth(id)));
        let cell = |server, tier, control| Cell {
            server,
            hop: depth(server) + 1,
            fft: self.fft,
            preamble: Preamble::new(0).expect("the table starts at 0"),
            downlink: layout.zone(Direction::Downlink, tier).expect("the layout suits the depth"),
            uplink: layout.zone(Direction::Uplink, tier).expect("the layout suits the depth"),
            groups: SubchannelGroups::new(self.fft, 0..6),
            subchannels: 0..self.fft.uplink_subchannels(),
            map_profile: control,
            uplink_advance: self.uplink_advance,
            may_amplify: false,
            transparent: None,
            reserve: Default::default(),
        };
        let mut cells = Vec::new();
        for server in servers {
            cells.push(cell(server, ZoneKind::Access, self.access_map));
            if self
                .sites
                .iter()
                .any(|site| site.role == Role::Relay && site.parents.contains(&server))
            {
                cells.push(cell(server, ZoneKind::of_relay_hop(depth(server) + 1), self.relay_map));
            }
        }
        cells
    }

    /// Puts all the cells under the MR-BS's preamble and MAPs.
    fn overlay(&self, cells: &mut [Cell]) {
        let (base, relays) = (cells[0].server, cells.last().map_or(0, |cell| cell.hop - 1));
        let preamble = self.sites[base.0].preamble.unwrap_or(cells[0].preamble);
        for cell in cells {
            let is_peer = |&id: &usize| {
                self.sites[id].role == Role::Relay
                    && Site::depth(self.sites, StationId(id)) + 1 == cell.hop
            };
            // Steps of three ticks keep up to eight relays apart, all well inside the prefix.
            let cyclic_delay = (3 * (0..cell.server.0).filter(is_peer).count() % 8) as u8;
            let overlay =
                TransparentFrame { base, layout: FrameLayout::transparent(relays), cyclic_delay };
            (cell.transparent, cell.downlink) = (Some(overlay), overlay.downlink());
            (cell.preamble, cell.map_profile) = (preamble, self.access_map);
        }
    }

    /// Whether two cells use one zone, and a client of one hears the server of the other.
    fn clash(&self, a: &Cell, b: &Cell) -> bool {
        let disturbs = |own: &Cell, other: &Cell| {
            self.sites
                .iter()
                .any(|site| site.follows(own) && site.neighbours.contains(&other.server))
        };
        a.server != b.server && a.downlink == b.downlink && (disturbs(a, b) || disturbs(b, a))
    }

    /// A preamble for each station that sends one.
    fn preambles(
        &self,
        cells: &[Cell],
        clashes: &[Vec<usize>],
    ) -> Result<Vec<Option<Preamble>>, CellError> {
        let servers: Vec<_> = (0..cells.len()).filter(|&index| cells[index].is_access()).collect();
        let site = |server: usize| &self.sites[cells[servers[server]].server.0];
        let must_differ = |a: usize, b: usize| clashes[servers[a]].contains(&servers[b]);
        let neighbours = |a, b: usize| {
            must_differ(a, b) || site(a).neighbours.contains(&cells[servers[b]].server)
        };
        let heard_together = |a, b| {
            neighbours(a, b) || site(a).neighbours.iter().any(|id| site(b).neighbours.contains(id))
        };

        let fixed: Vec<_> =
            (0..servers.len()).map(|at| site(at).preamble.map(Preamble::segment)).collect();
        let segments = (colour(&fixed, COLOURS, &heard_together))
            .or_else(|| colour(&fixed, COLOURS, &neighbours))
            .or_else(|| colour(&fixed, COLOURS, &must_differ))
            .ok_or(CellError::Segments)?;

        let mut preambles: Vec<_> = self.sites.iter().map(|site| site.preamble).collect();
        for (&index, segment) in servers.iter().zip(segments) {
            let is_free = |new: &Preamble| {
                preambles.iter().flatten().all(|old| old.id_cell() != new.id_cell())
            };
            let free = Preamble::all().filter(|it| it.segment() == segment).find(is_free);
            let own = &mut preambles[cells[index].server.0];
            *own = own.or(free);
        }
        Ok(preambles)
    }
}

/// One of `ways` nearly equal parts of `0..count`, the larger ones first.
fn part(count: u8, index: u8, ways: u8) -> Range<u8> {
    (count * index).div_ceil(ways)..(count * (index + 1)).div_ceil(ways)
}

/// The first colouring in which the pairs that `differ` do, found by backtracking.
fn colour(
    fixed: &[Option<u8>],
    colours: u8,
    differ: &dyn Fn(usize, usize) -> bool,
) -> Option<Vec<u8>> {
    let mut chosen: Vec<u8> = Vec::new();
    let mut from = 0;
    for _ in 0..MAX_ATTEMPTS {
        let node = chosen.len();
        let Some(fixed) = fixed.get(node) else { return Some(chosen) };
        let suits = |colour: &u8| {
            fixed.is_none_or(|fixed| fixed == *colour)
                && (0..node).all(|other| chosen[other] != *colour || !differ(node, other))
        };
        match (from..colours).find(suits) {
            Some(colour) => {
                chosen.push(colour);
                from = 0;
            }
            None => from = chosen.pop()? + 1,
        }
    }
    None
}
