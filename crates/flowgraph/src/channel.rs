//! The keys that make the file device rough: a link's propagation and a station's impairments.

use hoplab_channel::{Impairments, Profile, Propagation};

use crate::error::Result;
use crate::table::Table;

pub(crate) const IMPAIRMENT_KEYS: [&str; 7] = [
    "clock_drift_ppm_per_s",
    "dc_offset_dbc",
    "iq_gain_db",
    "iq_phase_deg",
    "phase_noise_deg",
    "tx_clip_dbc",
    "leakage_dbc",
];

pub(crate) fn read_propagation(link: &Table) -> Result<Propagation> {
    let number = |key, range| link.read(key, |value| value.number(range));
    let profile = link.read("profile", |value| value.choice(&Profile::ALL, Profile::name))?;
    Ok(Propagation {
        profile: profile.unwrap_or_default(),
        speed_kmh: number("speed_kmh", 0.0..=500.0)?.unwrap_or(0.0),
        distance_m: number("distance_m", 0.0..=30e3)?.unwrap_or(0.0),
    })
}

pub(crate) fn read_impairments(station: &Table) -> Result<Impairments> {
    let number = |key, range| station.read(key, |value| value.number(range));
    Ok(Impairments {
        clock_drift_ppm_per_s: number("clock_drift_ppm_per_s", -1.0..=1.0)?.unwrap_or(0.0),
        dc_offset_dbc: number("dc_offset_dbc", -100.0..=0.0)?,
        iq_gain_db: number("iq_gain_db", -3.0..=3.0)?.unwrap_or(0.0),
        iq_phase_deg: number("iq_phase_deg", -20.0..=20.0)?.unwrap_or(0.0),
        phase_noise_deg: number("phase_noise_deg", 0.0..=20.0)?.unwrap_or(0.0),
        tx_clip_dbc: number("tx_clip_dbc", -10.0..=30.0)?,
        leakage_dbc: number("leakage_dbc", -100.0..=60.0)?,
    })
}

/// Each key, with its value if that fault is on.
pub(crate) fn impairment_values(faults: &Impairments) -> [(&'static str, Option<f64>); 7] {
    let unless_zero = |value: f64| (value != 0.0).then_some(value);
    let values = [
        unless_zero(faults.clock_drift_ppm_per_s),
        faults.dc_offset_dbc,
        unless_zero(faults.iq_gain_db),
        unless_zero(faults.iq_phase_deg),
        unless_zero(faults.phase_noise_deg),
        faults.tx_clip_dbc,
        faults.leakage_dbc,
    ];
    std::array::from_fn(|index| (IMPAIRMENT_KEYS[index], values[index]))
}
