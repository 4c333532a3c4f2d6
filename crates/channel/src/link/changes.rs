//! A link's course, read often enough for every block and cheaply.

use std::cell::Cell;

use crate::{Evolution, Moment};

/// The course is worked out so often, and joined by straight lines. At 500 km/h a station moves
/// 3.5 cm in that time.
const KNOT_S: f64 = 0.25e-3;

/// An [`Evolution`] in true time, which remembers the line that it was last read on.
#[derive(Clone, Debug)]
pub(super) struct Changes {
    pub(super) evolution: Evolution,
    /// The true time at which air time is 0.
    pub(super) epoch_s: f64,
    /// Whether the length changes.
    pub(super) moves: bool,
    /// The knot at which the line starts, and its two ends.
    line: Cell<(f64, [Knot; 2])>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Knot {
    moment: Moment,
    amplitude: f64,
}

impl Changes {
    pub(super) fn new(evolution: Evolution) -> Self {
        let (moves, line) = (evolution.moves(), Cell::new((f64::NAN, Default::default())));
        Self { evolution, epoch_s: 0.0, moves, line }
    }

    /// The amplitude over that at time 0.
    pub(super) fn amplitude(&self, true_s: f64) -> f32 {
        self.read(true_s, |knot| knot.amplitude) as f32
    }

    /// The mean power over that at time 0, with that of any given paths.
    pub(super) fn power(&self, true_s: f64) -> f32 {
        self.amplitude(true_s).powi(2) * self.evolution.paths_power(true_s - self.epoch_s) as f32
    }

    /// How much longer the link is than at time 0.
    pub(super) fn longer_m(&self, true_s: f64) -> f64 {
        if self.moves { self.read(true_s, |knot| knot.moment.longer_m) } else { 0.0 }
    }

    /// The time at which the paths are to be read, unless that is the true time.
    pub(super) fn fading_s(&self, true_s: f64) -> Option<f64> {
        let time_s = self.read(true_s, |knot| knot.moment.fading_s.unwrap_or(f64::NAN));
        (!time_s.is_nan()).then_some(time_s)
    }

    fn read(&self, true_s: f64, field: impl Fn(&Knot) -> f64) -> f64 {
        let position = (true_s - self.epoch_s).max(0.0) / KNOT_S;
        let (mut first, mut ends) = self.line.get();
        if !(first..first + 1.0).contains(&position) {
            let knot = |index: f64| {
                let moment = self.evolution.at(index * KNOT_S);
                Knot { moment, amplitude: 10f64.powf(moment.gain_db / 20.0) }
            };
            let is_next = position.floor() == first + 1.0;
            first = position.floor();
            ends = [if is_next { ends[1] } else { knot(first) }, knot(first + 1.0)];
            self.line.set((first, ends));
        }
        field(&ends[0]) + (field(&ends[1]) - field(&ends[0])) * (position - first)
    }
}
