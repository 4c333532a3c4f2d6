//! The points of a sweep.

use serde::{Deserialize, Serialize};

/// One key, and the values that it takes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    /// As in `--set`.
    pub key: String,
    /// As they were written. An empty one leaves the key as the flowgraph has it.
    pub values: Vec<String>,
}

/// Every combination of some axes' values. The last axis changes fastest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    /// The axes.
    pub axes: Vec<Axis>,
    /// So many of the first axes are the columns of one table, and move together.
    #[serde(default)]
    pub linked: usize,
}

impl Grid {
    /// Whether it has axes and values, and its table is a rectangle.
    pub fn is_valid(&self) -> bool {
        let table = self.axes.get(..self.linked);
        !self.axes.is_empty()
            && self.points() > 0
            && table.is_some_and(|table| {
                table.iter().all(|it| it.values.len() == table[0].values.len())
            })
    }

    /// The number of points.
    pub fn points(&self) -> usize {
        let free = self.axes.iter().skip(self.linked.saturating_sub(1));
        free.map(|axis| axis.values.len()).fold(1, usize::saturating_mul)
    }

    /// The place of a point on each axis.
    pub fn places(&self, mut point: usize) -> Vec<usize> {
        let mut places = vec![0; self.axes.len()];
        for (index, axis) in self.axes.iter().enumerate().rev() {
            places[index] = point % axis.values.len();
            if index >= self.linked {
                point /= axis.values.len();
            }
        }
        places
    }

    /// Each key, with its value at a point.
    pub fn values(&self, point: usize) -> impl Iterator<Item = (&str, &str)> {
        self.axes
            .iter()
            .zip(self.places(point))
            .map(|(axis, place)| (&*axis.key, &*axis.values[place]))
    }

    /// A point as `KEY=VALUE, KEY=VALUE`.
    pub fn describe(&self, point: usize) -> String {
        self.values(point)
            .map(|(key, value)| format!("{key}={value}"))
            .collect::<Vec<_>>()
            .join(", ")
    }
}
