//! Plots as SVG, in one style.

mod look;
mod ticks;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use self::look::Look;
use self::ticks::Ticks;
use crate::Estimate;

/// The colours of Okabe and Ito, which the colour-blind can tell apart, with olive for yellow and
/// wine for a ninth.
pub(crate) const COLOURS: [[u8; 3]; 9] = [
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [60, 60, 60],
    [140, 130, 20],
    [136, 34, 85],
];
const WIDTH: u32 = 520;
const HEIGHT: u32 = 312;
const FONT: &str = "sans-serif";
const LEGEND_ROW: u32 = 20;
const TITLE_ROW: u32 = 22;
const CONDITIONS_ROW: u32 = 15;
/// The characters that fit in a line of the title, and of the conditions.
const LINE_CHARS: [usize; 2] = [56, 84];
/// The length of the piece of a curve that the legend shows.
const SAMPLE: i32 = 40;
/// A step of a tail is drawn once the share has fallen by this factor.
const TAIL_STEP: f64 = 0.97;
const BOUND_NAME: &str = "none seen: 95 % upper bound";

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// How a series is drawn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Style {
    /// Markers with their intervals, on a line.
    #[default]
    Measured,
    /// A line alone, which breaks where a value is not a number.
    Line,
    /// A dashed line, in the colour of the series before it.
    Theory,
    /// Markers alone.
    Marks,
}

/// One curve.
#[derive(Clone, Debug, Default)]
pub struct Series {
    /// Its name in the legend. Without one it is left out there.
    pub name: String,
    /// How it is drawn.
    pub style: Style,
    /// By rising x.
    pub points: Vec<(f64, Estimate)>,
}

impl Series {
    /// The share of some samples that exceed each value, from their counts by rising value.
    pub fn tail(name: &str, counts: impl IntoIterator<Item = (f64, u64)>) -> Self {
        let counts: Vec<_> = counts.into_iter().filter(|&(_, count)| count > 0).collect();
        let total: u64 = counts.iter().map(|(_, count)| count).sum();
        let (mut left, mut drawn, mut points) = (total, 1.0, Vec::new());
        points.extend((total > 0).then_some((0.0, drawn)));
        for (value, count) in counts {
            left -= count;
            let share = left as f64 / total as f64;
            if share <= TAIL_STEP * drawn {
                points.push((value, drawn));
                // A logarithmic axis has no zero, so the last step ends at one sample.
                let floor = share.max(1.0 / total as f64);
                points.extend((floor < drawn).then_some((value, floor)));
                drawn = share;
            }
        }
        let points = points.into_iter().map(|(x, y)| (x, Estimate::exact(y))).collect();
        Self { name: name.into(), style: Style::Line, points }
    }
}

/// Curves on common axes.
#[derive(Clone, Debug, Default)]
pub struct Plot {
    /// What it shows.
    pub title: String,
    /// Under which conditions, in smaller type.
    pub conditions: String,
    /// The name of the horizontal axis.
    pub x_label: String,
    /// That of the vertical one.
    pub y_label: String,
    /// If there are any, x counts through these names from 0.
    pub categories: Vec<String>,
    /// Whether the vertical axis is logarithmic. A zero then shows as the top of its interval.
    pub is_logarithmic: bool,
    /// The curves.
    pub series: Vec<Series>,
}

impl Plot {
    /// An empty plot.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self {
            title: title.into(),
            x_label: x_label.into(),
            y_label: y_label.into(),
            ..Self::default()
        }
    }

    /// An empty plot for curves that [`Series::tail`] makes.
    pub fn tail(title: &str, x_label: &str) -> Self {
        Self { is_logarithmic: true, ..Self::new(title, x_label, "Share that took longer") }
    }

    /// The picture.
    pub fn svg(&self) -> String {
        let names = || {
            self.series.iter().map(|it| it.name.chars().count() as u32).filter(|&length| length > 0)
        };
        let columns = ((WIDTH - 30) / (SAMPLE as u32 + 24 + 7 * names().max().unwrap_or(0))).max(1);
        let has_bounds = self.points().any(|(_, y)| self.is_bound(y));
        let legend_rows = (names().count() as u32).div_ceil(columns);
        let (title, conditions) =
            (wrap(&self.title, LINE_CHARS[0]), wrap(&self.conditions, LINE_CHARS[1]));
        let head = 8 + TITLE_ROW * title.len() as u32 + CONDITIONS_ROW * conditions.len() as u32;
        let height = head + HEIGHT + LEGEND_ROW * (legend_rows + u32::from(has_bounds)) + 6;
        let mut svg = String::new();
        let draw = |root: Area| {
            root.fill(&WHITE)?;
            let mut y = 10;
            for (lines, size, row) in [(&title, 20, TITLE_ROW), (&conditions, 14, CONDITIONS_ROW)] {
                let style = TextStyle::from((FONT, size)).pos(Pos::new(HPos::Center, VPos::Top));
                for line in lines {
                    root.draw(&Text::new(line.as_str(), (WIDTH as i32 / 2, y), &style))?;
                    y += row as i32;
                }
            }
            let (chart, legend) = root.split_vertically(head + HEIGHT);
            self.draw(&chart, head)?;
            self.draw_legend(&legend, columns)?;
            if has_bounds {
                let y = (8 + legend_rows * LEGEND_ROW) as i32;
                look::bound(&legend, (30 + SAMPLE / 2, y - 5), RGBColor(60, 60, 60))?;
                legend.draw(&Text::new(BOUND_NAME, (36 + SAMPLE, y - 5), (FONT, 16)))?;
            }
            root.present()
        };
        draw(SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area())
            .expect("a string takes any picture");
        svg
    }

    /// Whether a point is a zero that a logarithmic axis can show only by its interval.
    fn is_bound(&self, y: &Estimate) -> bool {
        self.is_logarithmic && y.value == 0.0 && y.interval[1] > 0.0
    }

    fn points(&self) -> impl Iterator<Item = &(f64, Estimate)> {
        self.series
            .iter()
            .flat_map(|it| &it.points)
            .filter(|(x, y)| x.is_finite() && y.value.is_finite())
    }

    fn draw(&self, area: &Area, head: u32) -> Drawn {
        let span = |values: &mut dyn Iterator<Item = f64>| {
            values.map(|it| [it; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
        };
        let lines = self.series.iter().filter(|series| series.style == Style::Line);
        let gaps = lines.flat_map(|line| &line.points).filter(|(x, _)| x.is_finite());
        let [left, right] =
            span(&mut self.points().chain(gaps).map(|it| it.0)).unwrap_or([0.0, 1.0]);
        let margin =
            if self.categories.is_empty() && right > left { 0.03 * (right - left) } else { 0.5 };
        let x = Ticks::linear(left - margin, right + margin, self.categories.clone());
        // A bound's arrow needs room below it.
        let shown = self.points().flat_map(|(_, y)| match self.is_bound(y) {
            true => [y.interval[1], 0.6 * y.interval[1]],
            false => [y.value; 2],
        });
        let positive = span(&mut shown.filter(|&it| it > 0.0)).filter(|_| self.is_logarithmic);
        let y = match positive {
            Some([low, high]) => Ticks {
                low: (0.9 * low).log10().floor(),
                high: (1.1 * high).log10().ceil().min((2.0 * high).log10().max(low.log10().ceil())),
                is_logarithmic: true,
                names: Vec::new(),
            },
            None => {
                // One wild interval must not flatten every curve.
                let [low, high] =
                    span(&mut self.points().map(|it| it.1.value)).unwrap_or([0.0, 1.0]);
                let top = self
                    .points()
                    .map(|it| it.1.interval[1])
                    .fold(high, f64::max)
                    .min(high + 0.5 * high.abs());
                let (low, top) =
                    if low < 0.0 { (low, top) } else { (0.0, if top > 0.0 { top } else { 1.0 }) };
                Ticks::linear(
                    if low < 0.0 { low - 0.05 * (top - low) - 0.5 } else { 0.0 },
                    top + 0.05 * (top - low),
                    Vec::new(),
                )
            }
        };
        let mut chart = ChartBuilder::on(area)
            .margin(10)
            .margin_top(head + 8)
            .margin_right(18)
            .x_label_area_size(44)
            .y_label_area_size(62)
            .build_cartesian_2d(x, y.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(228, 228, 228))
            .axis_style(RGBColor(110, 110, 110))
            .label_style((FONT, 16))
            .axis_desc_style((FONT, 17))
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .draw()?;
        for (series, look) in self.series.iter().zip(self.looks()) {
            let pixel = |x: f64, value: f64| chart.backend_coord(&(x, y.place(value)));
            let is_placed =
                |it: &Estimate| it.value > 0.0 || !y.is_logarithmic && it.value.is_finite();
            let points: Vec<_> = series
                .points
                .iter()
                .filter(|(x, it)| {
                    x.is_finite() && (it.value.is_finite() || series.style == Style::Line)
                })
                .collect();
            // A line must not bridge a point at which nothing was seen.
            for run in points.split(|(_, it)| !is_placed(it)).filter(|run| run.len() > 1) {
                if self.categories.is_empty() || series.style == Style::Theory {
                    look.line(area, run.iter().map(|(x, it)| pixel(*x, it.value)).collect())?;
                }
            }
            for &(x, estimate) in points.into_iter().filter(|_| look.is_marked()) {
                let Estimate { value, interval } = estimate;
                let [low, middle, high] = [interval[0], value, interval[1]].map(|it| pixel(x, it));
                if self.is_bound(&estimate) {
                    look::bound(area, high, look.colour())?;
                } else if is_placed(&estimate) {
                    if low.1 - high.1 > 4 {
                        let cap = |(x, y): (i32, i32)| [(x, y), (x - 3, y), (x + 3, y), (x, y)];
                        area.draw(&PathElement::new(
                            [cap(low), cap(high)].concat(),
                            look.colour(),
                        ))?;
                    }
                    look.mark(area, middle)?;
                }
            }
        }
        Ok(())
    }

    fn looks(&self) -> impl Iterator<Item = Look> {
        self.series.iter().scan(0usize, |count, series| {
            *count += usize::from(series.style != Style::Theory || *count == 0);
            Some(Look { index: *count - 1, style: series.style })
        })
    }

    fn draw_legend(&self, area: &Area, columns: u32) -> Drawn {
        let named =
            self.series.iter().zip(self.looks()).filter(|(series, _)| !series.name.is_empty());
        for (index, (series, look)) in (0..).zip(named) {
            let (x, y) = (
                (30 + index % columns * ((WIDTH - 30) / columns)) as i32,
                (8 + index / columns * LEGEND_ROW) as i32,
            );
            if self.categories.is_empty() || series.style == Style::Theory {
                look.line(area, vec![(x, y), (x + SAMPLE, y)])?;
            }
            if look.is_marked() {
                look.mark(area, (x + SAMPLE / 2, y))?;
            }
            area.draw(&Text::new(series.name.as_str(), (x + SAMPLE + 6, y - 5), (FONT, 16)))?;
        }
        Ok(())
    }
}

/// Breaks text into lines of at most so many characters, at spaces.
fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < width) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.into()),
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tail_is_the_share_that_took_longer() {
        let tail = Series::tail("", [(10.0, 900), (20.0, 99), (50.0, 1)]);
        let points: Vec<_> = tail.points.iter().map(|(x, y)| (*x, y.value)).collect();
        assert_eq!(
            points,
            [(0.0, 1.0), (10.0, 1.0), (10.0, 0.1), (20.0, 0.1), (20.0, 0.001), (50.0, 0.001)]
        );
        assert!(Series::tail("", (0..100_000).map(|ms| (f64::from(ms), 1))).points.len() < 1000);
    }
}
