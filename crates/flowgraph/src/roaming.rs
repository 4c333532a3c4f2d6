//! The servers that each roaming mobile may have.

use hoplab_mac::{MAX_HOPS, Roaming, Role};
use hoplab_wire::StationId;

use crate::error::Result;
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

/// A warning if some flow's bursts are less than half of what they are with fixed anchors.
pub(crate) fn cost_of_anchors(free: &Flowgraph, fixed: &Flowgraph) -> Option<String> {
    let bytes = |index: usize| [free, fixed].map(|it| it.network.flows[index].packet_bytes());
    let index =
        (0..free.network.flows.len()).find(|&index| 2 * bytes(index)[0] < bytes(index)[1])?;
    let ([own, most], name) = (bytes(index), free.flow_name(index));
    Some(format!(
        "each member of an active set keeps room to become its anchor, so flow {name} has bursts of {own} bytes; with roaming = false on the mobiles it has {most}"
    ))
}
