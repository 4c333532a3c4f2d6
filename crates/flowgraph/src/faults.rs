//! The `[[fault]]` list.

use hoplab_mac::Role;
use hoplab_wire::StationId;

use crate::error::Result;
use crate::table::Table;
use crate::topology::Topology;
use crate::{Fault, FaultKind};

const KEYS: [&str; 7] = ["kind", "from", "to", "nth", "first_frame", "last_frame", "word"];

pub(crate) fn read(root: &Table, topology: &Topology) -> Result<Vec<Fault>> {
    root.entries("fault", &KEYS, 0..=1000)?
        .into_iter()
        .map(|table| fault(table, topology))
        .collect()
}

fn fault(table: &Table, topology: &Topology) -> Result<Fault> {
    let kind = table.require("kind")?.choice(&FaultKind::ALL, FaultKind::name)?;
    let [from, to] = [topology.find(table.require("from")?)?, topology.find(table.require("to")?)?];
    let serves =
        |server: StationId, client: StationId| topology.sites[client.0].parents.contains(&server);
    let is_transparent = topology.sites.iter().any(|site| site.is_transparent);
    let is_base =
        |id: StationId| is_transparent && from != to && topology.sites[id.0].role == Role::Base;
    let (is_down, is_up) = (serves(from, to) || is_base(from), serves(to, from) || is_base(to));
    let (is_possible, way) = match kind {
        FaultKind::Burst => (is_down || is_up, "between a station and its parent"),
        FaultKind::Map | FaultKind::Preamble if is_transparent => {
            (is_base(from), "from the MR-BS, since transparent relays send none")
        }
        FaultKind::Map | FaultKind::Preamble => (is_down, "from a parent to its child"),
        FaultKind::Feedback => (is_up, "from a station to its parent"),
    };
    if !is_possible {
        return table.origin_of("to").refuse(format!("a {} fault acts {way}", kind.name()));
    }
    let first = table.read("first_frame", |value| value.integer(0..=u32::MAX))?.unwrap_or(0);
    let last =
        table.read("last_frame", |value| value.integer(first..=u32::MAX))?.unwrap_or(u32::MAX);
    let nth = table.read("nth", |value| match value.items() {
        [] => value.refuse("is an empty list; leave it out to hit every one"),
        items => items.iter().map(|item| item.integer(1..=u32::MAX)).collect(),
    })?;
    let word = table.read("word", |value| match kind {
        FaultKind::Feedback => value.integer(0..=63).map(|word| word as u8),
        _ => value.refuse("is only for kind = \"feedback\""),
    })?;
    Ok(Fault { kind, from, to, frames: first..=last, nth: nth.unwrap_or_default(), word })
}
