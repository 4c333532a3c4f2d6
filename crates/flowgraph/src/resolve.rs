//! The `[phy]` and `[harq]` sections, and the order in which a flowgraph's defaults are decided.

use std::path::Path;
use std::sync::Arc;

use hoplab_fec::{Code, Profile};
use hoplab_mac::{Budget, CellPlan, Delays, HarqSettings, Network, SCHEMES};
use hoplab_wire::{Acid, Codebook, Fft, StationId};

use crate::error::Result;
use crate::flows::{read_profile, robust};
use crate::model::lead_ticks;
use crate::sizing::{self, MapCodings};
use crate::table::Table;
use crate::topology::Topology;
use crate::{Flowgraph, faults, flows, radio};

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
const HARQ_KEYS: [&str; 9] = [
    "scheme",
    "combining",
    "max_transmissions",
    "budget",
    "codebook",
    "channels",
    "ack_delay",
    "forward_delay",
    "retransmission_delay",
];
const REPETITIONS: [u8; 4] = [1, 2, 4, 6];
const MAX_DELAY_FRAMES: u32 = 32;

pub(crate) fn budget_name(budget: Budget) -> &'static str {
    if budget == Budget::Path { "path" } else { "hop" }
}

pub(crate) fn codebook_name(codebook: Codebook) -> &'static str {
    if codebook == Codebook::HopFree { "free" } else { "cyclic" }
}

pub(crate) fn flowgraph(root: &Table, folder: &Path) -> Result<Flowgraph> {
    root.check_keys(&SECTIONS)?;
    let (phy, harq) = (root.section("phy", &PHY_KEYS)?, root.section("harq", &HARQ_KEYS)?);
    let fft = phy.read("fft", |value| value.choice(&Fft::ALL, Fft::size))?.unwrap_or(Fft::N1024);
    let frequency_hz =
        phy.read("frequency_hz", |value| value.number(1e6..=1e11))?.unwrap_or(2.45e9);
    let lead_us = phy.read("lead_us", |value| value.integer(500..=50_000))?;
    let code = phy.read("code", |value| value.choice(&Code::ALL, Code::name))?.unwrap_or(Code::Ctc);
    let (codings, settings) = (map_codings(&phy, code)?, harq_settings(&harq)?);

    let topology = Topology::read(root, frequency_hz)?;
    let entries = flows::read(root, &topology, code, settings.scheme, folder)?;
    let faults = faults::read(root, &topology)?;
    let Topology { stations, sites, links, radio_origins } = topology;
    let lead_us = lead_us.unwrap_or_else(|| radio::default_lead(&stations));

    // Zones do not depend on codings or delays, so those can be decided after the cells.
    let plan = CellPlan {
        sites: &sites,
        fft,
        access_map: robust(code, 1),
        relay_map: robust(code, 1),
        uplink_advance: 1,
    };
    let cells = plan.cells().map_err(|error| root.origin_of("link").error(error))?;
    let flows = entries.iter().map(|entry| entry.flow).collect();
    let mut network = Network { sites, cells, flows, harq: settings, delays: Delays::default() };
    let duties = (0..stations.len()).map(|index| network.duties(StationId(index)));
    network.delays = delays(&harq, Delays::least(duties, lead_ticks(lead_us)), lead_us)?;
    network.cells.iter_mut().for_each(|cell| cell.uplink_advance = network.delays.uplink_advance);
    sizing::fit(&mut network, &codings)
        .map_err(|misfit| entries[misfit.flow].size_origin.error(misfit))?;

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

fn harq_settings(harq: &Table) -> Result<HarqSettings> {
    harq.read("combining", |value| value.choice(&["chase"], |name| name))?;
    let codebooks = [Codebook::HopCyclic, Codebook::HopFree];
    let all_channels = Acid::COUNT as u32;
    Ok(HarqSettings {
        scheme: harq
            .read("scheme", |value| value.choice(&SCHEMES, |it| it.name()))?
            .unwrap_or(SCHEMES[0]),
        max_transmissions: harq
            .read("max_transmissions", |value| value.integer(1..=32))?
            .unwrap_or(4),
        budget: harq
            .read("budget", |value| value.choice(&[Budget::Path, Budget::Hop], budget_name))?
            .unwrap_or(Budget::Path),
        codebook: harq
            .read("codebook", |value| value.choice(&codebooks, codebook_name))?
            .unwrap_or(codebooks[0]),
        channels: harq
            .read("channels", |value| value.integer(1..=all_channels))?
            .unwrap_or(all_channels) as u8,
    })
}

fn delays(harq: &Table, least: Delays, lead_us: u32) -> Result<Delays> {
    let read = |key, least: u32| {
        let written = harq.read(key, |value| match value.integer(0..=MAX_DELAY_FRAMES)? {
            frames if frames < least => {
                value.refuse(format!("must be at least {least} with phy.lead_us = {lead_us}"))
            }
            frames => Ok(frames),
        });
        written.map(|frames| frames.unwrap_or(least))
    };
    Ok(Delays {
        ack: read("ack_delay", least.ack)?,
        forward: read("forward_delay", least.forward)?,
        retransmission: read("retransmission_delay", least.retransmission)?,
        ..least
    })
}
