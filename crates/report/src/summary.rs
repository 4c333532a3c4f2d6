//! The summary of a run. Its JSON form is `summary.json`, which `docs/results.md` describes.

use std::collections::BTreeMap;
use std::path::PathBuf;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Kind, Lane, Network};
use hoplab_wire::{Direction, FRAME_TICKS, StationId, TICKS_PER_SECOND};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::flows::{FlowTally, Witnesses};
use crate::hops::HopTally;
use crate::ladder::Picker;
use crate::logs::Logs;

/// What a run did. A figure is `None` where the logs at hand cannot give it.
#[derive(Clone, Debug, Default, Serialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct Summary {
    pub frames: u64,
    pub air_seconds: f64,
    pub wall_seconds: f64,
    pub cpu_seconds: f64,
    pub interrupted: bool,
    pub flows: Vec<FlowSummary>,
    pub hops: Vec<HopSummary>,
    pub stations: Vec<StationSummary>,
    #[serde(skip)]
    pub(crate) ladder: Option<String>,
}

/// One flow, counted in HARQ packets.
#[derive(Clone, Debug, Serialize)]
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
    pub file: Option<FileSummary>,
}

/// From the making of a packet to its delivery in order.
#[derive(Clone, Copy, Debug, Serialize)]
#[expect(missing_docs, reason = "the fields are a file format, described once in the docs")]
pub struct Latency {
    pub mean: Option<f64>,
    pub p50: Option<f64>,
    pub p99: Option<f64>,
}

/// What arrived of a flow's file.
#[derive(Clone, Debug, Default, Serialize)]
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
}

/// The sender and the receiver of a lane's data on one hop.
fn hop_ends(network: &Network, lane: Lane, hop: u32) -> Option<[StationId; 2]> {
    let path = network.path(network.station(lane.cid)?);
    let (&above, &below) = (path.get((hop as usize).checked_sub(1)?)?, path.get(hop as usize)?);
    Some(if lane.direction == Direction::Downlink { [above, below] } else { [below, above] })
}

/// The hops that the flows use and whose receivers' logs are at hand, each once, in order of use.
fn hops_in_use(network: &Network, has_log: impl Fn(StationId) -> bool) -> Vec<[StationId; 2]> {
    let mut hops = Vec::new();
    for flow in &network.flows {
        let mut path = network.path(flow.mobile);
        if flow.direction == Direction::Uplink {
            path.reverse();
        }
        for ends in path.windows(2).map(|pair| [pair[0], pair[1]]) {
            if has_log(ends[1]) && !hops.contains(&ends) {
                hops.push(ends);
            }
        }
    }
    hops
}

impl Summary {
    /// Joins the event logs of some or all stations of a run that lasted `frames` frames.
    pub fn from_logs(
        flowgraph: &Flowgraph,
        paths: &[(StationId, PathBuf)],
        frames: u64,
    ) -> Result<Self, Error> {
        let network = &flowgraph.network;
        let has_log = |station| paths.iter().any(|(id, _)| *id == station);
        let used = hops_in_use(network, has_log);
        let mut hops: BTreeMap<_, _> =
            used.iter().map(|&ends| (ends, HopTally::default())).collect();
        let mut flows: Vec<_> = network.flows.iter().map(|_| FlowTally::default()).collect();
        let (mut logs, mut picker) = (Logs::open(paths)?, Picker::default());
        let mut last_frames = BTreeMap::new();

        while let Some((station, event)) = logs.next()? {
            let flow = match event.kind {
                Kind::Deliver { cid, direction, .. } => network.flow(cid, direction),
                ref kind => kind.lane().and_then(|lane| network.flow(lane.cid, lane.direction)),
            };
            flow.iter().for_each(|flow| flows[flow.0].add(&event));
            picker.add(&event);
            match event.kind {
                Kind::Send { lane, hop, .. } | Kind::Receive { lane, hop, .. } => {
                    let Some(ends) = hop_ends(network, lane, hop) else { continue };
                    match (hops.get_mut(&ends), &event.kind) {
                        (Some(tally), &Kind::Receive { outcome, .. }) => {
                            tally.add_received(event.frame, lane, outcome, has_log(ends[0]))
                        }
                        (Some(tally), _) => tally.add_sent(event.frame, lane),
                        (None, _) => {}
                    }
                }
                Kind::Stop => drop(last_frames.insert(station, event.frame)),
                _ => {}
            }
        }
        // What was sent after its receiver had stopped is neither a success nor a failure.
        for ([_, to], tally) in &mut hops {
            last_frames.get(to).iter().for_each(|&&frame| tally.settle_before(frame));
        }

        let air_seconds = frames as f64 * f64::from(FRAME_TICKS) / f64::from(TICKS_PER_SECOND);
        let flows = network.flows.iter().zip(flows).map(|(flow, tally)| {
            let ends @ [source, sink] = flow.ends(network);
            let seen = Witnesses {
                source: has_log(source),
                sink: has_log(sink),
                scheduler: has_log(network.base()),
                senders: network.path(flow.mobile).into_iter().all(|id| id == sink || has_log(id)),
            };
            tally.summary(ends.map(|end| flowgraph.name(end)), seen, air_seconds)
        });
        let hop = |ends: &[StationId; 2]| {
            let [from, to] = ends.map(|end| flowgraph.name(end).into());
            HopSummary { from, to, bursts: hops[ends].bursts, failed: hops[ends].failed }
        };
        let ladder = if paths.len() == network.sites.len() { picker.draw(flowgraph) } else { None };
        Ok(Self {
            frames,
            air_seconds,
            flows: flows.collect(),
            hops: used.iter().map(hop).collect(),
            ladder,
            ..Self::default()
        })
    }
}
