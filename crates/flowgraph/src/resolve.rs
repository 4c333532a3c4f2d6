//! The order in which a flowgraph's defaults are decided.

use std::path::Path;
use std::sync::Arc;

use hoplab_mac::{Network, Revision};
use hoplab_wire::StationId;

use crate::error::Result;
use crate::frame::{EvenCells, FrameInput, FramePlan};
use crate::keys::harq::{HARQ, HarqKeys};
use crate::keys::phy::{PHY, PhyKeys};
use crate::keys::station::STATION;
use crate::keys::{self, Changed};
use crate::roaming::{choose_anchors, free_anchors};
use crate::stand_ins::StandIns;
use crate::table::Table;
use crate::topology::{MAX_STATIONS, Topology};
use crate::{Flowgraph, faults, flows, frame, harq, radio, siblings, suitability};

pub(crate) fn flowgraph(root: &Table, folder: &Path, revision: Revision) -> Result<Flowgraph> {
    let mut freed = None;
    let free = attempt(root, folder, revision, revision.switches_anchors().then_some(&mut freed));
    let Some(mobile) = freed else { return free };
    // A mobile that changes its anchor needs room in each member's cell, and cannot have ARQ on each hop.
    choose_anchors(mobile, free, attempt(root, folder, revision, None))
}

/// If it may free the anchors of active sets, it notes the first mobile of such a set in `freed`.
fn attempt(
    root: &Table,
    folder: &Path,
    revision: Revision,
    freed: Option<&mut Option<StationId>>,
) -> Result<Flowgraph> {
    root.check_keys(&keys::section_names())?;
    let (phy, harq, mut changed) = (PHY.table(root)?, HARQ.table(root)?, Changed::default());
    let phy_keys = PHY.read((0, &phy), PhyKeys::default(), &Topology::default(), &mut changed)?;
    let (fft, frequency_hz) = (phy_keys.fft, phy_keys.carrier_hz());
    let clock_divider = phy_keys.clock_divider;
    let mut topology = Topology::read(root, &phy_keys, folder, &mut changed)?;
    let harq_keys = HARQ.read((0, &harq), HarqKeys::default(), &topology, &mut changed)?;
    let code = harq::code(&harq, harq_keys.combining, phy_keys.code)?;
    let settings = harq::settings(&harq_keys, &topology, clock_divider);
    let has_active_sets = settings.scheme.features(&settings).has_active_sets;
    if let Some(freed) = freed.filter(|_| has_active_sets) {
        *freed = free_anchors(&mut topology, &STATION.tables(root, 1..=MAX_STATIONS)?);
    }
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
    let stand_ins = StandIns::new(&topology, &entries, has_active_sets)?;
    let (planned, merged) = (&stand_ins.topology, siblings::merged(&stand_ins.entries));
    let faults = faults::read(root, &topology, &mut changed)?;
    let lead_us = phy_keys
        .lead_us
        .unwrap_or_else(|| clock_divider.factor() * radio::default_lead(&topology.stations));

    let EvenCells { cells, clashes } =
        EvenCells::new(planned, (fft, code), revision, root.origin_of("link"))?;
    let flows = merged.iter().map(|entry| entry.flow).collect();
    let network = Network::new(planned.sites.clone(), cells, flows, settings, revision);
    suitability::check(&harq, &network, planned, &stand_ins.entries)?;
    let least_period = network.harq.dch.period;
    let FramePlan {
        network: merged_network, least_delays, shares, has_fixed_zones, starved, ..
    } = frame::plan(FrameInput {
        network,
        clashes,
        topology: planned,
        entries: &stand_ins.entries,
        written_flows: entries.len(),
        phy: (&phy, &phy_keys),
        harq: (&harq, &harq_keys),
        lead_us,
    })?;
    let safe_relay_map_mcs = frame::safe_relay_map_mcs(&merged_network, planned);
    let Topology { stations, sites, links, world, radio_origins, .. } = topology;
    let flows =
        entries.iter().map(|entry| stand_ins.sized(entry.flow, &merged_network.flows)).collect();
    let Network { cells, harq: settings, delays, .. } = merged_network.clone();
    let mut network = Network::new(sites, cells, flows, settings, revision);
    network.delays = delays;
    stand_ins.confirm(&mut network, &entries)?;
    for (index, entry) in entries.iter().enumerate() {
        warnings.extend(entry.check_channels(index, &network, clock_divider)?);
    }
    let period = network.harq.dch.period;
    if let Some(given) = harq.get("dedicated_period").filter(|_| period > least_period) {
        let text = format!(
            "`dedicated_period` is raised to {period}, so that blocks that do not fit one frame can take turns"
        );
        warnings.push(given.origin.error(text).to_string());
    }
    for index in starved {
        let text = frame::starvation(&merged_network, index);
        let warning = merged[index].size_origin.error(text).to_string();
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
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
        world,
        traffic,
        applications,
        faults,
        network: Arc::new(network),
        warnings,
        safe_relay_map_mcs,
        least_delays,
        traffic_origins,
        radio_origins,
        has_fixed_zones,
        shares,
        has_frequency: phy_keys.frequency_hz.is_some(),
    };
    let mut doubts = changed.warnings(&flowgraph);
    doubts.extend(flowgraph.coarse_responses());
    doubts.extend(flowgraph.world.iter().flat_map(|world| world.doubts(&flowgraph)));
    flowgraph.warnings.extend(doubts);
    Arc::make_mut(&mut flowgraph.network).checksum = keys::checksum(&flowgraph);
    Ok(flowgraph)
}
