//! Which links keep their cells on separate subcarriers.

use std::collections::BTreeSet;

use hoplab_mac::{Revision, Role, Site};
use hoplab_wire::StationId;

use super::link_budget::is_negligible;
use crate::Link;
use crate::topology::Topology;

/// The sites, with only the neighbours whose cells they are to be kept apart from.
///
/// A zone has three shares. In a world more cells than that may hear each other, and then those
/// that do each other the least harm use the same subcarriers.
pub(super) fn audible_sites(
    topology: &Topology,
    revision: Revision,
    can_plan: impl Fn(&[Site]) -> bool,
) -> Vec<Site> {
    let mut sites = topology.sites.clone();
    let is_stray = |&&Link { between: [a, b], .. }: &&Link| {
        let [at_a, at_b] = [a, b].map(|end| &topology.sites[end.0]);
        at_a.neighbours.contains(&b) && !at_a.parents.contains(&b) && !at_b.parents.contains(&a)
    };
    let (faint, mut audible): (Vec<_>, Vec<_>) = (topology.links.iter().filter(is_stray))
        .partition(|link| revision.uses_whole_frame() && is_negligible(link));
    faint.iter().for_each(|link| part(&mut sites, link.between));
    if topology.world.is_none() || can_plan(&sites) {
        return sites;
    }

    audible.iter().for_each(|link| part(&mut sites, link.between));
    let served_db = served_db(topology);
    let harm_db = |link: &Link| {
        let is_client = |&(own, other): &(StationId, StationId)| {
            sites[own.0].role != Role::Base && sites[other.0].role != Role::Mobile
        };
        let [a, b] = link.between;
        let clients = [(a, b), (b, a)].into_iter().filter(is_client);
        let harms = clients.map(|(own, _)| link.snr_range_db(own)[1] - served_db[own.0]);
        harms.fold(f64::NEG_INFINITY, f64::max)
    };
    // Thousandths of a decibel, so that the order does not hang on a last bit.
    audible.sort_by_cached_key(|link| (-1e3 * harm_db(link)) as i64);
    let mut decided = BTreeSet::new();
    for &Link { between: [a, b], .. } in audible {
        // The mobiles of one cell stand for each other.
        let cell = |id: StationId| match topology.sites[id.0].role {
            Role::Mobile => (true, topology.sites[id.0].parents.clone()),
            _ => (false, vec![id]),
        };
        if decided.insert(BTreeSet::from([cell(a), cell(b)])) {
            sites[a.0].neighbours.push(b);
            sites[b.0].neighbours.push(a);
            if !can_plan(&sites) {
                part(&mut sites, [a, b]);
            }
        }
    }
    sites
}

fn part(sites: &mut [Site], [a, b]: [StationId; 2]) {
    sites[a.0].neighbours.retain(|&other| other != b);
    sites[b.0].neighbours.retain(|&other| other != a);
}

/// For each station, the least SNR that it has from its first parent.
fn served_db(topology: &Topology) -> Vec<f64> {
    let mut served_db = vec![0.0; topology.sites.len()];
    for link @ &Link { between: [a, b], .. } in &topology.links {
        for (client, server) in [(a, b), (b, a)] {
            if topology.sites[client.0].parent() == Some(server) {
                served_db[client.0] = link.snr_range_db(client)[0];
            }
        }
    }
    served_db
}
