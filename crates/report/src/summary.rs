//! The summary of a run. Its JSON form is `summary.json`, which `docs/reference/results.md` describes.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::distribution::Distribution;
use crate::journeys::{Journey, Journeys};
use crate::sample::Sample;
use crate::timeline::Timeline;

/// What a run did. A figure is `None` where the logs at hand cannot give it.
#[derive(Clone, Default, Serialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct Summary {
    pub frames: u64,
    pub air_seconds: f64,
    pub warmup_frames: u64,
    pub wall_seconds: f64,
    pub cpu_seconds: f64,
    pub interrupted: bool,
    pub map_bytes: Option<u64>,
    pub flows: Vec<FlowSummary>,
    pub hops: Vec<HopSummary>,
    pub stations: Vec<StationSummary>,
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub(crate) ladder: Option<String>,
    #[serde(skip)]
    pub(crate) sample: Sample,
    #[serde(skip)]
    pub(crate) journeys: Journeys,
    /// For each flow.
    #[serde(skip)]
    pub(crate) histories: Vec<History>,
}

/// What is kept of a flow beside its figures.
#[derive(Clone)]
pub(crate) struct History {
    pub(crate) latencies: Distribution,
    pub(crate) delays: Distribution,
    pub(crate) timeline: Timeline,
    /// The SDUs that arrived before its first could be sent, and the frame in which that was.
    pub(crate) early: (u64, u64),
    pub(crate) is_open_loop: bool,
}

impl Summary {
    /// Takes the stations' own lines, and adds to each what the events say of it.
    pub fn add_stations(&mut self, stations: impl Iterator<Item = StationSummary>) {
        self.stations = stations.collect();
        self.cpu_seconds = self.stations.iter().map(|station| station.cpu_seconds).sum();
        for Journey { name, handovers, .. } in self.journeys.of.values() {
            let own = self.stations.iter_mut().filter(|station| station.name == *name);
            own.for_each(|station| station.handovers.clone_from(handovers));
        }
    }

    /// Each delay of a flow's SDUs in milliseconds, with how many took it. The shortest is first.
    pub fn delays_ms(&self, flow: usize) -> impl Iterator<Item = (f64, u64)> {
        self.histories.get(flow).into_iter().flat_map(|history| history.delays.bins_ms())
    }
}

/// One flow, counted in HARQ packets but for its `sdus`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct FlowSummary {
    #[serde(default)]
    pub name: String,
    pub from: String,
    pub to: String,
    pub sdus: Option<SduSummary>,
    pub mos: Option<f64>,
    pub tcp_bps: Option<f64>,
    pub offered: Option<u64>,
    pub delivered: Option<u64>,
    pub lost: Option<u64>,
    pub in_flight: Option<u64>,
    pub corrupt: Option<u64>,
    pub duplicate: Option<u64>,
    pub acknowledged: Option<u64>,
    pub given_up: Option<u64>,
    pub goodput_bps: Option<f64>,
    pub latency_ms: Latency,
    pub bursts_allocated: Option<u64>,
    pub bursts_used: Option<u64>,
    pub signalling_bits_per_packet: Option<f64>,
    pub copies_removed: Option<u64>,
    pub wrong_combinings: Option<u64>,
    pub file: Option<FileSummary>,
}

impl FlowSummary {
    /// Its ends with an arrow between them, after any name that the flowgraph gave it.
    pub(crate) fn label(&self, arrow: &str) -> String {
        let Self { name, from, to, .. } = self;
        let is_named = !name.is_empty() && *name != format!("{from}-{to}");
        if is_named {
            format!("{name}, {from} {arrow} {to}")
        } else {
            format!("{from} {arrow} {to}")
        }
    }
}

/// What became of the user's own packets.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct SduSummary {
    pub arrived: u64,
    pub delivered: u64,
    pub dropped: u64,
    pub lost: u64,
    pub in_flight: u64,
    pub on_time: Option<u64>,
    pub delay_ms: Delay,
    pub queue_ms: Option<f64>,
    pub air_ms: Option<f64>,
    pub reorder_ms: Option<f64>,
}

/// From an SDU's arrival at its source to its delivery.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct Delay {
    pub mean: Option<f64>,
    pub p50: Option<f64>,
    pub p99: Option<f64>,
    pub p999: Option<f64>,
    pub max: Option<f64>,
}

/// From the making of a packet to its delivery in order.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct Latency {
    pub mean: Option<f64>,
    pub p50: Option<f64>,
    pub p99: Option<f64>,
}

/// What arrived of a flow's file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct FileSummary {
    pub path: Option<PathBuf>,
    pub bytes: u64,
    pub size: Option<u64>,
    pub identical: Option<bool>,
}

/// One hop in one direction.
#[derive(Clone, Debug, Serialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct HopSummary {
    pub from: String,
    pub to: String,
    pub bursts: u64,
    pub failed: u64,
    /// The bursts that `to` decoded, and that the log of `from` does not show.
    #[serde(skip)]
    pub unsent: u64,
}

/// One station's process.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct StationSummary {
    pub name: String,
    pub cpu_seconds: f64,
    pub peak_memory_bytes: Option<u64>,
    pub sent_bursts: u64,
    pub late_bursts: u64,
    pub overflows: u64,
    #[serde(default)]
    pub underruns: u64,
    /// Only where it asked a policy in another process.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub late_decisions: Option<u64>,
    #[serde(default)]
    pub handovers: Vec<HandoverSummary>,
}

/// One change of a roaming mobile's server.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct HandoverSummary {
    pub frame: i64,
    pub from: String,
    pub to: String,
    pub gap_ms: f64,
}
