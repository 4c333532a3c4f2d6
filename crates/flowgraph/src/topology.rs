//! The `[[station]]` and `[[link]]` lists, and the checks that they form a tree.

use std::path::Path;

use hoplab_mac::{MAX_HOPS, Relays, Roaming, Role, Site};
use hoplab_wire::{RelaySet, StationId};

use crate::error::{Origin, Result, suggest};
use crate::keys::Changed;
use crate::keys::link::{self, LINK};
use crate::keys::phy::PhyKeys;
use crate::keys::station::{STATION, StationKeys};
use crate::keys::world::{Placement, WORLD, WorldKeys};
use crate::model::find_station;
use crate::series::SeriesReader;
use crate::table::{Table, Value};
use crate::{Link, Station, World, roaming, world};

/// Tunnels and dedicated channels name a station in 8 bits.
pub(crate) const MAX_STATIONS: usize = 250;
/// Each that sends a preamble needs one of the 32 IDcells.
const MAX_SERVERS: usize = 32;
const MAX_LINKS: usize = 2000;
const MAX_ACTIVE_SET: usize = 3;
/// A cold start searches six and a half subcarriers each way.
const MAX_OFFSET_HZ: f64 = 70e3;

#[derive(Default)]
pub(crate) struct Topology {
    pub(crate) stations: Vec<Station>,
    pub(crate) sites: Vec<Site>,
    pub(crate) links: Vec<Link>,
    pub(crate) radio_origins: Vec<Origin>,
    pub(crate) world: Option<World>,
    /// Reads the rows of links and routes.
    pub(crate) series: SeriesReader,
    /// The width of the signal, over which given paths are scaled.
    pub(crate) band_hz: f64,
}

impl Topology {
    pub(crate) fn read(
        root: &Table,
        phy: &PhyKeys,
        folder: &Path,
        changed: &mut Changed,
    ) -> Result<Self> {
        let tables = STATION.tables(root, 1..=MAX_STATIONS)?;
        let radio_origins = tables.iter().map(|table| table.origin_of("radio").clone()).collect();
        let (series, band_hz) = (SeriesReader::new(folder), phy.band_hz());
        let mut topology = Self { radio_origins, series, band_hz, ..Self::default() };
        let mut placements = Vec::new();
        for (index, &table) in tables.iter().enumerate() {
            let keys = STATION.read((index, table), StationKeys::default(), &topology, changed)?;
            placements.push(topology.add_station(keys, table)?);
        }
        let Some(base) = topology.sites.iter().position(|site| site.role == Role::Base) else {
            return tables[0].origin.refuse("no station has role = \"bs\"");
        };
        for (index, table) in tables.iter().enumerate() {
            let Site { role, roaming, .. } = &topology.sites[index];
            topology.sites[index].parents = match table.get("parent") {
                None if roaming.is_some() => vec![StationId(base)],
                _ => topology.read_parents(table, *role)?,
            };
        }
        if root.get("world").is_some() {
            let keys =
                WORLD.read((0, &WORLD.table(root)?), WorldKeys::default(), &topology, changed)?;
            topology.world = Some(World::new(keys, phy, &topology, placements, &tables)?);
        }
        topology.read_links(root, changed)?;
        world::check_distances(&topology, &tables)?;
        roaming::find_servers(&mut topology, &tables)?;
        for (index, table) in tables.iter().enumerate() {
            topology.check_path(StationId(index), table)?;
            topology.check_transparency(StationId(index), StationId(base), table)?;
            topology.check_group(StationId(index), table)?;
            let offset_hz = (topology.stations[index].clock_ppm
                - topology.stations[base].clock_ppm)
                * phy.carrier_hz()
                / 1e6;
            let most_hz = phy.clock_divider.true_hz(MAX_OFFSET_HZ);
            if offset_hz.abs() > most_hz {
                let cause = format!(
                    "this clock is {:.0} kHz from the MR-BS's at the carrier; a receiver finds at most {} kHz",
                    offset_hz.abs() / 1e3,
                    most_hz / 1e3
                );
                return table.origin_of("clock_ppm").refuse(cause);
            }
        }
        Ok(topology)
    }

    pub(crate) fn name(&self, station: StationId) -> &str {
        &self.stations[station.0].name
    }

    /// The hops from the MR-BS. Parents that form a loop give one for each station.
    pub(crate) fn depth(&self, station: StationId) -> usize {
        let parent = |id: &StationId| self.sites[id.0].parent();
        std::iter::successors(parent(&station), parent).take(self.sites.len()).count()
    }

    /// The station that a value names.
    pub(crate) fn find(&self, value: &Value) -> Result<StationId> {
        let name = value.text()?;
        find_station(&self.stations, name).ok_or_else(|| {
            let known: Vec<_> = self.stations.iter().map(|station| station.name.as_str()).collect();
            value.origin.error(format!("no station is named {name:?}; {}", suggest(name, &known)))
        })
    }

    fn add_station(&mut self, keys: StationKeys, table: &Table) -> Result<Placement> {
        let StationKeys { station, role, is_transparent, is_roaming, preamble, placement } = keys;
        if is_roaming && role != Role::Mobile {
            return table
                .origin_of("roaming")
                .refuse("only a mobile can roam; relays keep their `parent`");
        }
        if find_station(&self.stations, &station.name).is_some() {
            return table
                .origin_of("name")
                .refuse(format!("two stations are named {:?}", station.name));
        }
        if role == Role::Base && self.sites.iter().any(|site| site.role == Role::Base) {
            return table.origin_of("role").refuse("only one station can have role = \"bs\"");
        }
        let servers = self.sites.iter().filter(|site| site.role != Role::Mobile).count();
        if role != Role::Mobile && servers == MAX_SERVERS {
            let cause = format!("a flowgraph has at most {} relays", MAX_SERVERS - 1);
            return table.origin_of("role").refuse(cause);
        }
        if is_transparent && role != Role::Relay {
            return table.origin_of("transparent").refuse("only a relay can be transparent");
        }
        if let Some(value) = table.get("preamble") {
            if role == Role::Mobile {
                return value.refuse("is for the MR-BS and relays; a mobile sends none");
            } else if is_transparent {
                return value.refuse("is not for a transparent relay, which sends none");
            } else if let Some(other) = self.sites.iter().position(|site| site.preamble == preamble)
            {
                return value.refuse(format!("is already that of {:?}", self.stations[other].name));
            }
        }
        let roaming = is_roaming.then(|| Roaming {
            address: Roaming::address_of(&station.name),
            first: None,
            servers: Vec::new(),
            is_listed: false,
        });
        self.stations.push(station);
        self.sites.push(Site {
            role,
            roaming,
            parents: Vec::new(),
            is_transparent,
            preamble,
            neighbours: Vec::new(),
        });
        Ok(placement)
    }

    fn read_parents(&self, table: &Table, role: Role) -> Result<Vec<StationId>> {
        if role == Role::Base {
            let refuse =
                |value: &Value| value.refuse("is for relays and mobiles; the MR-BS has none");
            return table.read("parent", refuse).map(Option::unwrap_or_default);
        }
        let written = table.require("parent")?;
        if !(1..=RelaySet::MAX).contains(&written.items().len()) {
            return written.refuse(format!(
                "must name one station, or a group of up to {} relays",
                RelaySet::MAX
            ));
        }
        let mut parents = Vec::new();
        for value in written.items() {
            let (parent, is_group) = (self.find(value)?, written.items().len() > 1);
            let (site, name) = (&self.sites[parent.0], self.name(parent));
            if site.role == Role::Mobile {
                return value
                    .refuse(format!("must be the MR-BS or a relay, and {name:?} is a mobile"));
            } else if is_group && site.role == Role::Base {
                return value.refuse(format!("may list only relays, and {name:?} is none; it can join the active set of a mobile with roaming = true"));
            } else if is_group && !site.is_transparent && role != Role::Mobile {
                return value.refuse(format!(
                    "may list only transparent relays unless it is a mobile's, and {name:?} is none"
                ));
            } else if !site.is_transparent && parents.len() == MAX_ACTIVE_SET {
                return value.refuse(format!(
                    "may list at most {MAX_ACTIVE_SET} non-transparent relays, one for each segment"
                ));
            } else if parents.contains(&parent) {
                return value.refuse(format!("lists {name:?} twice"));
            }
            parents.push(parent);
        }
        // The first of an active set is its anchor.
        if self.sites[parents[0].0].is_transparent {
            parents.sort();
        }
        Ok(parents)
    }

    /// The links that are listed, and in a world one for every other pair.
    fn read_links(&mut self, root: &Table, changed: &mut Changed) -> Result<()> {
        let least = usize::from(self.world.is_none());
        for (index, table) in LINK.tables(root, least..=MAX_LINKS)?.into_iter().enumerate() {
            let link = LINK.read((index, table), link::defaults(), self, changed)?;
            let link = match &self.world {
                Some(world) => world.listed_link(self, link, table)?,
                None => link,
            };
            self.add_link(link, table)?;
        }
        let Some(world) = &self.world else { return Ok(()) };
        let count = self.sites.len();
        let pairs = (0..count).flat_map(|a| (a + 1..count).map(move |b| [a, b].map(StationId)));
        let open = pairs.filter(|[a, b]| !self.sites[a.0].neighbours.contains(b));
        for link in open.map(|between| world.implied_link(self, between)).collect::<Vec<_>>() {
            // Mobiles never hear each other, and the sites are copied for every dry run.
            if link.between.iter().any(|end| self.sites[end.0].role != Role::Mobile) {
                self.join(link.between);
            }
            self.links.push(link);
        }
        Ok(())
    }

    pub(crate) fn join(&mut self, [a, b]: [StationId; 2]) {
        self.sites[a.0].neighbours.push(b);
        self.sites[b.0].neighbours.push(a);
    }

    fn add_link(&mut self, link: Link, table: &Table) -> Result<()> {
        let [a, b] = link.between;
        if self.sites[a.0].neighbours.contains(&b) {
            return table.origin_of("between").refuse(format!(
                "{:?} and {:?} already have a link",
                self.name(a),
                self.name(b)
            ));
        }
        self.join(link.between);
        self.links.push(link);
        Ok(())
    }

    fn check_path(&self, station: StationId, table: &Table) -> Result<()> {
        let (site, origin, name) =
            (&self.sites[station.0], table.origin_of("parent"), self.name(station));
        let hops = self.depth(station);
        if hops == self.sites.len() {
            origin
                .refuse(format!("the parents of {name:?} form a loop that never reaches the MR-BS"))
        } else if hops > MAX_HOPS as usize {
            origin.refuse(format!("{name:?} is {hops} hops from the MR-BS; the most is {MAX_HOPS}"))
        } else if let Some(&parent) = site.parents.iter().find(|it| !site.neighbours.contains(it)) {
            origin.refuse(format!(
                "{name:?} cannot hear its parent; add a [[link]] with between = [{:?}, {name:?}]",
                self.name(parent)
            ))
        } else {
            Ok(())
        }
    }

    /// Under transparent relays all stations share the MR-BS's frame.
    fn check_transparency(&self, station: StationId, base: StationId, table: &Table) -> Result<()> {
        let Some(transparent) = self.sites.iter().position(|site| site.is_transparent) else {
            return Ok(());
        };
        let (site, name) = (&self.sites[station.0], self.name(station));
        if site.role == Role::Relay && !site.is_transparent {
            table.origin_of("transparent").refuse(format!(
                "{:?} is transparent and {name:?} is not, and one frame cannot hold both kinds; set `transparent` alike on all relays",
                self.stations[transparent].name
            ))
        } else if station != base && !site.neighbours.contains(&base) {
            table.origin_of("parent").refuse(format!(
                "{name:?} must hear the MR-BS's MAPs, since transparent relays send none; add a [[link]] with between = [{:?}, {name:?}]",
                self.name(base)
            ))
        } else {
            Ok(())
        }
    }

    fn check_group(&self, station: StationId, table: &Table) -> Result<()> {
        let apart =
            |pair: &&[StationId]| self.sites[pair[0].0].parents != self.sites[pair[1].0].parents;
        self.sites[station.0].parents.windows(2).find(apart).map_or(Ok(()), |pair| {
            table.origin_of("parent").refuse(format!(
                "{:?} and {:?} are one group, so they need the same `parent`",
                self.name(pair[0]),
                self.name(pair[1])
            ))
        })
    }

    /// The most demanding kind of its relays, if it has any.
    pub(crate) fn relays(&self) -> Option<Relays> {
        let is_transparent =
            self.sites.iter().find(|site| site.role == Role::Relay)?.is_transparent;
        Some(match (is_transparent, self.sites.iter().any(|site| site.parents.len() > 1)) {
            (true, true) => Relays::Groups,
            (true, false) => Relays::Transparent,
            (false, true) => Relays::ActiveSet,
            (false, false) => Relays::NonTransparent,
        })
    }
}
