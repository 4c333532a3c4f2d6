//! The runs of a sweep as a table, as plots and as a page.

use std::collections::BTreeMap;

use maud::html;
use serde::{Deserialize, Serialize};

use crate::page::{document, figure, figure_text, recipe, table};
use crate::{Estimate, FlowSummary, Plot, Series};

/// More curves than this cannot be told apart, and more rows belong in the CSV.
const MAX_SERIES: usize = 16;
const MAX_CURVE_POINTS: usize = 200;
const MAX_ROWS: usize = 1000;
const COLUMNS: [&str; 19] = [
    "seed",
    "from",
    "to",
    "frames",
    "offered",
    "delivered",
    "lost",
    "in_flight",
    "corrupt",
    "duplicate",
    "goodput_bps",
    "latency_mean_ms",
    "latency_p50_ms",
    "latency_p99_ms",
    "bursts_allocated",
    "bursts_used",
    "signalling_bits_per_packet",
    "wrong_combinings",
    "map_bytes",
];

/// One key, and the values that it takes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    /// As in `--set`.
    pub key: String,
    /// As they were written.
    pub values: Vec<String>,
}

/// What is kept of one run's summary.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    /// Its length.
    pub frames: u64,
    /// The bytes of all its MAPs.
    pub map_bytes: u64,
    /// Its flows.
    pub flows: Vec<FlowSummary>,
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
    /// All four.
    pub const ALL: [Self; 4] = [Self::Goodput, Self::Latency, Self::Loss, Self::Signalling];

    /// Its name, which is also that of its plot's file, and its unit.
    pub fn names(self) -> [&'static str; 2] {
        match self {
            Self::Goodput => ["goodput", "kbit/s"],
            Self::Latency => ["latency", "mean, ms"],
            Self::Loss => ["loss", "packets lost, %"],
            Self::Signalling => ["signalling", "MAP bytes per packet"],
        }
    }

    /// From runs that differ only in their seeds.
    pub fn estimate<'a>(self, runs: impl IntoIterator<Item = &'a Run>) -> Option<Estimate> {
        let (runs, count) = (runs.into_iter(), |it: Option<u64>| it.map(|it| it as f64));
        let delivered = |run: &Run| run.total(|it| count(it.delivered));
        let each = |run: &Run| match self {
            Self::Latency => {
                run.total(|it| Some(it.latency_ms.mean? * count(it.delivered)?)) / delivered(run)
            }
            Self::Signalling => run.map_bytes as f64 / run.total(|it| count(it.offered)),
            _ => run.total(|it| it.goodput_bps) / 1e3,
        };
        if self == Self::Loss {
            let fates = runs.map(|run| (run.total(|it| count(it.lost)), delivered(run)));
            return Estimate::share(
                &fates.map(|(lost, delivered)| [lost, lost + delivered]).collect::<Vec<_>>(),
            )
            .map(|it| it.times(100.0));
        }
        Estimate::mean(&runs.map(each).filter(|it| it.is_finite()).collect::<Vec<_>>())
    }
}

/// The runs that are done, of a grid whose last axis changes fastest.
pub struct Sweep {
    /// The axes.
    pub axes: Vec<Axis>,
    /// By point and seed.
    pub runs: BTreeMap<(usize, u64), Run>,
}

impl Sweep {
    /// The place of a point on each axis.
    pub fn places(axes: &[Axis], mut point: usize) -> Vec<usize> {
        let places = axes.iter().rev().map(|axis| {
            let place = point % axis.values.len();
            point /= axis.values.len();
            place
        });
        places.collect::<Vec<_>>().into_iter().rev().collect()
    }

    fn values(&self, point: usize) -> impl Iterator<Item = &str> {
        self.axes
            .iter()
            .zip(Self::places(&self.axes, point))
            .map(|(axis, place)| axis.values[place].as_str())
    }

    fn points(&self) -> Vec<usize> {
        let mut points: Vec<_> = self.runs.keys().map(|it| it.0).collect();
        points.dedup();
        points
    }

    fn estimate(&self, metric: Metric, point: usize) -> Option<Estimate> {
        metric.estimate(self.runs.range((point, 0)..=(point, u64::MAX)).map(|(_, run)| run))
    }

    /// One row for each run and flow. It holds nothing that depends on the machine.
    pub fn csv(&self) -> Vec<u8> {
        let mut rows = vec![
            self.axes
                .iter()
                .map(|it| as_text(&it.key))
                .chain(COLUMNS.map(String::from))
                .collect::<Vec<_>>(),
        ];
        for (&(point, seed), run) in &self.runs {
            for flow in &run.flows {
                let mut row: Vec<_> = self.values(point).map(as_text).collect();
                row.extend([
                    seed.to_string(),
                    as_text(&flow.from),
                    as_text(&flow.to),
                    run.frames.to_string(),
                ]);
                let (count, real) = (
                    |it: Option<u64>| it.map(|it| it.to_string()),
                    |it: Option<f64>| it.map(|it| format!("{it:.3}")),
                );
                let figures = [
                    flow.offered,
                    flow.delivered,
                    flow.lost,
                    flow.in_flight,
                    flow.corrupt,
                    flow.duplicate,
                ]
                .map(count)
                .into_iter()
                .chain(
                    [
                        flow.goodput_bps,
                        flow.latency_ms.mean,
                        flow.latency_ms.p50,
                        flow.latency_ms.p99,
                    ]
                    .map(real),
                )
                .chain([
                    count(flow.bursts_allocated),
                    count(flow.bursts_used),
                    real(flow.signalling_bits_per_packet),
                    count(flow.wrong_combinings),
                    count(Some(run.map_bytes)),
                ]);
                row.extend(figures.map(Option::unwrap_or_default));
                rows.push(row);
            }
        }
        let mut writer = csv::Writer::from_writer(Vec::new());
        rows.iter()
            .try_for_each(|row| writer.write_record(row))
            .expect("the rows are as long as the header");
        writer.into_inner().expect("memory takes any bytes")
    }

    /// The axis that the plots run along: the first whose values are several numbers, or the first.
    fn abscissa(&self) -> (usize, Option<Vec<f64>>) {
        let numbers = |axis: &Axis| {
            axis.values
                .iter()
                .map(|it| number(it))
                .collect::<Option<Vec<_>>>()
                .filter(|it| it.len() > 1)
        };
        self.axes.iter().map(numbers).enumerate().find(|it| it.1.is_some()).unwrap_or((0, None))
    }

    /// A curve for each combination of the other axes.
    pub fn plot(&self, metric: Metric) -> Plot {
        let ((along, numbers), [name, unit], mut curves) =
            (self.abscissa(), metric.names(), BTreeMap::<_, Series>::new());
        for point in self.points() {
            let mut places = Self::places(&self.axes, point);
            let place = places.remove(along);
            let series = curves.entry(places).or_insert_with(|| {
                let others = self
                    .axes
                    .iter()
                    .zip(self.values(point))
                    .enumerate()
                    .filter(|(index, (axis, _))| *index != along && axis.values.len() > 1);
                let names = others.map(|(_, (axis, value))| {
                    number(value).map_or(value.into(), |_| {
                        format!("{} = {value}", axis.key.rsplit('.').next().unwrap_or(""))
                    })
                });
                Series { name: names.collect::<Vec<_>>().join(", "), ..Series::default() }
            });
            series.points.extend(
                self.estimate(metric, point)
                    .map(|it| (numbers.as_ref().map_or(place as f64, |all| all[place]), it)),
            );
        }
        let mut series: Vec<_> = curves.into_values().take(MAX_SERIES).collect();
        for curve in &mut series {
            curve.points.sort_by(|a, b| a.0.total_cmp(&b.0));
            let step = curve.points.len().div_ceil(MAX_CURVE_POINTS).max(1);
            curve.points = curve.points.iter().copied().step_by(step).collect();
        }
        let categories =
            if numbers.is_some() { Vec::new() } else { self.axes[along].values.clone() };
        let title = name[..1].to_uppercase() + &name[1..];
        Plot {
            series,
            categories,
            is_logarithmic: metric == Metric::Loss,
            ..Plot::new(&title, &self.axes[along].key, unit)
        }
    }

    /// Its page. `facts` are what it takes to run it again, beside the flowgraph.
    pub fn page<const N: usize>(
        &self,
        title: &str,
        flowgraph: &str,
        facts: [(&str, Option<String>); N],
        missing_runs: usize,
    ) -> String {
        let (points, plots) = (self.points(), Metric::ALL.map(|metric| self.plot(metric)));
        let cell = |Estimate { value, interval: [low, high] }| match low < high {
            true => {
                format!("{} ({} to {})", figure_text(value), figure_text(low), figure_text(high))
            }
            false => figure_text(value),
        };
        let row = |&point: &usize| {
            let figures =
                Metric::ALL.map(|metric| self.estimate(metric, point).map_or("–".into(), cell));
            self.values(point).map(String::from).chain(figures).collect()
        };
        let header: Vec<_> = self
            .axes
            .iter()
            .map(|it| it.key.as_str())
            .chain(["goodput, kbit/s", "latency, ms", "loss, %", "MAP bytes per packet"])
            .collect();
        let sections = [
            (
                "Plots",
                html! {
                    @if missing_runs > 0 { p { (missing_runs) " of the sweep's runs are not here. They are other shards', or are still to be done." } }
                    div.plots { @for plot in &plots { (figure(plot)) } }
                    p.note { "Figures are over all flows. Bars are 95 % confidence intervals over the seeds, and for loss over the packets too. The logarithmic axis leaves out a loss of 0, and a plot holds at most " (MAX_SERIES) " curves." }
                },
            ),
            (
                "Points",
                html! {
                    (table(&header, points.iter().take(MAX_ROWS).map(row)))
                    p.note { code { "results.csv" } " has every run and flow." }
                },
            ),
            (
                "Flowgraph",
                html! { (recipe(flowgraph, facts)) p.note { "This is the first point's." } },
            ),
        ];
        let keys: Vec<_> = self.axes.iter().map(|it| it.key.as_str()).collect();
        document(title, &format!("{} runs over {}", self.runs.len(), keys.join(" and ")), &sections)
    }
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|it: &f64| it.is_finite())
}

/// A spreadsheet would run a cell that starts like a formula. An apostrophe before it keeps it text.
fn as_text(cell: &str) -> String {
    let is_formula = cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && number(cell).is_none();
    format!("{}{cell}", if is_formula { "'" } else { "" })
}
