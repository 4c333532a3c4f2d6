//! The keys of a `[[link]]`.

use hoplab_channel::Profile;
use hoplab_wire::StationId;

use super::Scope::Local;
use super::{Entry, Given, Section, key, set, some, unless_zero};
use crate::Link;
use crate::error::Result;

/// A link of which nothing has been read yet.
pub(crate) fn defaults() -> Link {
    Link::flawless([StationId(0); 2], 20.0)
}

pub(crate) static LINK: Section<Link> = Section {
    name: "link",
    entries: Some(|flowgraph| flowgraph.links.len()),
    keys: &[
        // Links matter to the MAC only through the cells that they keep apart: see `station.preamble`.
        key(
            "between",
            Local,
            |given, link: &mut Link| set(&mut link.between, ends(given)?),
            |entry| entry.names(&entry.link().between),
        )
        .required(),
        key(
            "snr_db",
            Local,
            |given, link: &mut Link| set(&mut link.snr_db, given.number(-100.0..=100.0)?),
            |entry| some(entry.link().snr_db),
        ),
        key(
            "profile",
            Local,
            |given, link: &mut Link| {
                set(&mut link.propagation.profile, given.choice(&Profile::ALL, Profile::name)?)
            },
            |entry| some(entry.link().propagation.profile.name()),
        ),
        key(
            "speed_kmh",
            Local,
            |given, link: &mut Link| {
                set(&mut link.propagation.speed_kmh, given.number(0.0..=500.0)?)
            },
            |entry| some(entry.link().propagation.speed_kmh),
        ),
        key(
            "distance_m",
            Local,
            |given, link: &mut Link| {
                set(&mut link.propagation.distance_m, given.number(0.0..=30e3)?)
            },
            |entry| some(entry.link().propagation.distance_m),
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
        false => network.sites[to.0].parents.contains(&from),
    };
    (!either_way(entry, sends_maps)).then_some("on a link over which no station reads MAPs")
}
