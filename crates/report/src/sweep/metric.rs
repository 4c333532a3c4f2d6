//! The figures that a sweep plots, and what they are made from.

use serde::{Deserialize, Serialize};

use crate::{Estimate, FlowSummary, Summary};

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
}

impl From<Summary> for Run {
    fn from(Summary { frames, map_bytes, flows, warnings, .. }: Summary) -> Self {
        Self { frames, map_bytes, flows, warnings: Some(warnings) }
    }
}

impl Run {
    fn total(&self, of: impl Fn(&FlowSummary) -> Option<f64>) -> f64 {
        self.flows.iter().filter_map(of).sum()
    }
}

/// A figure of a whole run, over all its flows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    /// In kbit/s.
    Goodput,
    /// The mean, in ms.
    Latency,
    /// In per cent of the packets that were delivered or lost.
    Loss,
    /// MAP bytes for each packet that was offered.
    Signalling,
}

impl Metric {
    /// All of them, in the order of the page.
    pub const ALL: [Self; 4] = [Self::Goodput, Self::Latency, Self::Loss, Self::Signalling];

    /// Its name, the title of its plot, and the label of its axis.
    fn words(self) -> [&'static str; 3] {
        match self {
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

    /// From runs that differ only in their seeds.
    pub fn estimate<'a>(self, runs: impl IntoIterator<Item = &'a Run>) -> Option<Estimate> {
        let (runs, count) = (runs.into_iter(), |it: Option<u64>| it.map(|it| it as f64));
        let delivered = |run: &Run| run.total(|it| count(it.delivered));
        let each = |run: &Run| match self {
            Self::Latency => Some(
                run.total(|it| Some(it.latency_ms.mean? * count(it.delivered)?)) / delivered(run),
            ),
            Self::Signalling => Some(count(run.map_bytes)? / run.total(|it| count(it.offered))),
            _ => Some(run.total(|it| it.goodput_bps) / 1e3),
        };
        if self == Self::Loss {
            let fates = runs.map(|run| (run.total(|it| count(it.lost)), delivered(run)));
            return Estimate::share(
                &fates.map(|(lost, delivered)| [lost, lost + delivered]).collect::<Vec<_>>(),
            )
            .map(|it| it.times(100.0));
        }
        Estimate::mean(&runs.filter_map(each).filter(|it| it.is_finite()).collect::<Vec<_>>())
    }
}
