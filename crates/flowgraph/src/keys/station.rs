//! The keys of a `[[station]]`.

use hoplab_mac::Role;
use hoplab_radio::RxGain;
use hoplab_wire::{PersistentReserve, Preamble, StationId};

use super::Scope::{Local, Shared, Through};
use super::world::{self, Placement};
use super::{Entry, Given, Section, key, optional, schema, set, some, unless_zero};
use crate::error::Result;
use crate::{Station, role_name};

const MAX_NAME_CHARS: usize = 40;

/// A `[[station]]` as it was written, but for its parents.
pub(crate) struct StationKeys {
    pub(crate) station: Station,
    pub(crate) role: Role,
    pub(crate) is_transparent: bool,
    pub(crate) is_roaming: bool,
    pub(crate) preamble: Option<Preamble>,
    pub(crate) placement: Placement,
}

impl Default for StationKeys {
    fn default() -> Self {
        Self {
            station: Station::default(),
            role: Role::Mobile,
            is_transparent: false,
            is_roaming: false,
            preamble: None,
            placement: Placement::default(),
        }
    }
}

pub(crate) static STATION: Section<StationKeys> = Section {
    name: "station",
    entries: Some(|flowgraph| flowgraph.stations.len()),
    keys: &[
        key(
            "name",
            Local,
            |given, keys: &mut StationKeys| set(&mut keys.station.name, name(given)?),
            |entry| some(entry.station().name.as_str()),
        )
        .required(),
        key(
            "role",
            Shared,
            |given, keys: &mut StationKeys| {
                set(
                    &mut keys.role,
                    given.choice(&[Role::Base, Role::Relay, Role::Mobile], role_name)?,
                )
            },
            |entry| some(role_name(entry.site().role)),
        )
        .required(),
        // A parent may be listed after its child, so the topology reads this once it has all stations.
        key(
            "parent",
            Shared,
            |_, _| Ok(true),
            |entry| match (&entry.site().roaming, &entry.site().parents[..]) {
                (Some(roaming), _) if roaming.is_listed => entry.names(&roaming.servers),
                (Some(roaming), _) => Some(entry.name(roaming.first?)),
                (None, &[only]) => Some(entry.name(only)),
                (None, group) => entry.names(group),
            },
        )
        .shaped(schema::names),
        key(
            "roaming",
            Shared,
            |given, keys: &mut StationKeys| set(&mut keys.is_roaming, given.flag()?),
            |entry| match &entry.site().roaming {
                Some(roaming) => (!roaming.is_listed).then(|| true.into()),
                None => {
                    let has_set = entry.network.has_active_set(StationId(entry.index));
                    (has_set && entry.network.revision.switches_anchors()).then(|| false.into())
                }
            },
        ),
        key(
            "transparent",
            Shared,
            |given, keys: &mut StationKeys| set(&mut keys.is_transparent, given.flag()?),
            |entry| optional(entry.site().is_transparent.then_some(true)),
        ),
        key(
            "preamble",
            Through(cells),
            |given, keys: &mut StationKeys| {
                set(&mut keys.preamble, Preamble::new(given.integer(0..=113)? as u8))
            },
            preamble,
        ),
        key(
            "clock_ppm",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.clock_ppm, given.number(-100.0..=100.0)?)
            },
            |entry| some(entry.station().clock_ppm),
        ),
        key(
            "radio",
            Local,
            |given, keys: &mut StationKeys| {
                // An empty one lets --set put a station back on the file device.
                set(
                    &mut keys.station.radio.args,
                    Some(line(given)?).filter(|args| !args.is_empty()),
                )
            },
            |entry| optional(entry.station().radio.args.as_deref()),
        ),
        key(
            "host",
            Local,
            |given, keys: &mut StationKeys| set(&mut keys.station.radio.host, host(given)?),
            |entry| optional(entry.station().radio.host.as_deref()),
        )
        .idle_if(needs_radio),
        key(
            "tx_gain_db",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.radio.tx_gain_db, Some(given.number(-100.0..=200.0)?))
            },
            |entry| optional(entry.station().radio.tx_gain_db),
        )
        .idle_if(needs_radio),
        key(
            "max_tx_gain_db",
            Local,
            |given, keys: &mut StationKeys| {
                let (radio, limit_db) = (&mut keys.station.radio, given.number(-100.0..=200.0)?);
                match radio.tx_gain_db.filter(|&gain_db| gain_db > limit_db) {
                    Some(gain_db) => given.refuse(format!("is under the tx_gain_db of {gain_db}")),
                    None => set(&mut radio.max_tx_gain_db, Some(limit_db)),
                }
            },
            |entry| optional(entry.station().radio.max_tx_gain_db),
        )
        .idle_if(needs_radio),
        key(
            "rx_gain_db",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.radio.rx_gain, Some(rx_gain(given)?))
            },
            |entry| match entry.station().radio.rx_gain? {
                RxGain::Fixed(gain_db) => some(gain_db),
                RxGain::Automatic => some("auto"),
            },
        )
        .shaped(schema::number_or_auto)
        .idle_if(needs_radio),
        key(
            "lo_offset_hz",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.radio.lo_offset_hz, Some(given.number(-100e6..=100e6)?))
            },
            |entry| optional(entry.station().radio.lo_offset_hz),
        )
        .idle_if(needs_radio),
        key(
            "tx_antenna",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.radio.tx_antenna, Some(line(given)?))
            },
            |entry| optional(entry.station().radio.tx_antenna.as_deref()),
        )
        .idle_if(needs_radio),
        key(
            "rx_antenna",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.radio.rx_antenna, Some(line(given)?))
            },
            |entry| optional(entry.station().radio.rx_antenna.as_deref()),
        )
        .idle_if(needs_radio),
        key(
            "clock_source",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.radio.clock_source, Some(line(given)?))
            },
            |entry| optional(entry.station().radio.clock_source.as_deref()),
        )
        .idle_if(needs_radio),
        key(
            "tx_delay_samples",
            Local,
            |given, keys: &mut StationKeys| {
                let samples = given.number(-10_000.0..=10_000.0)?.round() as i32;
                set(&mut keys.station.radio.tx_delay_samples, Some(samples))
            },
            |entry| optional(entry.station().radio.tx_delay_samples),
        )
        .idle_if(needs_radio),
        key(
            "tx_backoff_db",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.tx_backoff_db, Some(given.number(10.0..=40.0)?))
            },
            |entry| optional(entry.station().tx_backoff_db),
        ),
        key(
            "clock_drift_ppm_per_s",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.impairments.clock_drift_ppm_per_s, given.number(-1.0..=1.0)?)
            },
            |entry| unless_zero(entry.station().impairments.clock_drift_ppm_per_s),
        ),
        key(
            "dc_offset_dbc",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.impairments.dc_offset_dbc, Some(given.number(-100.0..=0.0)?))
            },
            |entry| optional(entry.station().impairments.dc_offset_dbc),
        ),
        key(
            "iq_gain_db",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.impairments.iq_gain_db, given.number(-3.0..=3.0)?)
            },
            |entry| unless_zero(entry.station().impairments.iq_gain_db),
        ),
        key(
            "iq_phase_deg",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.impairments.iq_phase_deg, given.number(-20.0..=20.0)?)
            },
            |entry| unless_zero(entry.station().impairments.iq_phase_deg),
        ),
        key(
            "phase_noise_deg",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.impairments.phase_noise_deg, given.number(0.0..=20.0)?)
            },
            |entry| unless_zero(entry.station().impairments.phase_noise_deg),
        ),
        key(
            "tx_clip_dbc",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.impairments.tx_clip_dbc, Some(given.number(-10.0..=30.0)?))
            },
            |entry| optional(entry.station().impairments.tx_clip_dbc),
        ),
        key(
            "leakage_dbc",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.station.impairments.leakage_dbc, Some(given.number(-100.0..=60.0)?))
            },
            |entry| optional(entry.station().impairments.leakage_dbc),
        ),
        key(
            "position_m",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.placement.position_m, Some(world::position(given)?))
            },
            world::written_position,
        )
        .shaped(schema::one_or_list)
        .idle_if(world::idle_position),
        key(
            "route",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.placement.route, Some(world::route(given)?))
            },
            world::written_route,
        )
        .shaped(schema::rows_or_file)
        .idle_if(world::needs_world),
        key(
            "height_m",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.placement.height_m, Some(given.number(0.5..=300.0)?))
            },
            |entry| some(world::installation(entry)?.antenna.height_m),
        )
        .idle_if(world::needs_world),
        key(
            "tx_power_dbm",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.placement.tx_power_dbm, Some(given.number(-50.0..=70.0)?))
            },
            |entry| some(world::installation(entry)?.tx_power_dbm),
        )
        .idle_if(world::needs_world),
        key(
            "antenna_gain_dbi",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.placement.antenna_gain_dbi, Some(given.number(-50.0..=50.0)?))
            },
            |entry| some(world::installation(entry)?.antenna_gain_dbi),
        )
        .idle_if(world::needs_world),
        key(
            "noise_figure_db",
            Local,
            |given, keys: &mut StationKeys| {
                set(&mut keys.placement.noise_figure_db, Some(given.number(0.0..=50.0)?))
            },
            |entry| some(world::installation(entry)?.noise_figure_db),
        )
        .idle_if(world::needs_world),
    ],
};

pub(super) fn name(given: Given) -> Result<String> {
    let name = given.text()?.trim();
    let is_plain = |character: char| character.is_alphanumeric() || "-_ ".contains(character);
    if name.is_empty() || name.chars().count() > MAX_NAME_CHARS || !name.chars().all(is_plain) {
        return given.refuse(format!("becomes a file name, so it must be 1 to {MAX_NAME_CHARS} letters, digits, spaces, - or _"));
    }
    Ok(name.into())
}

fn line(given: Given) -> Result<String> {
    match given.text()?.trim() {
        text if text.contains(char::is_control) => given.refuse("must be one line of text"),
        text => Ok(text.into()),
    }
}

/// A destination for `ssh`. An empty one lets --set bring a station back to this machine.
fn host(given: Given) -> Result<Option<String>> {
    let host = line(given)?;
    // A ProxyCommand in the user's configuration passes the name through a shell.
    let is_unsafe =
        |character: char| character.is_whitespace() || "'\"`$;&|<>(){}".contains(character);
    if host.split('@').any(|part| part.starts_with('-')) {
        given.refuse("must not start with `-`, which ssh would take for an option")
    } else if host.contains(is_unsafe) {
        given.refuse(
            "must be one name, such as \"lab@pc2\"; put ports and other options in ~/.ssh/config",
        )
    } else {
        Ok(Some(host).filter(|host| !host.is_empty()))
    }
}

fn preamble(entry: Entry) -> Option<toml::Value> {
    let cell = entry.network.cells.iter().find(|cell| cell.server.0 == entry.index)?;
    optional((!entry.site().is_transparent).then(|| cell.preamble.index()))
}

/// The cells that a station serves. Their preambles and their shares of the zones follow from the
/// links, and the slots that they keep for dedicated channels from the flows' rates.
fn cells(entry: Entry) -> String {
    let served = entry.network.cells.iter().filter(|cell| cell.server.0 == entry.index);
    let numbers = served.flat_map(|cell| {
        let PersistentReserve { downlink_slots, transparent_slots, subchannels } = cell.reserve;
        let shares = [cell.preamble.index(), cell.subchannels.start, cell.subchannels.end];
        let bytes = shares.into_iter().chain(cell.groups.from(0)).chain(subchannels);
        let transparent = transparent_slots.into_iter().filter(|&slots| slots > 0);
        bytes.map(u16::from).chain([downlink_slots]).chain(transparent)
    });
    // A relay keeps room for each roaming mobile that has a link to it.
    let is_visitor =
        |id: &StationId| entry.network.sites[id.0].servers().contains(&StationId(entry.index));
    let visitors = entry.network.roaming_mobiles().filter(is_visitor).map(|id| id.0 as u16);
    numbers.chain(visitors).map(|number| format!("{number} ")).collect()
}

/// A host may name only its own station's radio, so the keys of the others are not idle then.
fn needs_radio(entry: Entry) -> Option<&'static str> {
    let has_radio = entry.flowgraph.stations.iter().any(|station| station.radio.args.is_some());
    (!has_radio).then_some("on the file device; it is for a station with a `radio`")
}

fn rx_gain(given: Given) -> Result<RxGain> {
    if given.text().is_ok_and(|text| text.trim().eq_ignore_ascii_case("auto")) {
        return Ok(RxGain::Automatic);
    }
    let fixed = given.number(-100.0..=200.0).map(RxGain::Fixed);
    fixed.or_else(|_| given.expected("a number from -100 to 200, or \"auto\""))
}
