//! The `[[fault]]` list: which stations a fault can act between.

use hoplab_mac::Role;
use hoplab_wire::StationId;

use crate::error::Result;
use crate::keys::Changed;
use crate::keys::fault::{FAULT, defaults};
use crate::table::Table;
use crate::topology::Topology;
use crate::{Fault, FaultKind};

pub(crate) fn read(root: &Table, topology: &Topology, changed: &mut Changed) -> Result<Vec<Fault>> {
    let read = |(index, table)| {
        let fault = FAULT.read((index, table), defaults(), topology, changed)?;
        check_ends(&fault, table, topology).map(|()| fault)
    };
    FAULT.tables(root, 0..=1000)?.into_iter().enumerate().map(read).collect()
}

fn check_ends(
    &Fault { kind, from, to, .. }: &Fault,
    table: &Table,
    topology: &Topology,
) -> Result<()> {
    let serves =
        |server: StationId, client: StationId| topology.sites[client.0].servers().contains(&server);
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
    Ok(())
}
