//! An experiment with every setting decided.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;

use hoplab_channel::Impairments;
use hoplab_fec::Mcs;
use hoplab_mac::{Delays, Network, Role};
use hoplab_radio::{Air, AirStation};
use hoplab_wire::{Fft, StationId};

use crate::error::{Origin, Result};
use crate::radio::RadioKeys;
use crate::{Application, ClockDivider, Link, Traffic, World};

/// A checked flowgraph.
#[derive(Clone, Debug)]
pub struct Flowgraph {
    /// The FFT size.
    pub fft: Fft,
    /// How much slower than the standard all clocks run.
    pub clock_divider: ClockDivider,
    /// The carrier.
    pub frequency_hz: f64,
    /// How long before it is sent a zone must be ready.
    pub lead_us: u32,
    /// The stations, in the order of the network's sites.
    pub stations: Vec<Station>,
    /// The pairs that hear each other. Those that are listed come first.
    pub links: Vec<Link>,
    /// Where the stations are, if they have places.
    pub world: Option<World>,
    /// What feeds each of the network's flows.
    pub traffic: Vec<Traffic>,
    /// The name, SDU sizes and times of each.
    pub applications: Vec<Application>,
    /// Scripted faults.
    pub faults: Vec<Fault>,
    /// What the MAC knows.
    pub network: Arc<Network>,
    /// What will run, but not as it was meant.
    pub warnings: Vec<String>,
    /// The fastest MCS that the links to relays are known to carry safely, if any.
    pub safe_relay_map_mcs: Option<Mcs>,
    /// The shortest delays that the lead allows.
    pub(crate) least_delays: Delays,
    /// Where each flow's source was written.
    pub(crate) traffic_origins: Vec<Origin>,
    /// Where each station's radio was written.
    pub(crate) radio_origins: Vec<Origin>,
    /// Whether the zones are the fixed ones, and were neither given nor chosen for the flows.
    pub(crate) has_fixed_zones: bool,
    /// How the cells that hear each other share their zones, if there are such.
    pub(crate) shares: Option<crate::frame::Shares>,
    /// Whether the carrier was given, and is not just the default.
    pub(crate) has_frequency: bool,
}

impl Flowgraph {
    /// A station's name.
    pub fn name(&self, station: StationId) -> &str {
        &self.stations[station.0].name
    }

    /// A flow's name. One that was given none is called after its ends, as in `bs-ms`.
    pub fn flow_name(&self, flow: usize) -> String {
        let ends = self.network.flows[flow].ends(&self.network).map(|end| self.name(end));
        self.applications[flow].name.clone().unwrap_or_else(|| ends.join("-"))
    }

    /// The station of a name, in any letter case.
    pub fn station(&self, name: &str) -> Option<StationId> {
        find_station(&self.stations, name)
    }

    /// A station's samples in a true second.
    pub fn sample_rate(&self) -> f64 {
        self.clock_divider.true_hz(self.fft.sample_rate())
    }

    /// The lead in samples.
    pub fn lead_samples(&self) -> u64 {
        self.fft.samples(self.clock_divider.ticks(self.lead_us))
    }

    /// The settings of the file device.
    pub fn air(&self, directory: PathBuf, seed: u64, realtime: bool) -> Air {
        let stations =
            self.stations.iter().zip(&self.network.sites).map(|(station, site)| AirStation {
                name: station.name.clone(),
                clock_ppm: station.clock_ppm,
                parent: site.parent().map(|parent| parent.0),
                impairments: station.impairments,
            });
        Air {
            directory,
            stations: stations.collect(),
            links: self.simulated_links().map(Link::on_air).collect(),
            sample_rate: self.sample_rate(),
            frame_s: self.clock_divider.seconds(1.0),
            frequency_hz: self.frequency_hz,
            lead_samples: self.lead_samples(),
            seed,
            realtime,
            subcarrier_power: hoplab_phy::SUBCARRIER_POWER,
        }
    }

    /// Whether any flow carries a file, so that a run ends by itself.
    pub fn is_finite(&self) -> bool {
        self.network.flows.iter().any(|flow| flow.is_finite)
    }

    /// Checks that the files which one station sends, or all stations, can be read.
    pub fn check_files(&self, station: Option<StationId>) -> Result<()> {
        for ((flow, traffic), origin) in
            self.network.flows.iter().zip(&self.traffic).zip(&self.traffic_origins)
        {
            match traffic {
                _ if station.is_some_and(|station| flow.ends(&self.network)[0] != station) => {}
                Traffic::File(path) => crate::flows::check_file(path).map_err(|cause| {
                    origin.error(format!("cannot send {}: {cause}", path.display()))
                })?,
                Traffic::Trace(path) => drop(crate::read_trace(path)?),
                _ => {}
            }
        }
        Ok(())
    }
}

pub(crate) fn find_station(stations: &[Station], name: &str) -> Option<StationId> {
    let name = name.trim().to_lowercase();
    stations.iter().position(|station| station.name.to_lowercase() == name).map(StationId)
}

/// A role's name in a flowgraph, which is also that of its program.
pub fn role_name(role: Role) -> &'static str {
    match role {
        Role::Base => "bs",
        Role::Relay => "rs",
        Role::Mobile => "ms",
    }
}

/// What a flowgraph says of a station beyond its place in the network.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Station {
    /// Also the stem of its files' names.
    pub name: String,
    /// The error of its one oscillator.
    pub clock_ppm: f64,
    /// The faults of its radio on the file device.
    pub impairments: Impairments,
    /// How far a full signal of its own lies under its converter's full scale, if not as usual.
    pub(crate) tx_backoff_db: Option<f64>,
    pub(crate) radio: RadioKeys,
}

impl Station {
    /// The gain that takes the modulator's samples to the station's back-off.
    pub fn backoff_gain_db(&self) -> f32 {
        let usual_db = -10.0 * hoplab_phy::SUBCARRIER_POWER.log10();
        self.tx_backoff_db.map_or(0.0, |backoff_db| usual_db - backoff_db as f32)
    }
}

/// What a fault does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// Erases a HARQ burst.
    Burst,
    /// Loses a MAP.
    Map,
    /// Changes a feedback word.
    Feedback,
    /// Blanks a preamble or relay amble.
    Preamble,
}

impl FaultKind {
    pub(crate) const ALL: [Self; 4] = [Self::Burst, Self::Map, Self::Feedback, Self::Preamble];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Burst => "burst",
            Self::Map => "map",
            Self::Feedback => "feedback",
            Self::Preamble => "preamble",
        }
    }
}

/// Damage that is done inside one receiver.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    /// What it does.
    pub kind: FaultKind,
    /// The station whose signal it hits.
    pub from: StationId,
    /// The station in whose receiver it acts.
    pub to: StationId,
    /// The frames in which it acts.
    pub frames: RangeInclusive<u32>,
    /// Which of its chances in those frames it takes, counted from 1. If empty, all.
    pub nth: Vec<u32>,
    /// What a feedback channel then reads as. `None` is silence.
    pub word: Option<u8>,
}
