//! The keys of `[world]`, and the reading of those that place a station in it.

use hoplab_channel::{PathLoss, Profile, Route};

use super::Scope::Local;
use super::{Entry, Given, Section, key, optional, rows, set, some};
use crate::Installation;
use crate::error::Result;
use crate::series::{Column, TIME};

/// Wide enough for UTM's coordinates.
const MAX_COORDINATE_M: f64 = 1e7;
const MAX_SPEED_KMH: f64 = 500.0;

const WAYPOINT: [Column; 3] = [
    TIME,
    Column { headings: &[("x_m", 1.0), ("x", 1.0)], range: -MAX_COORDINATE_M..=MAX_COORDINATE_M },
    Column { headings: &[("y_m", 1.0), ("y", 1.0)], range: -MAX_COORDINATE_M..=MAX_COORDINATE_M },
];

/// `[world]` as it was written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct WorldKeys {
    pub(crate) path_loss: PathLoss,
    pub(crate) relay_path_loss: PathLoss,
    /// Without it, each model has its own.
    pub(crate) shadowing_db: Option<f64>,
    pub(crate) profile: Profile,
}

impl Default for WorldKeys {
    fn default() -> Self {
        Self {
            path_loss: PathLoss::SuiB,
            relay_path_loss: PathLoss::SuiD,
            shadowing_db: None,
            profile: Profile::Awgn,
        }
    }
}

/// The keys that place a station, as they were written.
#[derive(Default)]
pub(crate) struct Placement {
    pub(crate) position_m: Option<[f64; 2]>,
    pub(crate) route: Option<Route>,
    pub(crate) height_m: Option<f64>,
    pub(crate) tx_power_dbm: Option<f64>,
    pub(crate) antenna_gain_dbi: Option<f64>,
    pub(crate) noise_figure_db: Option<f64>,
}

// Like links, a world matters to the MAC only through the cells that it keeps apart.
pub(crate) static WORLD: Section<WorldKeys> = Section {
    name: "world",
    entries: None,
    keys: &[
        key(
            "path_loss",
            Local,
            |given, keys: &mut WorldKeys| set(&mut keys.path_loss, path_loss(given)?),
            |entry| some(keys(entry)?.path_loss.name()),
        ),
        key(
            "relay_path_loss",
            Local,
            |given, keys: &mut WorldKeys| set(&mut keys.relay_path_loss, path_loss(given)?),
            |entry| some(keys(entry)?.relay_path_loss.name()),
        )
        .idle_if(|entry| (!entry.has_relays()).then_some("without relays")),
        key(
            "shadowing_db",
            Local,
            |given, keys: &mut WorldKeys| {
                set(&mut keys.shadowing_db, Some(given.number(0.0..=20.0)?))
            },
            |entry| optional(keys(entry)?.shadowing_db),
        ),
        key(
            "profile",
            Local,
            |given, keys: &mut WorldKeys| {
                set(&mut keys.profile, given.choice(&Profile::ALL, Profile::name)?)
            },
            |entry| some(keys(entry)?.profile.name()),
        ),
    ],
};

fn keys(entry: Entry) -> Option<WorldKeys> {
    Some(entry.flowgraph.world.as_ref()?.keys)
}

fn path_loss(given: Given) -> Result<PathLoss> {
    given.choice(&PathLoss::ALL, PathLoss::name)
}

/// A lone number is a place on the x axis, so that a sweep can take a range of them.
pub(super) fn position(given: Given) -> Result<[f64; 2]> {
    let range = || -MAX_COORDINATE_M..=MAX_COORDINATE_M;
    match given.items() {
        [x] => Ok([x.number(range())?, 0.0]),
        [x, y] => Ok([x.number(range())?, y.number(range())?]),
        _ => given.refuse("must be [x, y] in metres; the height is `height_m`"),
    }
}

pub(super) fn route(given: Given) -> Result<Route> {
    let rows = given.topology.series.read(&given, &WAYPOINT)?;
    for (from, to) in rows.iter().zip(&rows[1..]) {
        let [seconds, x, y] = [0, 1, 2].map(|column| to.numbers[column] - from.numbers[column]);
        if 3.6 * x.hypot(y) > MAX_SPEED_KMH * seconds {
            return to.origin.refuse(format!(
                "the route takes {} s for the {:.1} m to this point, which is over {MAX_SPEED_KMH} km/h",
                seconds as f32,
                x.hypot(y)
            ));
        }
    }
    Ok(Route::new(&rows.iter().map(|row| row.numbers).collect::<Vec<_>>()))
}

/// The place and radio of a station's entry, in a world.
pub(super) fn installation(entry: Entry<'_>) -> Option<&Installation> {
    Some(&entry.flowgraph.world.as_ref()?.installations[entry.index])
}

fn has_route(entry: Entry) -> bool {
    installation(entry).is_some_and(|it| it.antenna.route.waypoints().nth(1).is_some())
}

pub(super) fn written_position(entry: Entry) -> Option<toml::Value> {
    let route = &installation(entry).filter(|_| !has_route(entry))?.antenna.route;
    some(route.position_m(0.0).to_vec())
}

pub(super) fn written_route(entry: Entry) -> Option<toml::Value> {
    rows(installation(entry).filter(|_| has_route(entry))?.antenna.route.waypoints())
}

pub(super) fn needs_world(entry: Entry) -> Option<&'static str> {
    entry.flowgraph.world.is_none().then_some("without a [world]")
}

pub(super) fn idle_position(entry: Entry) -> Option<&'static str> {
    needs_world(entry).or(has_route(entry).then_some("beside a `route`"))
}
