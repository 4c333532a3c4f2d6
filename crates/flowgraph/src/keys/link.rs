//! The keys of a `[[link]]`.

use std::sync::Arc;

use hoplab_channel::{ImpulseResponses, Profile, Rows};
use hoplab_wire::StationId;

use super::Scope::Local;
use super::{Entry, Given, Section, key, optional, rows, schema, set, some, unless_zero};
use crate::Link;
use crate::error::Result;
use crate::series::{Column, TIME};

/// Each pair of a snapshot's paths costs time when it is read.
const MAX_PATHS: usize = 256;

const TRACE_POINT: [Column; 2] =
    [TIME, Column { headings: &[("snr_db", 1.0), ("snr", 1.0)], range: -100.0..=100.0 }];

const PATH: [Column; 4] = [
    TIME,
    Column {
        headings: &[("delay_s", 1.0), ("delay_us", 1e6), ("delay_ns", 1e9), ("delay", 1.0)],
        range: 0.0..=1e-4,
    },
    Column { headings: &[("re", 1.0), ("real", 1.0), ("gain_re", 1.0)], range: -1e300..=1e300 },
    Column { headings: &[("im", 1.0), ("imag", 1.0), ("gain_im", 1.0)], range: -1e300..=1e300 },
];

/// A link of which nothing has been read yet.
pub(crate) fn defaults() -> Link {
    Link::flawless([StationId(0); 2], 20.0)
}

pub(crate) static LINK: Section<Link> = Section {
    name: "link",
    entries: Some(|flowgraph| flowgraph.links.iter().take_while(|link| link.is_listed).count()),
    keys: &[
        // Links matter to the MAC only through the cells that they keep apart: see `station.preamble`.
        key(
            "between",
            Local,
            |given, link: &mut Link| set(&mut link.between, ends(given)?),
            |entry| entry.names(&entry.link().between),
        )
        .shaped(schema::names)
        .required(),
        key(
            "snr_db",
            Local,
            |given, link: &mut Link| set(&mut link.snr_db, given.number(-100.0..=100.0)?),
            |entry| {
                let Link { snr_db, course, .. } = entry.link();
                optional((course.trace.is_none() && course.geometry.is_none()).then_some(*snr_db))
            },
        )
        .idle_if(|entry| entry.link().course.trace.as_ref().map(|_| "beside `snr_trace`")),
        key(
            "snr_trace",
            Local,
            |given, link: &mut Link| {
                let trace = trace(given)?;
                link.snr_db = trace.at(0.0)[1];
                set(&mut link.course.trace, Some(trace))
            },
            |entry| rows(entry.link().course.trace.as_ref()?.iter().copied()),
        )
        .shaped(schema::rows_or_file),
        key(
            "reverse_offset_db",
            Local,
            |given, link: &mut Link| {
                link.reverse_offset_db = given.number(-100.0..=100.0)?;
                set(&mut link.given_offset_db, link.reverse_offset_db)
            },
            |entry| unless_zero(entry.link().given_offset_db),
        ),
        key(
            "profile",
            Local,
            |given, link: &mut Link| {
                set(&mut link.propagation.profile, given.choice(&Profile::ALL, Profile::name)?)
            },
            |entry| some(entry.link().propagation.profile.name()),
        )
        .idle_if(has_given_paths),
        key(
            "speed_kmh",
            Local,
            |given, link: &mut Link| {
                set(&mut link.propagation.speed_kmh, given.number(0.0..=500.0)?)
            },
            |entry| {
                let Link { propagation, course, .. } = entry.link();
                let is_paced = course.geometry.as_ref().is_some_and(|it| it.paces_fading);
                optional((!is_paced).then_some(propagation.speed_kmh))
            },
        )
        .idle_if(has_given_paths),
        key(
            "impulse_response",
            Local,
            |given, link: &mut Link| {
                link.propagation = Default::default();
                set(&mut link.course.responses, Some(responses(given)?))
            },
            |entry| rows(entry.link().course.responses.as_ref()?.rows().iter().copied()),
        )
        .shaped(schema::rows_or_file),
        key(
            "distance_m",
            Local,
            |given, link: &mut Link| {
                set(&mut link.propagation.distance_m, given.number(0.0..=30e3)?)
            },
            |entry| {
                let Link { propagation, course, .. } = entry.link();
                optional(course.geometry.is_none().then_some(propagation.distance_m))
            },
        ),
        key(
            "burst_error_rate",
            Local,
            |given, link: &mut Link| set(&mut link.burst_error_rate, given.number(0.0..=1.0)?),
            |entry| some(entry.link().burst_error_rate),
        )
        .idle_if(carries_no_bursts),
        key(
            "feedback_error_rate",
            Local,
            |given, link: &mut Link| set(&mut link.feedback_error_rate, given.number(0.0..=1.0)?),
            |entry| unless_zero(entry.link().feedback_error_rate),
        )
        .idle_if(carries_no_feedback),
        key(
            "map_error_rate",
            Local,
            |given, link: &mut Link| set(&mut link.map_error_rate, given.number(0.0..=1.0)?),
            |entry| unless_zero(entry.link().map_error_rate),
        )
        .idle_if(carries_no_maps),
    ],
};

fn ends(given: Given) -> Result<[StationId; 2]> {
    let [a, b] = given.items() else {
        return given.refuse("must name two stations, like [\"bs\", \"rs1\"]");
    };
    match [given.topology.find(a)?, given.topology.find(b)?] {
        [a, b] if a == b => given.refuse("must name two different stations"),
        ends => Ok(ends),
    }
}

fn trace(given: Given) -> Result<Rows<2>> {
    let rows = given.topology.series.read(&given, &TRACE_POINT)?;
    Ok(Rows::new(rows.iter().map(|row| row.numbers).collect()))
}

fn responses(given: Given) -> Result<Arc<ImpulseResponses>> {
    let rows = given.topology.series.read(&given, &PATH)?;
    let mut snapshots = rows.chunk_by(|a, b| a.numbers[0] == b.numbers[0]);
    if let Some(extra) = snapshots.find_map(|paths| paths.get(MAX_PATHS)) {
        let cause = format!("a time has at most {MAX_PATHS} paths; leave out the weakest");
        return extra.origin.refuse(cause);
    }
    let rows = Rows::new(rows.iter().map(|row| row.numbers).collect());
    match ImpulseResponses::new(rows, given.topology.band_hz) {
        Some(responses) => Ok(responses.into()),
        None => given.refuse("has no power at any time"),
    }
}

fn has_given_paths(entry: Entry) -> Option<&'static str> {
    entry.link().course.responses.as_ref().map(|_| "beside `impulse_response`")
}

/// Whether something holds of the link in either direction.
fn either_way(entry: Entry, holds: impl Fn(StationId, StationId) -> bool) -> bool {
    let [a, b] = entry.link().between;
    holds(a, b) || holds(b, a)
}

fn carries_no_bursts(entry: Entry) -> Option<&'static str> {
    (!either_way(entry, |from, to| entry.carries_bursts(from, to)))
        .then_some("on a link that no flow crosses")
}

fn carries_no_feedback(entry: Entry) -> Option<&'static str> {
    (!either_way(entry, |from, to| entry.carries_words(from, to)))
        .then_some("on a link that has no ACK or report channel")
}

fn carries_no_maps(entry: Entry) -> Option<&'static str> {
    let network = entry.network;
    let sends_maps = |from, to: StationId| match network.is_transparent() {
        true => from == network.base(),
        false => network.sites[to.0].servers().contains(&from),
    };
    (!either_way(entry, sends_maps)).then_some("on a link over which no station reads MAPs")
}
