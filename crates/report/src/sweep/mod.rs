//! The runs of a sweep as a table, as plots and as a page.

mod grid;
mod metric;
mod plots;
mod table;

use std::collections::BTreeMap;

use maud::html;

pub use self::grid::{Axis, Grid};
pub use self::metric::{Metric, Run};
use crate::Estimate;
use crate::page::{document, figure, figure_text, recipe, table};

/// More rows and warnings than these belong in the CSV.
const MAX_ROWS: usize = 1000;
const MAX_WARNINGS: usize = 20;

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

    fn estimate(&self, metric: Metric, point: usize) -> Option<Estimate> {
        metric.estimate(self.runs_at(point))
    }

    /// The sweep's own warnings, and then each of its runs' once, with where it arose.
    pub fn warnings(&self) -> Vec<String> {
        let mut found = BTreeMap::<&str, ((usize, u64), usize)>::new();
        for (&key, run) in &self.runs {
            run.warnings
                .iter()
                .flatten()
                .for_each(|text| found.entry(text).or_insert((key, 0)).1 += 1);
        }
        let mut found: Vec<_> = found.into_iter().collect();
        found.sort_by_key(|(_, (first, _))| *first);
        let place = |&(text, ((point, seed), runs)): &(&str, _)| {
            let first = format!("{}, seed {seed}", self.grid.describe(point));
            match runs {
                1 => format!("at {first}: {text}"),
                _ if runs == self.runs.len() => format!("in every run: {text}"),
                _ => format!("in {runs} runs, the first at {first}: {text}"),
            }
        };
        let more = found.len().checked_sub(MAX_WARNINGS).filter(|&more| more > 0);
        let more = more.map(|more| format!("results.csv has {more} more warnings"));
        self.own_warnings
            .iter()
            .cloned()
            .chain(found.iter().take(MAX_WARNINGS).map(place))
            .chain(more)
            .collect()
    }

    /// Its page. `facts` are what it takes to run it again, beside the flowgraph.
    pub fn page<const N: usize>(
        &self,
        title: &str,
        flowgraph: &str,
        facts: [(&str, Option<String>); N],
        missing_runs: usize,
    ) -> String {
        let cell = |Estimate { value, interval: [low, high] }| match low < high {
            true => {
                format!("{} ({} to {})", figure_text(value), figure_text(low), figure_text(high))
            }
            false => figure_text(value),
        };
        let row = |&point: &usize| {
            let figures =
                Metric::ALL.map(|metric| self.estimate(metric, point).map_or("–".into(), cell));
            self.grid.values(point).map(|(_, value)| value.into()).chain(figures).collect()
        };
        let keys: Vec<_> = self.grid.axes.iter().map(|it| it.key.as_str()).collect();
        let header = [&keys[..], &Metric::ALL.map(Metric::label)].concat();
        let sections = [
            (
                "Plots",
                html! {
                    @for warning in self.warnings() { p { strong { "Warning: " } (warning) } }
                    @if missing_runs > 0 { p { (missing_runs) " of the sweep's runs are not here. They are other shards', or are still to be done." } }
                    div.plots { @for (_, plot) in self.plots() { (figure(&plot)) } }
                    p.note { "Figures are over all flows. Bars are 95 % confidence intervals over the seeds, and for loss over the packets too. Where nothing was lost, an arrow hangs from the top of that interval." }
                },
            ),
            (
                "Points",
                html! {
                    (table(&header, self.points().iter().take(MAX_ROWS).map(row)))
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
