//! A sweep's plots: which key runs along the axis, and which ones tell the curves apart.

use std::collections::{BTreeMap, BTreeSet};

use super::{Axis, Metric, Sweep, number};
use crate::words::Key;
use crate::{Estimate, Plot, Series};

/// More curves than this cannot be told apart.
pub(super) const MAX_SERIES: usize = 16;
const MAX_CURVE_POINTS: usize = 200;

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
    /// The names of the files that [`Self::plots`] gives.
    pub fn plot_files() -> impl Iterator<Item = String> {
        Metric::ALL.into_iter().map(|metric| format!("{}.svg", metric.name()))
    }

    /// Each plot, with the name of its file.
    pub fn plots(&self) -> Vec<(String, Plot)> {
        let layout = self.layout();
        Self::plot_files().zip(Metric::ALL.map(|metric| self.plot(&layout, metric))).collect()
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

    fn plot(&self, layout: &Layout, metric: Metric) -> Plot {
        let key = Key(&self.grid.axes[layout.along].key);
        let title = format!("{} against {}", metric.title(), key.quantity());
        let name = |value: &&str| if value.is_empty() { "unchanged" } else { value }.to_owned();
        with_few_curves(Plot {
            series: self.curves(layout, |point| self.estimate(metric, point)),
            categories: layout.categories.iter().map(name).collect(),
            is_logarithmic: metric == Metric::Loss,
            conditions: self.conditions_of(layout),
            ..Plot::new(&title, &key.label(), metric.label())
        })
    }
}

/// Leaves out the curves that are too many, and says so.
fn with_few_curves(mut plot: Plot) -> Plot {
    if plot.series.len() > MAX_SERIES {
        plot.conditions += &format!("; only {MAX_SERIES} of {} curves", plot.series.len());
        plot.series.truncate(MAX_SERIES);
    }
    plot
}
