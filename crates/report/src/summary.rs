//! The summary of a run. Its JSON form is `summary.json`, which `docs/results.md` describes.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::sample::Sample;
use crate::timeline::Timeline;

/// What a run did. A figure is `None` where the logs at hand cannot give it.
#[derive(Clone, Default, Serialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct Summary {
    pub frames: u64,
    pub air_seconds: f64,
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
    /// For each flow, how many packets took each time in microseconds, and when they came.
    #[serde(skip)]
    pub(crate) histories: Vec<(BTreeMap<i64, u64>, Timeline)>,
}

/// One flow, counted in HARQ packets.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct FlowSummary {
    pub from: String,
    pub to: String,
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
}
