//! `[world]`: stations with places, whose links follow from those.

mod budget;
mod doubts;
mod power;

use hoplab_channel::{Antenna, Course, Geometry, PathLoss, Profile, Route, Terrain};
use hoplab_mac::Role;
use hoplab_wire::{Direction, StationId};

use self::budget::Band;
pub use self::budget::Installation;
pub use self::power::{shared_power_db, subchannels_in_use};
use crate::error::Result;
use crate::keys::phy::PhyKeys;
use crate::keys::world::{Placement, WorldKeys};
use crate::table::Table;
use crate::topology::Topology;
use crate::{Flowgraph, Link};

/// The longest link that the file device delays.
const MAX_DISTANCE_M: f64 = 100e3;
/// The keys with which a `[[link]]` takes nothing from the world.
const REPLACING_KEYS: [&str; 3] = ["snr_db", "snr_trace", "impulse_response"];

/// The ground on which the stations stand.
#[derive(Clone, Debug, PartialEq)]
pub struct World {
    /// Each station's place and radio.
    pub installations: Vec<Installation>,
    pub(crate) keys: WorldKeys,
    band: Band,
}

impl World {
    /// `placements` and `tables` are those of the topology's stations.
    pub(crate) fn new(
        keys: WorldKeys,
        phy: &PhyKeys,
        topology: &Topology,
        placements: Vec<Placement>,
        tables: &[&Table],
    ) -> Result<Self> {
        let install = |(index, placement): (usize, Placement)| {
            Installation::new(placement, topology.sites[index].role).ok_or_else(|| {
                let name = topology.name(StationId(index));
                let cause = format!("in a [world], {name:?} needs a `position_m` or a `route`");
                tables[index].origin.error(cause)
            })
        };
        let installations =
            placements.into_iter().enumerate().map(install).collect::<Result<_>>()?;
        Ok(Self { installations, keys, band: Band::new(phy) })
    }

    /// The median SNR that a mobile with the default radio has from a server, at a place and time 0.
    pub fn coverage_db(&self, server: StationId, [x, y]: [f64; 2]) -> f64 {
        let (server, mobile) = (&self.installations[server.0], Installation::usual(Role::Mobile));
        let [server_x, server_y] = server.antenna.route.position_m(0.0);
        let heights_m = [server.antenna.height_m, mobile.antenna.height_m];
        let distance_m = (x - server_x).hypot(y - server_y);
        let loss_db = self.keys.path_loss.median_db(distance_m, heights_m, self.band.frequency_hz);
        self.band.snr_db([server, &mobile], Direction::Downlink, loss_db)
    }

    /// The link between two stations for which the flowgraph has no `[[link]]`.
    pub(crate) fn implied_link(&self, topology: &Topology, between: [StationId; 2]) -> Link {
        let link = Link { is_listed: false, ..Link::flawless(between, 0.0) };
        self.place(topology, link, None, None)
    }

    /// A `[[link]]`, with what its table leaves to the world.
    pub(crate) fn listed_link(
        &self,
        topology: &Topology,
        link: Link,
        table: &Table,
    ) -> Result<Link> {
        if REPLACING_KEYS.iter().any(|key| table.get(key).is_some()) {
            return Ok(link);
        } else if let Some(value) = table.get("distance_m") {
            return value.refuse(
                "follows from the stations' positions; move one, or give this link its `snr_db` too",
            );
        }
        let profile = table.get("profile").map(|_| link.propagation.profile);
        let speed_kmh = table.get("speed_kmh").map(|_| link.propagation.speed_kmh);
        Ok(self.place(topology, link, profile, speed_kmh))
    }

    /// Gives a link its geometry, its budget, and the fading that it was not given.
    fn place(
        &self,
        topology: &Topology,
        mut link: Link,
        profile: Option<Profile>,
        speed_kmh: Option<f64>,
    ) -> Link {
        let [a, b] = link.between;
        let is_mobile = |id: StationId| topology.sites[id.0].role == Role::Mobile;
        let rank = |id: StationId| (is_mobile(id), topology.depth(id), topology.name(id));
        let [upper, lower] = if rank(a) < rank(b) { [a, b] } else { [b, a] };
        let (path_loss, usual_profile) = match is_mobile(lower) {
            true => (self.keys.path_loss, self.keys.profile),
            false => (self.keys.relay_path_loss, Profile::Awgn),
        };
        let antennas = [upper, lower].map(|id| self.installations[id.0].antenna.clone());
        let mut geometry = Geometry::new(topology.name(upper), antennas, self.terrain(path_loss));

        let propagation = &mut link.propagation;
        propagation.profile = profile.unwrap_or(usual_profile);
        propagation.distance_m = geometry.distance_m(0.0);
        geometry.paces_fading = speed_kmh.is_none() && propagation.profile.follows_speed();
        propagation.speed_kmh = match geometry.paces_fading {
            true => 3.6 * geometry.top_speed_m_per_s(),
            false => speed_kmh.unwrap_or(0.0),
        };

        let loss_db = geometry.loss_db(propagation.distance_m);
        let [forward_db, reverse_db] = [[a, b], [b, a]].map(|ends| {
            let is_down = ends[0] == upper && !is_mobile(upper);
            let direction = if is_down { Direction::Downlink } else { Direction::Uplink };
            self.band.snr_db(ends.map(|id| &self.installations[id.0]), direction, loss_db)
        });
        Link {
            snr_db: forward_db,
            reverse_offset_db: reverse_db - forward_db + link.given_offset_db,
            course: Course { geometry: Some(geometry), ..Course::default() },
            ..link
        }
    }

    fn terrain(&self, path_loss: PathLoss) -> Terrain {
        let shadowing_db = self.keys.shadowing_db.unwrap_or(path_loss.shadowing_db());
        Terrain { path_loss, shadowing_db, frequency_hz: self.band.frequency_hz }
    }
}

/// Refuses two stations that are too far apart. `tables` are those of the stations.
pub(crate) fn check_distances(topology: &Topology, tables: &[&Table]) -> Result<()> {
    for link in &topology.links {
        let farthest_m = link.farthest_m();
        if farthest_m > MAX_DISTANCE_M {
            let [a, b] = link.between.map(|end| topology.name(end));
            let table = tables[link.between[1].0];
            let origin = table.get("route").map_or(table.origin_of("position_m"), |it| &it.origin);
            return origin.refuse(format!(
                "{a:?} and {b:?} are {:.0} km apart, and the most is {} km; positions are in metres",
                farthest_m / 1e3,
                MAX_DISTANCE_M / 1e3
            ));
        }
    }
    Ok(())
}

impl Installation {
    /// `None` if the station was given no place.
    fn new(placement: Placement, role: Role) -> Option<Self> {
        let (usual, fixed) = (Self::usual(role), placement.position_m.map(Route::fixed));
        let height_m = placement.height_m.unwrap_or(usual.antenna.height_m);
        Some(Self {
            antenna: Antenna { route: placement.route.or(fixed)?, height_m },
            tx_power_dbm: placement.tx_power_dbm.unwrap_or(usual.tx_power_dbm),
            antenna_gain_dbi: placement.antenna_gain_dbi.unwrap_or(usual.antenna_gain_dbi),
            noise_figure_db: placement.noise_figure_db.unwrap_or(usual.noise_figure_db),
        })
    }
}

impl Flowgraph {
    /// Whether a station has one power for all the subchannels that it sends on, as a mobile in a
    /// world has. Any other station sends each subcarrier at one level.
    pub fn shares_power(&self, station: StationId) -> bool {
        self.world.is_some() && self.network.sites[station.0].role == Role::Mobile
    }
}
