//! The order in which a flowgraph's defaults are decided.

use std::path::Path;
use std::sync::Arc;

use hoplab_fec::{Code, Profile};
use hoplab_mac::{CellPlan, Delays, Flow, Network, Revision};
use hoplab_wire::StationId;

use crate::error::Result;
use crate::flows::{FlowEntry, robust};
use crate::keys::harq::{HARQ, HarqKeys};
use crate::keys::phy::{PHY, PhyKeys};
use crate::keys::{self, Changed};
use crate::sizing::{self, MapCodings};
use crate::table::Table;
use crate::topology::Topology;
use crate::{Flowgraph, faults, flows, harq, radio, siblings, suitability};

const DEFAULT_FREQUENCY_HZ: f64 = 2.45e9;

pub(crate) fn flowgraph(root: &Table, folder: &Path, revision: Revision) -> Result<Flowgraph> {
    root.check_keys(&keys::section_names())?;
    let (phy, harq, mut changed) = (PHY.table(root)?, HARQ.table(root)?, Changed::default());
    let phy_keys = PHY.read((0, &phy), PhyKeys::default(), &Topology::default(), &mut changed)?;
    let (fft, frequency_hz) = (phy_keys.fft, phy_keys.frequency_hz.unwrap_or(DEFAULT_FREQUENCY_HZ));
    let clock_divider = phy_keys.clock_divider;
    let topology = Topology::read(root, frequency_hz, clock_divider, &mut changed)?;
    let harq_keys = HARQ.read((0, &harq), HarqKeys::default(), &topology, &mut changed)?;
    let code = harq::code(&harq, harq_keys.combining, phy_keys.code)?;
    let codings = map_codings(&phy, &phy_keys, code)?;
    let settings = harq::settings(&harq_keys, &topology, clock_divider);
    let mut entries = flows::read(
        root,
        &topology,
        (code, harq_keys.combining),
        clock_divider,
        folder,
        &mut changed,
    )?;
    let mut warnings = siblings::share_codings(&mut entries);
    // A flow for ACKs takes the coding of its data, unless its own way has one already.
    siblings::pair_tcp(&mut entries)?;
    siblings::share_codings(&mut entries);
    siblings::share_feedback(&mut entries)?;
    siblings::check_names(&entries, &topology)?;
    let merged = siblings::merged(&entries);
    let faults = faults::read(root, &topology, &mut changed)?;
    let lead_us = phy_keys
        .lead_us
        .unwrap_or_else(|| clock_divider.factor() * radio::default_lead(&topology.stations));

    // Zones do not depend on codings or delays, so those can be decided after the cells.
    let plan = CellPlan {
        sites: &topology.sites,
        fft,
        access_map: robust(code, 1),
        relay_map: robust(code, 1),
        uplink_advance: 1,
    };
    let cells = plan.cells().map_err(|error| root.origin_of("link").error(error))?;
    let flows = merged.iter().map(|entry| entry.flow).collect();
    let mut network = Network::new(topology.sites.clone(), cells, flows, settings, revision);
    suitability::check(&harq, &network, &topology, &entries)?;
    let Topology { stations, links, radio_origins, .. } = topology;
    let duties = (0..stations.len()).map(|index| network.duties(StationId(index)));
    let least_delays = Delays::least(duties, clock_divider.ticks(lead_us));
    network.delays = harq::delays(&harq, &harq_keys, least_delays, lead_us)?;
    network.cells.iter_mut().for_each(|cell| cell.uplink_advance = network.delays.uplink_advance);
    let least_period = network.harq.dch.period;
    let merged_network = sized(network, &harq, &codings, &merged)?;
    let network = with_each_flow(&merged_network, &entries);
    for (entry, flow) in entries.iter().zip(&network.flows) {
        warnings.extend(entry.check_channels(flow, &network, clock_divider)?);
    }
    let period = network.harq.dch.period;
    if let Some(given) = harq.get("dedicated_period").filter(|_| period > least_period) {
        let text = format!(
            "`dedicated_period` is raised to {period}, so that blocks that do not fit one frame can take turns"
        );
        warnings.push(given.origin.error(text).to_string());
    }
    for index in sizing::squeezed_flows(&merged_network) {
        let text = "this flow has far less than an even share of a dedicated channel, which lacks room; \
                    lower `burst_bytes` on the other flows there";
        warnings.push(merged[index].size_origin.error(text).to_string());
    }
    let applications = entries.iter().map(|entry| entry.application.clone()).collect();
    let (traffic, traffic_origins) =
        entries.into_iter().map(|entry| (entry.traffic, entry.traffic_origin)).unzip();
    let mut flowgraph = Flowgraph {
        fft,
        clock_divider,
        frequency_hz,
        lead_us,
        stations,
        links,
        traffic,
        applications,
        faults,
        network: Arc::new(network),
        warnings,
        least_delays,
        traffic_origins,
        radio_origins,
        has_frequency: phy_keys.frequency_hz.is_some(),
    };
    flowgraph.warnings.extend(changed.warnings(&flowgraph));
    Arc::make_mut(&mut flowgraph.network).checksum = keys::checksum(&flowgraph);
    Ok(flowgraph)
}

/// The network with its ACIDs, codings and sizes. The period of dedicated channels grows until their
/// blocks, by taking turns, give every flow room enough.
fn sized(
    network: Network,
    harq: &Table,
    codings: &MapCodings,
    entries: &[FlowEntry],
) -> Result<Network> {
    let with_period = |period| {
        let mut network = network.clone();
        network.harq.dch.period = period;
        harq::cover_delays(harq, &mut network)?;
        let fitted = sizing::fit(&mut network, codings);
        Ok(fitted.map(|is_roomy| (network, is_roomy)))
    };
    let mut best = with_period(network.harq.dch.period)?;
    for period in network.harq.dch.period + 1..=network.most_dch_phases() {
        if !matches!(best, Ok((_, true))) {
            best = with_period(period)?.or(best);
        }
    }
    best.map(|(network, _)| network)
        .map_err(|misfit| entries[misfit.flow].size_origin.error(misfit))
}

/// The network of the flows as they were written, with the sizes that the merged ones were given.
fn with_each_flow(merged: &Network, entries: &[FlowEntry]) -> Network {
    let slots =
        |own: &Flow| merged.flows.iter().find(|it| it.is_beside(own)).map_or(0, |it| it.slots);
    let flows =
        entries.iter().map(|entry| Flow { slots: slots(&entry.flow), ..entry.flow }).collect();
    let Network { sites, cells, harq, revision, delays, .. } = merged.clone();
    let mut network = Network::new(sites, cells, flows, harq, revision);
    network.delays = delays;
    network
}

fn map_codings(phy: &Table, keys: &PhyKeys, code: Code) -> Result<MapCodings> {
    let access = keys.map_repetition.map(|copies| robust(code, copies));
    let profile = keys.relay_map_mcs.map(|mcs| flows::profile(phy, "relay_map_mcs", code, mcs));
    let relay = match (profile.transpose()?, keys.relay_map_repetition) {
        (None, copies) => copies.map(|copies| robust(code, copies)),
        (Some(profile), copies) => {
            let refusal =
                || phy.origin_of("relay_map_repetition").error("only QPSK can be repeated");
            Some(Profile::new(code, profile.mcs(), copies.unwrap_or(1)).ok_or_else(refusal)?)
        }
    };
    Ok(MapCodings::new(code, access, relay))
}
