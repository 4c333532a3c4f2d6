//! The other cells that each client of a world hears in its own zone.

use std::collections::BTreeMap;

use hoplab_flowgraph::{Flowgraph, Link};
use hoplab_mac::{Adaptation, Flow, Network};
use hoplab_wire::{Cell, Direction, StationId};

/// A roaming mobile's route is looked at so many times.
const TIMES: u32 = 64;

/// Another cell's server, as one client hears it at the worst of times, without shadowing.
pub(crate) struct Rival {
    pub(crate) server: StationId,
    pub(crate) client: StationId,
    pub(crate) snr_db: f64,
    /// Its SNR over that of the client's own server.
    pub(crate) over_server_db: f64,
    /// How much nearer or farther it is than that server.
    pub(crate) detour_m: f64,
    pub(crate) shares_subcarriers: bool,
}

pub(crate) fn rivals(flowgraph: &Flowgraph) -> Vec<Rival> {
    let network = &flowgraph.network;
    if flowgraph.world.is_none() || network.is_transparent() {
        return Vec::new();
    }
    let ways = flowgraph
        .simulated_links()
        .flat_map(|link @ &Link { between: [a, b], .. }| [([a, b], link), ([b, a], link)]);
    let links: BTreeMap<_, _> = ways.collect();
    let mut found = Vec::new();
    for client in (0..network.sites.len()).map(StationId) {
        if network.is_roaming(client) {
            found.extend(on_the_way(flowgraph, client, &links));
            continue;
        }
        let Some(&own) = network.route(client).last() else { continue };
        let own = &network.cells[own];
        found.extend(beside(network, own, client).map(|cell| {
            let [served, heard] = [own, cell].map(|cell| links[&[cell.server, client]]);
            let snr_db = heard.snr_range_db(client)[1];
            let first_m = heard.propagation.distance_m - served.propagation.distance_m;
            Rival {
                server: cell.server,
                client,
                snr_db,
                over_server_db: snr_db - served.snr_range_db(client)[0],
                detour_m: first_m.abs().max((heard.farthest_m() - served.farthest_m()).abs()),
                shares_subcarriers: cell.groups.overlaps(own.groups),
            }
        }));
    }
    found
}

/// The other cells that send in a cell's downlink zone.
fn beside<'a>(
    network: &'a Network,
    own: &'a Cell,
    client: StationId,
) -> impl Iterator<Item = &'a Cell> {
    let is_beside = move |cell: &&Cell| {
        cell.downlink == own.downlink && ![own.server, client].contains(&cell.server)
    };
    network.cells.iter().filter(is_beside)
}

/// The rivals of a roaming mobile's strongest server, at some times of its route.
fn on_the_way(
    flowgraph: &Flowgraph,
    client: StationId,
    links: &BTreeMap<[StationId; 2], &Link>,
) -> Vec<Rival> {
    let (network, mut found) = (&flowgraph.network, Vec::new());
    let servers = network.sites[client.0].servers();
    let link = |server| links[&[server, client]];
    let end_s =
        servers.iter().flat_map(|&it| link(it).course.turning_times_s()).fold(0.0, f64::max);
    for time_s in (0..=TIMES).map(|step| end_s * f64::from(step) / f64::from(TIMES)) {
        let snr_db =
            |server| link(server).snr_db_at(client) + link(server).course.median_gain_db(time_s);
        let distance_m =
            |server| link(server).course.geometry.as_ref().map_or(0.0, |it| it.distance_m(time_s));
        let Some(&best) = servers.iter().max_by(|&&a, &&b| snr_db(a).total_cmp(&snr_db(b))) else {
            break;
        };
        let own = &network.cells[network.access_cell(best)];
        found.extend(beside(network, own, client).map(|cell| Rival {
            server: cell.server,
            client,
            snr_db: snr_db(cell.server),
            over_server_db: snr_db(cell.server) - snr_db(best),
            detour_m: (distance_m(cell.server) - distance_m(best)).abs(),
            shares_subcarriers: cell.groups.overlaps(own.groups),
        }));
    }
    found
}

/// One warning for each adaptive uplink whose cell shares its subcarriers with another.
pub(crate) fn warnings(flowgraph: &Flowgraph) -> Vec<String> {
    let (rivals, flows) = (rivals(flowgraph), flowgraph.network.flows.iter().enumerate());
    let is_doubtful = |flow: &Flow| {
        flow.direction == Direction::Uplink
            && flow.adaptation != Adaptation::None
            && rivals.iter().any(|rival| rival.client == flow.mobile && rival.shares_subcarriers)
    };
    let warn = |(index, _)| {
        format!(
            "flow {} adapts in a cell that shares its subcarriers, and under interference a fixed `mcs` may carry twice as much",
            flowgraph.flow_name(index)
        )
    };
    flows.filter(|(_, flow)| is_doubtful(flow)).map(warn).collect()
}
