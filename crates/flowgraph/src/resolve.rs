//! The `[phy]` section, and the order in which a flowgraph's defaults are decided.

use std::path::Path;
use std::sync::Arc;

use hoplab_fec::{Code, Profile};
use hoplab_mac::{CellPlan, Delays, Network, Revision};
use hoplab_wire::{Fft, StationId};

use crate::error::Result;
use crate::flows::{read_profile, robust};
use crate::model::lead_ticks;
use crate::sizing::{self, MapCodings};
use crate::table::Table;
use crate::topology::Topology;
use crate::{Flowgraph, faults, flows, harq, radio, suitability};

const SECTIONS: [&str; 6] = ["phy", "harq", "station", "link", "flow", "fault"];
const PHY_KEYS: [&str; 7] = [
    "fft",
    "frequency_hz",
    "lead_us",
    "code",
    "map_repetition",
    "relay_map_mcs",
    "relay_map_repetition",
];
const REPETITIONS: [u8; 4] = [1, 2, 4, 6];

pub(crate) fn flowgraph(root: &Table, folder: &Path, revision: Revision) -> Result<Flowgraph> {
    root.check_keys(&SECTIONS)?;
    let (phy, harq) = (root.section("phy", &PHY_KEYS)?, root.section("harq", &harq::KEYS)?);
    let fft = phy.read("fft", |value| value.choice(&Fft::ALL, Fft::size))?.unwrap_or(Fft::N1024);
    let frequency_hz =
        phy.read("frequency_hz", |value| value.number(1e6..=1e11))?.unwrap_or(2.45e9);
    let lead_us = phy.read("lead_us", |value| value.integer(500..=50_000))?;
    let code = phy.read("code", |value| value.choice(&Code::ALL, Code::name))?;
    let (combining, code) = harq::combining(&harq, code)?;
    let codings = map_codings(&phy, code)?;

    let topology = Topology::read(root, frequency_hz)?;
    let settings = harq::settings(&harq, &topology)?;
    let entries = flows::read(root, &topology, (code, combining), folder)?;
    let faults = faults::read(root, &topology)?;
    let lead_us = lead_us.unwrap_or_else(|| radio::default_lead(&topology.stations));

    // Zones do not depend on codings or delays, so those can be decided after the cells.
    let plan = CellPlan {
        sites: &topology.sites,
        fft,
        access_map: robust(code, 1),
        relay_map: robust(code, 1),
        uplink_advance: 1,
    };
    let cells = plan.cells().map_err(|error| root.origin_of("link").error(error))?;
    let flows = entries.iter().map(|entry| entry.flow).collect();
    let mut network = Network::new(topology.sites.clone(), cells, flows, settings, revision);
    suitability::check(&harq, &network, &topology, &entries)?;
    let Topology { stations, links, radio_origins, .. } = topology;
    let duties = (0..stations.len()).map(|index| network.duties(StationId(index)));
    network.delays = harq::delays(&harq, Delays::least(duties, lead_ticks(lead_us)), lead_us)?;
    network.cells.iter_mut().for_each(|cell| cell.uplink_advance = network.delays.uplink_advance);
    harq::cover_delays(&harq, &mut network)?;
    sizing::fit(&mut network, &codings)
        .map_err(|misfit| entries[misfit.flow].size_origin.error(misfit))?;
    let mut warnings = Vec::new();
    for (entry, flow) in entries.iter().zip(&network.flows) {
        warnings.extend(entry.check_channels(flow, &network)?);
    }

    let (traffic, traffic_origins) =
        entries.into_iter().map(|entry| (entry.traffic, entry.traffic_origin)).unzip();
    Ok(Flowgraph {
        fft,
        frequency_hz,
        lead_us,
        stations,
        links,
        traffic,
        faults,
        network: Arc::new(network),
        warnings,
        traffic_origins,
        radio_origins,
        has_frequency: phy.get("frequency_hz").is_some(),
    })
}

fn map_codings(phy: &Table, code: Code) -> Result<MapCodings> {
    let repetition = |key| phy.read(key, |value| value.choice(&REPETITIONS, |copies| copies));
    let access = repetition("map_repetition")?.map(|copies| robust(code, copies));
    let relay =
        match (read_profile(phy, "relay_map_mcs", code)?, repetition("relay_map_repetition")?) {
            (None, copies) => copies.map(|copies| robust(code, copies)),
            (Some(profile), copies) => {
                let refusal =
                    || phy.origin_of("relay_map_repetition").error("only QPSK can be repeated");
                Some(Profile::new(code, profile.mcs(), copies.unwrap_or(1)).ok_or_else(refusal)?)
            }
        };
    Ok(MapCodings::new(code, access, relay))
}
