//! Finds where a curve lies with few trials, by spending them where it falls.

use std::ops::Add;

use crate::curve::{MARGINS, bisect, tail};

/// Nothing that the modems do has its median outside this range of SNRs.
const RANGE_DB: [f32; 2] = [-12.0, 32.0];
/// A batch that is lost with its MAP has no trials, and is sent again up to so many times.
const ATTEMPTS: usize = 12;
/// A point of a curve is done early once its errors and its successes are each one in so many of
/// its trials.
const ENOUGH: usize = 3;

/// The result of some trials.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Count {
    pub(super) trials: usize,
    pub(super) errors: usize,
}

impl Add for Count {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { trials: self.trials + other.trials, errors: self.errors + other.errors }
    }
}

impl Count {
    fn rate(self) -> f32 {
        if self.trials == 0 { 1.0 } else { self.errors as f32 / self.trials as f32 }
    }
}

/// The SNR at which half of some `trials` fail, or infinity if they always do.
pub(super) fn median(trials: usize, mut batch: impl FnMut(f32) -> Count) -> f32 {
    let mut batch = |snr_db| {
        (0..ATTEMPTS).map(|_| batch(snr_db)).find(|count| count.trials > 0).unwrap_or_default()
    };
    let [mut low, mut high] = RANGE_DB;
    if batch(high).rate() > 0.5 {
        return f32::INFINITY;
    }
    while high - low > 0.2 {
        let middle = (low + high) / 2.0;
        *(if batch(middle).rate() > 0.5 { &mut low } else { &mut high }) = middle;
    }
    // A staircase keeps near the median, whatever chance did to the bisection.
    let (mut snr_db, mut done, mut sum, mut weight) = (high, 0, 0.0, 0.0);
    while done < trials {
        let count = batch(snr_db);
        snr_db += 0.4 * (count.rate() - 0.5) * (count.trials.clamp(1, 8) as f32 / 8.0).sqrt();
        done += count.trials.max(1);
        if done > trials / 8 {
            (sum, weight) = (sum + snr_db, weight + 1.0);
        }
    }
    sum / weight
}

/// The SNR at each of [`MARGINS`], from points `step_db` apart with at most `trials` each.
pub(super) fn curve(step_db: f32, trials: usize, mut batch: impl FnMut(f32) -> Count) -> [f32; 4] {
    let middle_db = median(60, &mut batch);
    let (mut points, enough) = (Vec::new(), (trials / ENOUGH).max(200));
    for (first, direction) in [(0, 1), (-1, -1)] {
        for offset_db in (0..12).map(|step| (first + direction * step) as f32 * step_db) {
            let mut count = Count::default();
            // Below the median only the 90 % point is wanted, and failures are slow to decode.
            let trials = if direction < 0 { trials / 4 } else { trials };
            while count.trials < trials && count.errors.min(count.trials - count.errors) < enough {
                count = count + batch(middle_db + offset_db);
            }
            points.push((offset_db, count));
            if if direction < 0 { count.rate() > 0.85 } else { count.rate() < 0.012 } {
                break;
            }
        }
    }
    let [a, b, c] = parabola(&points);
    MARGINS.map(|margin| middle_db + a + margin * (b + margin * c))
}

/// SNR as a polynomial in the margin, by least squares in which each point counts for its precision.
fn parabola(points: &[(f32, Count)]) -> [f32; 3] {
    let mut equations = [[0.0; 4]; 3];
    for &(snr_db, count) in points {
        let rate = (count.errors as f32 + 0.5) / (count.trials as f32 + 1.0);
        let margin = bisect([-6.0, 6.0], |margin| tail(margin) < rate);
        let weight =
            f64::from(count.trials as f32 * (-margin * margin).exp() / (rate * (1.0 - rate)));
        let terms = [1.0, margin, margin * margin, snr_db].map(f64::from);
        for (equation, term) in equations.iter_mut().zip(terms) {
            equation.iter_mut().zip(terms).for_each(|(sum, other)| *sum += weight * term * other);
        }
    }
    for pivot in 0..3 {
        let unit = equations[pivot].map(|value| value / equations[pivot][pivot]);
        for equation in &mut equations {
            let factor = equation[pivot];
            equation.iter_mut().zip(unit).for_each(|(value, unit)| *value -= factor * unit);
        }
        equations[pivot] = unit;
    }
    equations.map(|equation| equation[3] as f32)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn a_known_curve_is_found() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut batch = |snr_db: f32| {
            let fails = |_: &usize| random.random::<f32>() < tail((snr_db - 7.0) / 0.4);
            Count { trials: 15, errors: (0..15).filter(fails).count() }
        };
        assert!((median(1200, &mut batch) - 7.0).abs() < 0.04);
        for (found, margin) in curve(0.3, 4000, &mut batch).into_iter().zip(MARGINS) {
            assert!((found - 7.0 - 0.4 * margin).abs() < 0.06, "{found} at {margin}");
        }
        assert_eq!(median(100, |_| Count { trials: 5, errors: 5 }), f32::INFINITY);
    }
}
