//! The scale and the labels of an axis.

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::Ranged;

/// An axis with round numbers, decades or names. On a logarithmic one, places are logarithms.
#[derive(Clone)]
pub(super) struct Ticks {
    pub(super) low: f64,
    pub(super) high: f64,
    pub(super) is_logarithmic: bool,
    pub(super) names: Vec<String>,
}

impl Ticks {
    pub(super) fn linear(low: f64, high: f64, names: Vec<String>) -> Self {
        Self { low, high, is_logarithmic: false, names }
    }

    pub(super) fn place(&self, value: f64) -> f64 {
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
            None if value != 0.0 && !(5e-4..1e6).contains(&value.abs()) => {
                format!("{:e}", value as f32)
            }
            None => (value as f32).to_string(),
        }
    }
}
