//! What a flowgraph asks for, and the burst model leaves out.

use std::collections::BTreeSet;

use hoplab_flowgraph::{FaultKind, Flowgraph, Link, Station};

use crate::rivals::{Rival, rivals};

/// Up to these, the receivers are known to take out a clock's error and a link's length.
const HARMLESS_PPM: f64 = 11.0;
const HARMLESS_DISTANCE_M: f64 = 3000.0;
/// The Doppler shift, at the standard's clock, up to which the model agrees with IQ.
const SLOW_DOPPLER_HZ: f64 = 25.0;
/// The cyclic prefix at the standard's clock, and the share of power that may lie beyond it.
const PREFIX_S: f64 = 11.4e-6;
const HARMLESS_ECHOES: f64 = 0.003;
/// How far over a client's server another cell may be, on the same subcarriers and on others.
const HARMLESS_SHARING_DB: f64 = -9.0;
const HARMLESS_NEIGHBOUR_DB: f64 = 30.0;
/// A cell whose signal comes a longer or shorter way than this leaks about 18 dB under its level,
/// which costs a decibel from this SNR on.
const HARMLESS_DETOUR_M: f64 = 1500.0;
const HARMLESS_LATE_DB: f64 = 12.0;
const LIGHT_KM_PER_H: f64 = 299_792_458.0 * 3.6;

/// A key, and whether a station's value of it can matter.
type StationKey = (&'static str, fn(&Station) -> bool);

/// The keys of a station that the model ignores.
const STATION_KEYS: [StationKey; 9] = [
    ("clock_ppm", |station| station.clock_ppm.abs() > HARMLESS_PPM),
    ("tx_backoff_db", |station| station.backoff_gain_db().abs() > 0.05),
    ("clock_drift_ppm_per_s", |station| station.impairments.clock_drift_ppm_per_s != 0.0),
    ("dc_offset_dbc", |station| station.impairments.dc_offset_dbc.is_some()),
    ("iq_gain_db", |station| station.impairments.iq_gain_db != 0.0),
    ("iq_phase_deg", |station| station.impairments.iq_phase_deg != 0.0),
    ("phase_noise_deg", |station| station.impairments.phase_noise_deg != 0.0),
    ("tx_clip_dbc", |station| station.impairments.tx_clip_dbc.is_some()),
    ("leakage_dbc", |station| station.impairments.leakage_dbc.is_some()),
];

/// Whether no value of a key, such as `clock_ppm`, changes a run at burst fidelity.
pub fn is_left_out_of_burst_model(key: &str) -> bool {
    key == "distance_m" || STATION_KEYS.iter().any(|(name, _)| *name == key)
}

/// One warning for each thing that may make burst fidelity too kind to a flowgraph.
pub(crate) fn warnings(flowgraph: &Flowgraph) -> Vec<String> {
    let mut found = Vec::new();
    let mut warn = |what: &str, places: Vec<String>| {
        let more = places.len().checked_sub(3).filter(|&more| more > 0);
        let more = more.map_or(String::new(), |more| format!(" and {more} more"));
        if !places.is_empty() {
            let named = places[..places.len().min(3)].join(", ");
            found.push(format!(
                "--fidelity burst {what} (at {named}{more}), so the figures may be too kind; check them with --fidelity iq"
            ));
        }
    };
    for (key, matters) in STATION_KEYS {
        let stations = flowgraph.stations.iter().filter(|station| matters(station));
        warn(&format!("ignores `{key}`"), stations.map(|station| station.name.clone()).collect());
    }
    let links = |matters: &dyn Fn(&Link) -> bool| {
        let name = |link: &Link| link.between.map(|end| flowgraph.name(end)).join("-");
        // A world has a link for every pair, most of which only interfere.
        let links = flowgraph.links.iter().filter(|link| link.is_listed || flowgraph.serves(link));
        links.filter(|link| matters(link)).map(name).collect()
    };
    let distance =
        if flowgraph.world.is_some() { "the delay of long links" } else { "`distance_m`" };
    warn(&format!("ignores {distance}"), links(&|link| link.farthest_m() > HARMLESS_DISTANCE_M));

    let slowness = f64::from(flowgraph.clock_divider.factor());
    let limit_kmh = SLOW_DOPPLER_HZ / slowness / flowgraph.frequency_hz * LIGHT_KM_PER_H;
    let is_fast = |link: &Link| {
        let given = link.course.responses.as_ref();
        link.propagation.profile.follows_speed() && link.propagation.speed_kmh > limit_kmh
            || given.is_some_and(|it| it.doppler_hz() > SLOW_DOPPLER_HZ / slowness)
    };
    warn(
        &format!("ignores fading within a zone, which matters above `speed_kmh` = {limit_kmh:.0}"),
        links(&is_fast),
    );
    // On a slower clock the prefix is longer than every profile.
    let is_long = |link: &Link| {
        slowness == 1.0 && ["veh-b", "sui-6"].contains(&link.propagation.profile.name())
    };
    warn("ignores the echoes that `profile` has beyond the cyclic prefix", links(&is_long));
    let has_late_paths = |link: &Link| {
        let given = link.course.responses.as_ref();
        given.is_some_and(|it| it.share_beyond(PREFIX_S * slowness) > HARMLESS_ECHOES)
    };
    warn(
        "ignores the paths of `impulse_response` beyond the cyclic prefix",
        links(&has_late_paths),
    );

    let rivals = rivals(flowgraph);
    let named = |harms: &dyn Fn(&Rival) -> bool| {
        let name = |it: &Rival| [it.server, it.client].map(|id| flowgraph.name(id)).join("-");
        let names: BTreeSet<_> = rivals.iter().filter(|rival| harms(rival)).map(name).collect();
        names.into_iter().collect()
    };
    warn(
        "ignores how a strong cell on the same subcarriers spoils the preamble and the pilots",
        named(&|it| it.shares_subcarriers && it.over_server_db > HARMLESS_SHARING_DB),
    );
    let leaks = |it: &Rival| {
        it.over_server_db > HARMLESS_NEIGHBOUR_DB
            || it.detour_m > HARMLESS_DETOUR_M * slowness && it.snr_db > HARMLESS_LATE_DB
    };
    warn(
        "ignores what a cell that is far stronger, nearer or farther leaks onto other subcarriers",
        named(&|it| !it.shares_subcarriers && leaks(it)),
    );

    let blanks = flowgraph.faults.iter().filter(|fault| fault.kind == FaultKind::Preamble);
    warn(
        "ignores each `preamble` fault",
        blanks.map(|fault| flowgraph.name(fault.to).into()).collect(),
    );
    found
}

/// Names the keys that the model ignores too, though at their values that does no harm.
pub(crate) fn announce_harmless(flowgraph: &Flowgraph) {
    let has_clock = flowgraph.stations.iter().any(|station| station.clock_ppm != 0.0);
    let has_distance =
        flowgraph.links.iter().any(|link| link.path_loss_db().is_none() && link.farthest_m() > 0.0);
    if has_clock || has_distance {
        tracing::info!(
            "--fidelity burst takes clocks and ranging to be perfect, whatever `clock_ppm` and `distance_m` say"
        );
    }
}
