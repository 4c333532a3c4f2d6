//! The servers that each roaming mobile may have.

use hoplab_mac::{MAX_HOPS, Roaming, Role};
use hoplab_wire::StationId;

use crate::error::Result;
use crate::frame::USEFUL_BYTES;
use crate::table::Table;
use crate::topology::Topology;
use crate::{Flowgraph, Link};

/// The links between a mobile and its possible servers.
pub(crate) fn links_of(topology: &Topology, mobile: StationId) -> Vec<(StationId, &Link)> {
    let own = topology.links.iter().filter(|link| link.between.contains(&mobile));
    let mut links: Vec<_> = own.map(|link| (link.far_end(mobile), link)).collect();
    links.retain(|&(end, _)| {
        topology.sites[end.0].role != Role::Mobile && topology.depth(end) < MAX_HOPS as usize
    });
    links.sort_by_key(|&(server, _)| server);
    links
}

/// Gives each roaming mobile the servers that it has links to. Without a `parent`, it is shown at the
/// one that is strongest at time 0. `tables` are those of the stations.
pub(crate) fn find_servers(topology: &mut Topology, tables: &[&Table]) -> Result<()> {
    for (index, table) in tables.iter().enumerate() {
        let (mobile, site) = (StationId(index), &topology.sites[index]);
        let Some(Roaming { address, .. }) = site.roaming else { continue };
        let (links, first) = (links_of(topology, mobile), table.get("parent").and(site.parent()));
        let strongest = links
            .iter()
            .max_by(|(_, a), (_, b)| a.snr_db_at(mobile).total_cmp(&b.snr_db_at(mobile)));
        let Some(parent) = first.or(strongest.map(|&(server, _)| server)) else {
            let cause = format!(
                "{:?} hears no station that could serve it; give it a [[link]], or add a [world]",
                topology.name(mobile)
            );
            return table.origin_of("roaming").refuse(cause);
        };
        let roaming = Some(Roaming {
            address,
            first,
            servers: links.iter().map(|&(server, _)| server).collect(),
            is_listed: false,
        });
        (topology.sites[index].parents, topology.sites[index].roaming) = (vec![parent], roaming);
    }
    Ok(())
}

/// Lets each mobile with several parents change its anchor, unless its table forbids that. Gives the
/// first of them.
pub(crate) fn free_anchors(topology: &mut Topology, tables: &[&Table]) -> Option<StationId> {
    let is_relay = |id: &StationId| !topology.sites[id.0].is_transparent;
    let has_set = |&index: &usize| {
        let parents = &topology.sites[index].parents;
        parents.len() > 1 && parents.iter().all(is_relay) && tables[index].get("roaming").is_none()
    };
    let mobiles: Vec<_> = (0..tables.len()).filter(has_set).collect();
    for &index in &mobiles {
        let (address, site) =
            (Roaming::address_of(&topology.stations[index].name), &mut topology.sites[index]);
        site.roaming = Some(Roaming {
            address,
            first: site.parent(),
            servers: site.parents.clone(),
            is_listed: true,
        });
        site.parents.truncate(1);
    }
    mobiles.first().copied().map(StationId)
}

/// The plan with `free` anchors, unless that is refused or leaves a flow bursts that are mostly
/// headers. Its warnings name this `mobile` for all.
pub(crate) fn choose_anchors(
    mobile: StationId,
    free: Result<Flowgraph>,
    fixed: Result<Flowgraph>,
) -> Result<Flowgraph> {
    let (mut fixed, cause) = match (free, fixed) {
        (Ok(free), Err(_)) => return Ok(free),
        (Err(refusal), fixed) => (fixed?, refusal.to_string()),
        (Ok(mut free), Ok(fixed)) => {
            let bytes =
                |index: usize| [&free, &fixed].map(|it| it.network.flows[index].packet_bytes());
            let is_halved = |&index: &usize| {
                let [own, most] = [&free, &fixed].map(|it| it.network.flows[index].payload_bytes());
                2 * own < most
            };
            let halved = (0..free.network.flows.len()).filter(is_halved);
            let Some(index) = halved.min_by_key(|&at| bytes(at)[0]) else { return Ok(free) };
            let ([own, most], name) = (bytes(index), free.flow_name(index));
            if own >= USEFUL_BYTES {
                free.warnings.push(format!(
                    "each member of an active set keeps room to become its anchor, so flow {name} has bursts of {own} bytes; with roaming = false on the mobiles it has {most}"
                ));
                return Ok(free);
            }
            (
                fixed,
                format!(
                    "flow {name} would have bursts of only {own} bytes, which `burst_bytes = {own}` accepts"
                ),
            )
        }
    };
    let name = fixed.name(mobile);
    fixed.warnings.push(format!(
        "{name} keeps its first parent as its anchor even if that fades, which roaming = false accepts; to change anchors, mend this: {cause}"
    ));
    Ok(fixed)
}
