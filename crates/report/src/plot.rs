//! Plots as SVG, in one style.

use plotters::coord::Shift;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;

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
const HEIGHT: u32 = 340;
const FONT: &str = "sans-serif";
const LEGEND_ROW: u32 = 20;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// How a series is drawn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Style {
    /// Markers with their intervals, on a line.
    #[default]
    Measured,
    /// A line alone.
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

/// Curves on common axes.
#[derive(Clone, Debug, Default)]
pub struct Plot {
    /// What it shows.
    pub title: String,
    /// The name of the horizontal axis.
    pub x_label: String,
    /// That of the vertical one.
    pub y_label: String,
    /// If there are any, x counts through these names from 0.
    pub categories: Vec<String>,
    /// Whether the vertical axis is logarithmic. Zeros are then left out.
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

    /// The picture.
    pub fn svg(&self) -> String {
        let names = || {
            self.series.iter().map(|it| it.name.chars().count() as u32).filter(|&length| length > 0)
        };
        let columns = ((WIDTH - 30) / (50 + 7 * names().max().unwrap_or(0))).max(1);
        let mut svg = String::new();
        let drawn = {
            let height = HEIGHT + LEGEND_ROW * (names().count() as u32).div_ceil(columns) + 6;
            let root = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
            let (chart, legend) = root.split_vertically(HEIGHT);
            root.fill(&WHITE)
                .and_then(|()| self.draw(&chart))
                .and_then(|()| self.draw_legend(&legend, columns))
                .and_then(|()| root.present())
        };
        drawn.expect("a string takes any picture");
        svg
    }

    fn points(&self) -> impl Iterator<Item = &(f64, Estimate)> {
        self.series
            .iter()
            .flat_map(|it| &it.points)
            .filter(|(x, y)| x.is_finite() && y.value.is_finite())
    }

    fn draw(&self, area: &Area) -> Drawn {
        let span = |values: &mut dyn Iterator<Item = f64>| {
            values.map(|it| [it; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
        };
        let [left, right] = span(&mut self.points().map(|it| it.0)).unwrap_or([0.0, 1.0]);
        let margin =
            if self.categories.is_empty() && right > left { 0.03 * (right - left) } else { 0.5 };
        let x = Ticks::linear(left - margin, right + margin, self.categories.clone());
        let positive = span(&mut self.points().map(|it| it.1.value).filter(|&it| it > 0.0))
            .filter(|_| self.is_logarithmic);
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
            .caption(&self.title, (FONT, 20))
            .margin(10)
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
            let points: Vec<_> = series
                .points
                .iter()
                .filter(|(x, it)| {
                    x.is_finite() && it.value.is_finite() && (it.value > 0.0 || !y.is_logarithmic)
                })
                .collect();
            let line = points.iter().map(|(x, it)| (*x, y.place(it.value)));
            match series.style {
                Style::Theory => {
                    _ = chart.draw_series(DashedLineSeries::new(
                        line,
                        5,
                        4,
                        look.colour.stroke_width(1),
                    ))?
                }
                Style::Measured | Style::Line if self.categories.is_empty() => {
                    _ = chart.draw_series(LineSeries::new(line, look.colour.stroke_width(2)))?
                }
                _ => {}
            }
            for &&(x, Estimate { value, interval }) in points.iter().filter(|_| look.is_marked) {
                let [low, middle, high] = [interval[0], value, interval[1]]
                    .map(|it| chart.backend_coord(&(x, y.place(it))));
                if low.1 - high.1 > 4 {
                    let cap = |(x, y): (i32, i32)| [(x - 3, y), (x + 3, y), (x, y)];
                    area.draw(&PathElement::new(
                        [cap(low), cap(high)].map(|it| [it[2], it[0], it[1], it[2]]).concat(),
                        look.colour,
                    ))?;
                }
                look.mark(area, middle)?;
            }
        }
        Ok(())
    }

    fn looks(&self) -> impl Iterator<Item = Look> {
        self.series.iter().scan(0usize, |count, series| {
            *count += usize::from(series.style != Style::Theory || *count == 0);
            let ([red, green, blue], is_marked) = (
                COLOURS[(*count - 1) % COLOURS.len()],
                matches!(series.style, Style::Measured | Style::Marks),
            );
            Some(Look { colour: RGBColor(red, green, blue), shape: (*count - 1) % 3, is_marked })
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
            let strokes: &[[i32; 2]] = match series.style {
                Style::Measured | Style::Line => &[[0, 24]],
                Style::Theory => &[[0, 5], [9, 15], [19, 24]],
                Style::Marks => &[],
            };
            for ends in strokes {
                area.draw(&PathElement::new(
                    ends.map(|end| (x + end, y)),
                    look.colour.stroke_width(2),
                ))?;
            }
            if look.is_marked {
                look.mark(area, (x + 12, y))?;
            }
            area.draw(&Text::new(series.name.as_str(), (x + 30, y - 5), (FONT, 16)))?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Look {
    colour: RGBColor,
    /// Tells series apart in print.
    shape: usize,
    is_marked: bool,
}

impl Look {
    fn mark(self, area: &Area, (x, y): (i32, i32)) -> Drawn {
        match self.shape {
            0 => area.draw(&Circle::new((x, y), 4, self.colour.filled())),
            1 => area.draw(&Rectangle::new([(x - 3, y - 3), (x + 4, y + 4)], self.colour.filled())),
            _ => area.draw(&TriangleMarker::new((x, y), 5, self.colour.filled())),
        }
    }
}

/// An axis with round numbers, decades or names. On a logarithmic one, places are logarithms.
#[derive(Clone)]
struct Ticks {
    low: f64,
    high: f64,
    is_logarithmic: bool,
    names: Vec<String>,
}

impl Ticks {
    fn linear(low: f64, high: f64, names: Vec<String>) -> Self {
        Self { low, high, is_logarithmic: false, names }
    }

    fn place(&self, value: f64) -> f64 {
        (if self.is_logarithmic { value.log10() } else { value }).clamp(self.low, self.high)
    }
}

impl Ranged for Ticks {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (f64::from(to - from) * (value - self.low) / (self.high - self.low)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let rough = (self.high - self.low) / 7.5;
        let mut steps =
            [1.0, 2.0, 5.0, 10.0].into_iter().map(|it| it * 10f64.powf(rough.log10().floor()));
        let step = steps.find(|&step| step >= rough).unwrap_or(rough);
        let step = if self.is_logarithmic || !self.names.is_empty() { step.max(1.0) } else { step };
        let all = ((self.low / step).ceil() as i64..=(self.high / step).floor() as i64)
            .map(|count| count as f64 * step);
        all.take(hint.max_num_points()).collect()
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Ticks {
    fn format_ext(&self, &place: &f64) -> String {
        let value = if self.is_logarithmic { 10f64.powf(place) } else { place };
        match self.names.get(place as usize) {
            Some(name) => name.clone(),
            None if value != 0.0 && !(1e-4..1e6).contains(&value.abs()) => {
                format!("{:e}", value as f32)
            }
            None => (value as f32).to_string(),
        }
    }
}
