//! A link between two stations that have places.

use super::rows::digest;
use super::{PathLoss, Route};

/// One end of a link.
#[derive(Clone, Debug, PartialEq)]
pub struct Antenna {
    /// Where it is at each time.
    pub route: Route,
    /// Its height above the ground.
    pub height_m: f64,
}

/// What lies between two antennas.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terrain {
    /// The model of the median loss.
    pub path_loss: PathLoss,
    /// The standard deviation of the loss about its median.
    pub shadowing_db: f64,
    /// The carrier.
    pub frequency_hz: f64,
}

/// Two antennas, and the terrain between them.
#[derive(Clone, Debug, PartialEq)]
pub struct Geometry {
    /// Whether the link fades as fast as its ends move at each time, and not at a steady rate.
    pub paces_fading: bool,
    /// The site, whose shadows the other end moves through, and that other end.
    ends: [Antenna; 2],
    pub(super) site: u64,
    pub(super) terrain: Terrain,
    distances_m: [f64; 2],
}

impl Geometry {
    /// The first of `ends` is the site. Links whose sites have one name lie in the same shadows.
    pub fn new(site_name: &str, ends: [Antenna; 2], terrain: Terrain) -> Self {
        let distances_m = ends[0].route.distances_m(&ends[1].route);
        Self { paces_fading: true, ends, site: digest(site_name.bytes()), terrain, distances_m }
    }

    /// The distance along the ground at a time.
    pub fn distance_m(&self, time_s: f64) -> f64 {
        let [x, y] = self.ends[0].route.offset_m(&self.ends[1].route, time_s);
        x.hypot(y)
    }

    /// The least and the greatest distance at any time.
    pub fn distances_m(&self) -> [f64; 2] {
        self.distances_m
    }

    /// The median path loss that the link has at some distance.
    pub fn loss_db(&self, distance_m: f64) -> f64 {
        let Terrain { path_loss, frequency_hz, .. } = self.terrain;
        path_loss.median_db(distance_m, self.ends.each_ref().map(|end| end.height_m), frequency_hz)
    }

    /// The sum of both ends' top speeds.
    pub fn top_speed_m_per_s(&self) -> f64 {
        self.ends.iter().map(|end| end.route.top_speed_m_per_s()).sum()
    }

    pub(super) fn turning_times_s(&self) -> impl Iterator<Item = f64> {
        self.ends.iter().flat_map(|end| end.route.waypoints()).map(|[time_s, ..]| time_s)
    }

    /// How long the ends would take at their top speed to travel as far as they have by a time.
    pub(super) fn travel_s(&self, time_s: f64) -> f64 {
        let travelled_m: f64 = self.ends.iter().map(|end| end.route.travelled_m(time_s)).sum();
        travelled_m / self.top_speed_m_per_s().max(f64::MIN_POSITIVE)
    }

    /// Where the other end is among the site's shadows, which move with the site.
    pub(super) fn shaded_place_m(&self, time_s: f64) -> [f64; 2] {
        let [site, other] = self.ends.each_ref().map(|end| &end.route);
        let ([x, y], [dx, dy]) = (site.position_m(0.0), site.offset_m(other, time_s));
        [x + dx, y + dy]
    }
}
