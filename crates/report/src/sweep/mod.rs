//! The runs of a sweep as a table, as plots and as a page.

mod grid;
mod metric;
mod plots;
mod table;

use std::collections::BTreeMap;

use maud::{Markup, html};

pub use self::grid::{Axis, Grid};
use self::metric::Flows;
pub use self::metric::{Metric, Run};
use crate::page::{document, figure, figure_text, recipe, table};
use crate::{Estimate, FlowSummary};

/// More rows and warnings than these belong in the CSV.
const MAX_ROWS: usize = 1000;
const MAX_WARNINGS: usize = 20;

/// More flows than this are shown as one.
const FEW_FLOWS: usize = 4;

/// One flow, or all together.
struct FlowGroup {
    /// Empty if there is no other group.
    name: String,
    only: Option<usize>,
}

/// The runs that are done.
pub struct Sweep {
    /// The points.
    pub grid: Grid,
    /// By point and seed.
    pub runs: BTreeMap<(usize, u64), Run>,
    /// What all runs have in common, for the plots.
    pub conditions: String,
    /// What makes the sweep as a whole doubtful.
    pub own_warnings: Vec<String>,
}

impl Sweep {
    fn points(&self) -> Vec<usize> {
        let mut points: Vec<_> = self.runs.keys().map(|it| it.0).collect();
        points.dedup();
        points
    }

    fn runs_at(&self, point: usize) -> impl Iterator<Item = &Run> {
        self.runs.range((point, 0)..=(point, u64::MAX)).map(|(_, run)| run)
    }

    fn estimate(&self, metric: Metric, point: usize, only: Option<usize>) -> Option<Estimate> {
        metric.estimate_of(self.runs_at(point).map(|run| Flows { run, only }))
    }

    /// The delays of a call and of a download have no useful mean, so a few flows are kept apart.
    fn flow_groups(&self) -> Vec<FlowGroup> {
        let flows = self.runs.values().next_back().map_or(&[][..], |run| &run.flows);
        let apart = |(index, flow): (usize, &FlowSummary)| FlowGroup {
            name: flow.name.clone(),
            only: Some(index),
        };
        match flows.len() {
            2..=FEW_FLOWS => flows.iter().enumerate().map(apart).collect(),
            _ => vec![FlowGroup { name: String::new(), only: None }],
        }
    }

    /// The sweep's own warnings, and then each kind that its runs have, with where it first arose.
    pub fn warnings(&self) -> Vec<String> {
        let (mut kinds, mut places) = (Vec::<Vec<((usize, u64), &str)>>::new(), BTreeMap::new());
        for (&key, run) in &self.runs {
            for text in run.warnings.iter().flatten() {
                let words: Vec<_> =
                    text.split([' ', '(']).filter(|word| number(word).is_none()).collect();
                let place = *places.entry(words).or_insert(kinds.len());
                kinds.resize_with(kinds.len().max(place + 1), Vec::new);
                kinds[place].push((key, text));
            }
        }
        let sum_up = |cases: &Vec<((usize, u64), &str)>| {
            let ((point, seed), text) = cases[0];
            let first = format!("{}, seed {seed}", self.grid.describe(point));
            match cases.len() {
                1 => format!("at {first}: {text}"),
                all if all == self.runs.len() && cases.iter().all(|(_, it)| *it == text) => {
                    format!("in every run: {text}")
                }
                runs => format!("in {runs} runs, such as {first}: {text}"),
            }
        };
        let more = kinds.len().checked_sub(MAX_WARNINGS).filter(|&more| more > 0);
        let more = more.map(|more| format!("results.csv has {more} more kinds of warning"));
        self.own_warnings
            .iter()
            .cloned()
            .chain(kinds.iter().take(MAX_WARNINGS).map(sum_up))
            .chain(more)
            .collect()
    }

    /// A row for each point and group of flows, and a column for each figure that any of them has.
    fn table(&self, metrics: &[Metric], groups: &[FlowGroup]) -> Markup {
        let points = self.points();
        let pairs = points.iter().flat_map(|&point| groups.iter().map(move |group| (point, group)));
        let pairs: Vec<_> = pairs.take(MAX_ROWS).collect();
        let is_known = |&metric: &Metric| {
            pairs.iter().any(|(point, group)| self.estimate(metric, *point, group.only).is_some())
        };
        let metrics: Vec<_> = metrics.iter().copied().filter(is_known).collect();
        let cell = |Estimate { value, interval: [low, high] }| match low < high {
            true => {
                format!("{} ({} to {})", figure_text(value), figure_text(low), figure_text(high))
            }
            false => figure_text(value),
        };
        let row = |&(point, group): &(usize, &FlowGroup)| {
            let figures = metrics
                .iter()
                .map(|&metric| self.estimate(metric, point, group.only).map_or("–".into(), cell));
            let flow = group.only.map(|_| group.name.clone());
            self.grid
                .values(point)
                .map(|(_, value)| value.into())
                .chain(flow)
                .chain(figures)
                .collect()
        };
        let keys = self.grid.axes.iter().map(|axis| axis.key.as_str());
        let header: Vec<_> = keys
            .chain((groups.len() > 1).then_some("flow"))
            .chain(metrics.iter().map(|it| it.label()))
            .collect();
        html! { @if !metrics.is_empty() { (table(&header, pairs.iter().map(row))) } }
    }

    /// Its page. `facts` are what it takes to run it again, beside the flowgraph.
    pub fn page<const N: usize>(
        &self,
        title: &str,
        flowgraph: &str,
        facts: [(&str, Option<String>); N],
        missing_runs: usize,
    ) -> String {
        let keys: Vec<_> = self.grid.axes.iter().map(|it| it.key.as_str()).collect();
        let (groups, all) = (self.flow_groups(), FlowGroup { name: String::new(), only: None });
        let sections = [
            (
                "Plots",
                html! {
                    @for warning in self.warnings() { p { strong { "Warning: " } (warning) } }
                    @if missing_runs > 0 { p { (missing_runs) " of the sweep's runs are not here. They are other shards', or are still to be done." } }
                    div.plots { @for (_, plot) in self.plots() { (figure(&plot)) } }
                    p.note { "Figures are over all flows, unless a curve names one. Delays are those of the SDUs that were delivered. Bars are 95 % confidence intervals over the seeds, and for loss over the packets too. Where nothing was lost, an arrow hangs from the top of that interval." }
                },
            ),
            (
                "Points",
                html! {
                    (self.table(&[&[Metric::Delay], &Metric::DELAY_PARTS[..]].concat(), &groups))
                    (self.table(&[Metric::MedianDelay, Metric::Delay99, Metric::OnTime, Metric::SduLoss], &groups))
                    (self.table(&Metric::OF_PACKETS, &[all]))
                    p.note { code { "results.csv" } " has every run and flow." }
                },
            ),
            (
                "Flowgraph",
                html! { (recipe(flowgraph, facts)) p.note { "This is the first point's." } },
            ),
        ];
        document(title, &format!("{} runs over {}", self.runs.len(), keys.join(" and ")), &sections)
    }
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|it: &f64| it.is_finite())
}
