//! How a link changes in the course of a run. Times here are air time, which is 0 at frame 0.

mod geometry;
mod impulse;
mod path_loss;
mod route;
mod rows;
mod shadowing;

use std::sync::Arc;

pub use self::geometry::{Antenna, Geometry, Terrain};
pub use self::impulse::ImpulseResponses;
pub(crate) use self::impulse::Ray;
pub use self::path_loss::PathLoss;
pub use self::route::Route;
pub use self::rows::Rows;
use self::shadowing::Shadowing;

/// What changes a link, in both directions alike. By default nothing does.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Course {
    /// Times, each with a level in dB. The link gains what the level has gained since time 0.
    pub trace: Option<Rows<2>>,
    /// The places of its ends, which give it shadowing and change its loss and its delay.
    pub geometry: Option<Geometry>,
    /// Its paths, in place of a profile's.
    pub responses: Option<Arc<ImpulseResponses>>,
}

impl Course {
    /// Whether nothing changes the link.
    pub fn is_steady(&self) -> bool {
        *self == Self::default()
    }

    /// The least and the most that the link ever gains, with shadowing of so many deviations.
    pub fn gains_db(&self, deviations: f64) -> [f64; 2] {
        let traced = self.trace.as_ref().map(|trace| {
            let gains = || trace.iter().map(|row| row[1] - trace.at(0.0)[1]);
            [gains().fold(0.0, f64::min), gains().fold(0.0, f64::max)]
        });
        let placed = self.geometry.as_ref().map(|geometry| {
            let [nearest, farthest] = geometry.distances_m().map(|it| geometry.loss_db(it));
            let first = geometry.loss_db(geometry.distance_m(0.0));
            let margin_db = deviations * geometry.terrain.shadowing_db;
            [first - farthest - margin_db, first - nearest + margin_db]
        });
        let given = self.responses.as_ref().map(|it| it.power_range().map(|it| 10.0 * it.log10()));
        [0, 1].map(|end| [traced, placed, given].iter().flatten().map(|range| range[end]).sum())
    }

    /// The times at which a trace or a route turns.
    pub fn turning_times_s(&self) -> impl Iterator<Item = f64> {
        let traced = self.trace.iter().flat_map(|trace| trace.iter().map(|row| row[0]));
        traced.chain(self.geometry.iter().flat_map(Geometry::turning_times_s))
    }

    /// What a trace and the distance have added to the link by a time.
    pub fn median_gain_db(&self, time_s: f64) -> f64 {
        let level_db = |time_s| {
            let loss_db =
                self.geometry.as_ref().map_or(0.0, |it| it.loss_db(it.distance_m(time_s)));
            self.trace.as_ref().map_or(0.0, |trace| trace.at(time_s)[1]) - loss_db
        };
        level_db(time_s) - level_db(0.0)
    }

    /// The course that the link takes in a run with this seed, unless it is steady.
    pub fn draw(&self, seed: u64) -> Option<Evolution> {
        let shaded = self.geometry.as_ref().filter(|it| it.terrain.shadowing_db > 0.0);
        let first_distance_m = self.geometry.as_ref().map_or(0.0, |it| it.distance_m(0.0));
        let first_db = self.trace.as_ref().map_or(0.0, |trace| trace.at(0.0)[1])
            - self.geometry.as_ref().map_or(0.0, |it| it.loss_db(first_distance_m));
        (!self.is_steady()).then(|| Evolution {
            course: self.clone(),
            shadowing: shaded.map(|geometry| Shadowing::new(seed, geometry.site)),
            first_distance_m,
            first_db,
        })
    }
}

/// A [`Course`] in one run, which can be read at any time in any order.
#[derive(Clone, Debug)]
pub struct Evolution {
    course: Course,
    shadowing: Option<Shadowing>,
    first_distance_m: f64,
    /// The trace's level less the median path loss, at time 0.
    first_db: f64,
}

/// A link at one time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moment {
    /// What its mean SNR has gained over its median at time 0.
    pub gain_db: f64,
    /// How much longer it is than at time 0.
    pub longer_m: f64,
    /// The time at which its paths are to be read, unless that is the true time.
    pub fading_s: Option<f64>,
}

impl Evolution {
    /// The link at a time. Before time 0 it is as it is then.
    pub fn at(&self, time_s: f64) -> Moment {
        let (Course { trace, geometry, responses }, time_s) = (&self.course, time_s.max(0.0));
        let mut moment = Moment {
            gain_db: trace.as_ref().map_or(0.0, |trace| trace.at(time_s)[1]) - self.first_db,
            longer_m: 0.0,
            fading_s: responses.is_some().then_some(time_s),
        };
        let Some(geometry) = geometry else { return moment };
        let distance_m = geometry.distance_m(time_s);
        let shadow = self.shadowing.as_ref().map(|it| it.at(geometry.shaded_place_m(time_s)));
        moment.gain_db +=
            shadow.unwrap_or(0.0) * geometry.terrain.shadowing_db - geometry.loss_db(distance_m);
        moment.longer_m = distance_m - self.first_distance_m;
        moment.fading_s = geometry.paces_fading.then(|| geometry.travel_s(time_s));
        moment
    }

    pub(crate) fn responses(&self) -> Option<&Arc<ImpulseResponses>> {
        self.course.responses.as_ref()
    }

    /// The power that given paths have at a time, or else one.
    pub(crate) fn paths_power(&self, time_s: f64) -> f64 {
        self.responses().map_or(1.0, |responses| responses.power(time_s))
    }

    pub(crate) fn moves(&self) -> bool {
        self.course.geometry.as_ref().is_some_and(|it| it.top_speed_m_per_s() > 0.0)
    }
}

#[cfg(test)]
mod tests;
