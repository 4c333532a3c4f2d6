//! A sweep's plots: which key runs along the axis, and which ones tell the curves apart.

use std::collections::{BTreeMap, BTreeSet};

use super::metric::{Flows, pooled};
use super::{Axis, FlowGroup, Metric, Sweep, number};
use crate::words::Key;
use crate::{Estimate, Plot, Series};

/// More curves than this cannot be told apart.
const MAX_SERIES: usize = 18;
const MAX_CURVE_POINTS: usize = 200;
/// Beyond so many tails, only those of the first, the middle and the last point are drawn.
const FEW_TAILS: usize = 8;

/// Mean delays that differ by more than this factor get a logarithmic axis.
const WIDE_RATIO: f64 = 20.0;

/// What a plot shows.
#[derive(Clone, Copy)]
enum Subject {
    /// A figure of each flow's SDUs.
    Sdus(Metric),
    /// A figure of all flows' packets.
    Packets(Metric),
    DelayParts,
    DelayTail,
}

/// The plots, in the order of the page.
const SUBJECTS: [Subject; 11] = [
    Subject::Sdus(Metric::Delay),
    Subject::DelayParts,
    Subject::Sdus(Metric::MedianDelay),
    Subject::Sdus(Metric::Delay99),
    Subject::DelayTail,
    Subject::Sdus(Metric::OnTime),
    Subject::Sdus(Metric::SduLoss),
    Subject::Packets(Metric::Goodput),
    Subject::Packets(Metric::Latency),
    Subject::Packets(Metric::Loss),
    Subject::Packets(Metric::Signalling),
];

impl Subject {
    fn file(self) -> String {
        match self {
            Self::Sdus(metric) | Self::Packets(metric) => format!("{}.svg", metric.name()),
            Self::DelayParts => "delay-parts.svg".into(),
            Self::DelayTail => "delay-tail.svg".into(),
        }
    }
}

/// The part that each axis of the grid plays in a plot.
struct Layout<'a> {
    /// The axis that runs from left to right: the first with several numbers, or else several values.
    along: usize,
    /// Its values, unless they are numbers.
    categories: Vec<&'a str>,
    /// The columns of a table whose numbers follow from that axis's.
    companions: Vec<usize>,
    /// The axes with a curve for each combination of their values.
    others: Vec<usize>,
}

fn distinct(axis: &Axis) -> Vec<&str> {
    let mut seen = BTreeSet::new();
    axis.values.iter().map(String::as_str).filter(|value| seen.insert(*value)).collect()
}

fn is_numeric(axis: &Axis) -> bool {
    axis.values.iter().all(|value| number(value).is_some())
}

impl Sweep {
    /// The names of the files that [`Self::plots`] may give.
    pub fn plot_files() -> impl Iterator<Item = String> {
        SUBJECTS.into_iter().map(Subject::file)
    }

    /// Each plot, with the name of its file. Those of SDUs are left out if they would be empty.
    pub fn plots(&self) -> Vec<(String, Plot)> {
        let (layout, groups) = (&self.layout(), self.flow_groups());
        let of_sdus = |metric: Metric, part: &str| -> Vec<Series> {
            let of_group = |group: &FlowGroup| {
                let curves = self.curves(layout, |point| self.estimate(metric, point, group.only));
                let named = |curve: Series| Series {
                    name: listed([&curve.name, &group.name, part]),
                    ..curve
                };
                curves
                    .into_iter()
                    .filter(|curve| !curve.points.is_empty())
                    .map(named)
                    .collect::<Vec<_>>()
            };
            groups.iter().flat_map(of_group).collect()
        };
        let means = of_sdus(Metric::Delay, "");
        let means = means.iter().flat_map(|curve| &curve.points).map(|(_, mean)| mean.value);
        let is_wide =
            means.clone().fold(0.0, f64::max) > WIDE_RATIO * means.fold(f64::INFINITY, f64::min);
        let plot = |subject: Subject| match subject {
            Subject::Sdus(metric @ (Metric::Delay | Metric::MedianDelay | Metric::Delay99)) => {
                Plot { is_logarithmic: is_wide, ..self.plot(layout, metric, of_sdus(metric, "")) }
            }
            Subject::Sdus(metric) => self.plot(layout, metric, of_sdus(metric, "")),
            Subject::Packets(metric) => self.plot(
                layout,
                metric,
                self.curves(layout, |point| self.estimate(metric, point, None)),
            ),
            Subject::DelayParts => {
                let mut parts =
                    Metric::DELAY_PARTS.map(|part| of_sdus(part, part.name()).into_iter());
                // If some curves must go, each that stays has all three parts.
                let series = (0..).map_while(|turn| parts[turn % Metric::DELAY_PARTS.len()].next());
                let plot = self.plot(layout, Metric::Delay, series.collect());
                Plot {
                    title: plot.title.replace(Metric::Delay.title(), "Parts of the delay"),
                    y_label: "Mean time (ms)".into(),
                    is_logarithmic: is_wide,
                    ..plot
                }
            }
            Subject::DelayTail => self.tails(layout, &groups),
        };
        let plots = SUBJECTS.into_iter().map(|subject| (subject, with_few_curves(plot(subject))));
        let plots = plots.filter(|(subject, plot)| {
            matches!(subject, Subject::Packets(_)) || !plot.series.is_empty()
        });
        plots.map(|(subject, plot)| (subject.file(), plot)).collect()
    }

    /// The tail of each point's delays, with its seeds pooled.
    fn tails(&self, layout: &Layout, groups: &[FlowGroup]) -> Plot {
        let mut points = self.points();
        let values = distinct(&self.grid.axes[layout.along]);
        if points.len() * groups.len() > FEW_TAILS
            && layout.categories.is_empty()
            && values.len() > 3
        {
            let shown = [0, values.len() / 2, values.len() - 1].map(|place| values[place]);
            points.retain(|&point| {
                self.grid.values(point).nth(layout.along).is_some_and(|(_, it)| shown.contains(&it))
            });
        }
        let axes = [&layout.others[..], &[layout.along]].concat();
        let tail = |(point, group): (usize, &FlowGroup)| {
            let flows = self.runs_at(point).map(|run| Flows { run, only: group.only });
            Series::tail(
                &listed([&self.curve_name(&axes, point), &group.name]),
                pooled(flows.flat_map(Flows::delays_ms)),
            )
        };
        let pairs = points.iter().flat_map(|&point| groups.iter().map(move |group| (point, group)));
        Plot {
            series: pairs.map(tail).filter(|series| !series.points.is_empty()).collect(),
            conditions: self.conditions_of(layout) + ", pooled",
            ..Plot::tail("Tail of the delay of delivered SDUs", "Delay from arrival (ms)")
        }
    }

    fn layout(&self) -> Layout<'_> {
        let axes = &self.grid.axes;
        let varied: Vec<_> =
            (0..axes.len()).filter(|&index| distinct(&axes[index]).len() > 1).collect();
        let numeric = varied.iter().find(|&&index| is_numeric(&axes[index]));
        let along = numeric.or(varied.first()).copied().unwrap_or(0);
        let follows = |&index: &usize| {
            let pairs = axes[along].values.iter().zip(&axes[index].values);
            index.max(along) < self.grid.linked
                && is_numeric(&axes[index])
                && pairs.collect::<BTreeSet<_>>().len() == distinct(&axes[along]).len()
        };
        let (companions, others) =
            varied.iter().copied().filter(|&index| index != along).partition(follows);
        let categories = if numeric.is_some() { Vec::new() } else { distinct(&axes[along]) };
        Layout { along, categories, companions, others }
    }

    /// The sweep's conditions, with the keys that have one value and those that move along.
    fn conditions_of(&self, layout: &Layout) -> String {
        let axes = self.grid.axes.iter().enumerate().filter(|(index, _)| *index != layout.along);
        let own = axes.filter(|(index, _)| !layout.others.contains(index)).map(|(index, axis)| {
            match layout.companions.contains(&index) {
                true => format!("{} changes too", Key(&axis.key).quantity()),
                false => Key(&axis.key).with(&axis.values[0]),
            }
        });
        own.chain([self.conditions.clone()]).collect::<Vec<_>>().join(", ")
    }

    /// The name of a point's curve.
    fn curve_name(&self, axes: &[usize], point: usize) -> String {
        let values = self.grid.values(point).enumerate().filter(|(index, _)| axes.contains(index));
        values.map(|(_, (key, value))| Key(key).with(value)).collect::<Vec<_>>().join(", ")
    }

    fn curves(&self, layout: &Layout, estimate: impl Fn(usize) -> Option<Estimate>) -> Vec<Series> {
        let (mut curves, mut places) = (Vec::<Series>::new(), BTreeMap::new());
        let categories: BTreeMap<_, _> = layout.categories.iter().copied().zip(0..).collect();
        for point in self.points() {
            let name = self.curve_name(&layout.others, point);
            let place = *places.entry(name.clone()).or_insert(curves.len());
            if place == curves.len() {
                curves.push(Series { name, ..Series::default() });
            }
            let value = self.grid.values(point).nth(layout.along).map_or("", |(_, value)| value);
            let x = categories.get(value).map(|&place: &u32| place.into()).or(number(value));
            curves[place].points.extend(x.zip(estimate(point)));
        }
        for curve in &mut curves {
            curve.points.sort_by(|a, b| a.0.total_cmp(&b.0));
            let step = curve.points.len().div_ceil(MAX_CURVE_POINTS).max(1);
            curve.points = curve.points.iter().copied().step_by(step).collect();
        }
        curves
    }

    fn plot(&self, layout: &Layout, metric: Metric, series: Vec<Series>) -> Plot {
        let key = Key(&self.grid.axes[layout.along].key);
        let title = format!("{} against {}", metric.title(), key.quantity());
        let name = |value: &&str| if value.is_empty() { "unchanged" } else { value }.to_owned();
        Plot {
            series,
            categories: layout.categories.iter().map(name).collect(),
            is_logarithmic: matches!(metric, Metric::Loss | Metric::SduLoss),
            conditions: self.conditions_of(layout),
            ..Plot::new(&title, &key.label(), metric.label())
        }
    }
}

/// Joins the parts of a curve's name that it has.
fn listed<const N: usize>(parts: [&str; N]) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ")
}

/// Leaves out the curves that are too many, and says so.
fn with_few_curves(mut plot: Plot) -> Plot {
    if plot.series.len() > MAX_SERIES {
        plot.conditions += &format!("; only {MAX_SERIES} of {} curves", plot.series.len());
        plot.series.truncate(MAX_SERIES);
    }
    plot
}
