//! The other cells that each client of a world hears in its own zone.

use std::collections::BTreeMap;

use hoplab_flowgraph::{Flowgraph, Link};
use hoplab_mac::{Adaptation, Flow};
use hoplab_wire::{Cell, Direction, StationId};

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
        let Some(&own) = network.route(client).last() else { continue };
        let own = &network.cells[own];
        let is_beside = |cell: &&Cell| {
            cell.downlink == own.downlink && ![own.server, client].contains(&cell.server)
        };
        found.extend(network.cells.iter().filter(is_beside).map(|cell| {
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
