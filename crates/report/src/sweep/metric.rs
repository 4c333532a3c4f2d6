//! The figures that a sweep plots, and what they are made from.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Estimate, FlowSummary, SduSummary, Summary};

/// Delays that differ by less than this factor share a bin, which counts as the longest of them.
const BIN_RATIO: f64 = 1.02;

/// What is kept of one run's summary.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    /// Its length.
    pub frames: u64,
    /// The bytes of all its MAPs.
    pub map_bytes: Option<u64>,
    /// Its flows.
    pub flows: Vec<FlowSummary>,
    /// What makes its figures doubtful. The first release did not keep that.
    pub warnings: Option<Vec<String>>,
    /// For each flow, its SDUs' delays in milliseconds with their counts.
    #[serde(default)]
    pub delays_ms: Vec<Vec<(f64, u64)>>,
    /// How many rows it has in each table that was kept, by the file's name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub rows: BTreeMap<String, u64>,
}

impl From<Summary> for Run {
    fn from(summary: Summary) -> Self {
        let bin = |delay_ms: f64| delay_ms.log(BIN_RATIO).ceil();
        let binned = |flow| {
            let delays: Vec<_> = summary.delays_ms(flow).collect();
            let bins = delays.chunk_by(|a, b| bin(a.0) == bin(b.0));
            bins.map(|bin| (bin[bin.len() - 1].0, bin.iter().map(|(_, count)| count).sum()))
                .collect()
        };
        let delays_ms = (0..summary.flows.len()).map(binned).collect();
        let Summary { frames, map_bytes, flows, warnings, .. } = summary;
        Self {
            frames,
            map_bytes,
            flows,
            warnings: Some(warnings),
            delays_ms,
            rows: BTreeMap::new(),
        }
    }
}

/// One flow of a run, or all of them together.
#[derive(Clone, Copy)]
pub(super) struct Flows<'a> {
    pub(super) run: &'a Run,
    pub(super) only: Option<usize>,
}

impl<'a> Flows<'a> {
    fn of<T>(self, all: &'a [T]) -> &'a [T] {
        self.only.map_or(all, |only| all.get(only..=only).unwrap_or_default())
    }

    fn total(self, of: impl Fn(&FlowSummary) -> Option<f64>) -> f64 {
        self.of(&self.run.flows).iter().filter_map(of).sum()
    }

    fn count(self, of: impl Fn(&FlowSummary) -> Option<u64>) -> f64 {
        self.total(|flow| Some(of(flow)? as f64))
    }

    fn sdus(self, of: fn(SduSummary) -> Option<u64>) -> f64 {
        self.count(|flow| of(flow.sdus?))
    }

    /// The mean over the SDUs that were delivered.
    fn mean(self, of: fn(SduSummary) -> Option<f64>) -> f64 {
        self.total(|flow| Some(of(flow.sdus?)? * flow.sdus?.delivered as f64))
            / self.sdus(|it| Some(it.delivered))
    }

    pub(super) fn delays_ms(self) -> impl Iterator<Item = (f64, u64)> {
        self.of(&self.run.delays_ms).iter().flatten().copied()
    }

    /// One flow has an `exact` percentile. Several have it only from their bins.
    fn percentile(self, percent: u64, exact: fn(SduSummary) -> Option<f64>) -> Option<f64> {
        if let [only] = self.of(&self.run.flows) {
            return exact(only.sdus?);
        }
        let delays = pooled(self.delays_ms());
        let (total, mut running) = (delays.iter().map(|(_, count)| count).sum::<u64>(), 0);
        let reached = delays.into_iter().find(|(_, count)| {
            running += count;
            100 * running >= percent * total
        });
        reached.map(|(delay_ms, _)| delay_ms)
    }
}

/// Delays with their counts, the shortest first.
pub(super) fn pooled(delays: impl Iterator<Item = (f64, u64)>) -> Vec<(f64, u64)> {
    let mut delays: Vec<_> = delays.collect();
    delays.sort_by(|a, b| a.0.total_cmp(&b.0));
    delays
}

/// A figure of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    /// The mean, in ms, from an SDU's arrival to its delivery.
    Delay,
    /// The part of the mean delay before the SDU is sent.
    Queue,
    /// The part of the mean delay until it is decoded.
    Air,
    /// The part of the mean delay for which it waits for earlier ones.
    Reordering,
    /// The median delay.
    MedianDelay,
    /// The 99th percentile of delay.
    Delay99,
    /// The SDUs that met their deadline, in per cent of those that arrived.
    OnTime,
    /// The SDUs that were dropped or lost, in per cent of those whose fate is known.
    SduLoss,
    /// In kbit/s.
    Goodput,
    /// The mean, in ms, from the making of a packet to its delivery.
    Latency,
    /// In per cent of the packets that were delivered or lost.
    Loss,
    /// MAP bytes for each packet that was offered.
    Signalling,
}

impl Metric {
    /// The figures of HARQ packets.
    pub const OF_PACKETS: [Self; 4] = [Self::Goodput, Self::Latency, Self::Loss, Self::Signalling];
    pub(super) const DELAY_PARTS: [Self; 3] = [Self::Queue, Self::Air, Self::Reordering];

    /// Its name, the title of its plot, and the label of its axis.
    fn words(self) -> [&'static str; 3] {
        match self {
            Self::Delay => ["delay", "Mean delay", "Mean delay from arrival (ms)"],
            Self::Queue => ["queue", "Time in the queue", "In the queue (ms)"],
            Self::Air => ["air", "Time on the air", "On the air (ms)"],
            Self::Reordering => ["reordering", "Time in reordering", "In reordering (ms)"],
            Self::MedianDelay => ["delay-p50", "Median delay", "Median delay (ms)"],
            Self::Delay99 => {
                ["delay-p99", "99th percentile of delay", "99th percentile of delay (ms)"]
            }
            Self::OnTime => ["on-time", "Share on time", "SDUs within their deadline (%)"],
            Self::SduLoss => ["sdu-loss", "SDU loss", "SDUs dropped or lost (%)"],
            Self::Goodput => ["goodput", "Goodput", "Goodput (kbit/s)"],
            Self::Latency => ["latency", "Packet latency", "Mean latency without queueing (ms)"],
            Self::Loss => ["loss", "Packet loss", "HARQ packets lost (%)"],
            Self::Signalling => ["signalling", "Signalling", "MAPs per packet (bytes)"],
        }
    }

    /// The stem of its plot's file.
    pub fn name(self) -> &'static str {
        self.words()[0]
    }

    pub(super) fn title(self) -> &'static str {
        self.words()[1]
    }

    /// What it measures, with its unit.
    pub fn label(self) -> &'static str {
        self.words()[2]
    }

    /// Over all flows, from runs that differ only in their seeds.
    pub fn estimate<'a>(self, runs: impl IntoIterator<Item = &'a Run>) -> Option<Estimate> {
        self.estimate_of(runs.into_iter().map(|run| Flows { run, only: None }))
    }

    pub(super) fn estimate_of<'a>(self, runs: impl Iterator<Item = Flows<'a>>) -> Option<Estimate> {
        let runs: Vec<_> = runs.collect();
        let share = |hits_and_trials: fn(Flows) -> [f64; 2]| {
            let counts: Vec<_> = runs.iter().copied().map(hits_and_trials).collect();
            Estimate::share(&counts).map(|share| share.times(100.0))
        };
        let mean = |each: fn(Flows) -> Option<f64>| {
            let values = runs.iter().copied().filter_map(each).filter(|it| it.is_finite());
            Estimate::mean(&values.collect::<Vec<_>>())
        };
        match self {
            Self::Delay => mean(|flows| Some(flows.mean(|it| it.delay_ms.mean))),
            Self::Queue => mean(|flows| Some(flows.mean(|it| it.queue_ms))),
            Self::Air => mean(|flows| Some(flows.mean(|it| it.air_ms))),
            Self::Reordering => mean(|flows| Some(flows.mean(|it| it.reorder_ms))),
            Self::MedianDelay => mean(|flows| flows.percentile(50, |it| it.delay_ms.p50)),
            Self::Delay99 => mean(|flows| flows.percentile(99, |it| it.delay_ms.p99)),
            Self::OnTime => share(|flows| {
                [flows.sdus(|it| it.on_time), flows.sdus(|it| it.on_time.map(|_| it.arrived))]
            }),
            Self::SduLoss => share(|flows| {
                [
                    flows.sdus(|it| Some(it.dropped + it.lost)),
                    flows.sdus(|it| Some(it.arrived - it.in_flight)),
                ]
            }),
            Self::Goodput => mean(|flows| Some(flows.total(|it| it.goodput_bps) / 1e3)),
            Self::Latency => mean(|flows| {
                let waited = flows.total(|it| Some(it.latency_ms.mean? * it.delivered? as f64));
                Some(waited / flows.count(|it| it.delivered))
            }),
            Self::Loss => share(|flows| {
                let lost = flows.count(|it| it.lost);
                [lost, lost + flows.count(|it| it.delivered)]
            }),
            Self::Signalling => {
                mean(|flows| Some(flows.run.map_bytes? as f64 / flows.count(|it| it.offered)))
            }
        }
    }
}
