//! Measurements with 95 % confidence intervals.

const Z: f64 = 1.96;
/// Student's t for 1 to 10 degrees of freedom.
const T: [f64; 10] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];

/// A value, and the interval that holds the true one 95 times in 100.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// The value.
    pub value: f64,
    /// The interval's ends. They equal the value if it is exact, or if one run cannot tell.
    pub interval: [f64; 2],
}

impl Estimate {
    /// A value with no interval.
    pub fn exact(value: f64) -> Self {
        Self { value, interval: [value; 2] }
    }

    /// The mean of independent runs, by Student's t.
    pub fn mean(runs: &[f64]) -> Option<Self> {
        let (count, freedom) = (runs.len() as f64, runs.len().checked_sub(1)?);
        let value = runs.iter().sum::<f64>() / count;
        let t = match freedom {
            0 => return Some(Self::exact(value)),
            // Fisher's expansion, which is within 0.2 % from there on.
            more => T
                .get(more - 1)
                .copied()
                .unwrap_or(Z + 2.372 / more as f64 + 2.82 / (more * more) as f64),
        };
        let half = t
            * (runs.iter().map(|it| (it - value).powi(2)).sum::<f64>() / (count - 1.0) / count)
                .sqrt();
        Some(Self { value, interval: [(value - half).max(0.0), value + half] })
    }

    /// A share, from the hits and trials of some runs. The interval is Wilson's, or that of the
    /// runs' own shares where that is wider, as it is when fades make losses come in bunches.
    pub fn share(runs: &[[f64; 2]]) -> Option<Self> {
        let [hits, trials] = [0, 1].map(|part| runs.iter().map(|it| it[part]).sum::<f64>());
        let value = (trials > 0.0).then(|| hits / trials)?;
        let (centre, half) = (hits + Z * Z / 2.0, Z * (hits * (1.0 - value) + Z * Z / 4.0).sqrt());
        let shares: Vec<_> = runs.iter().filter(|it| it[1] > 0.0).map(|it| it[0] / it[1]).collect();
        let [low, high] = Self::mean(&shares)?.interval;
        let wilson = [centre - half, centre + half].map(|end| end / (trials + Z * Z));
        Some(Self { value, interval: [low.min(wilson[0]).max(0.0), high.max(wilson[1]).min(1.0)] })
    }

    /// The same in other units.
    pub fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, interval: self.interval.map(|end| end * factor) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_are_the_textbook_ones() {
        let near = |found: Option<Estimate>, wanted: [f64; 2]| {
            found
                .unwrap()
                .interval
                .iter()
                .zip(wanted)
                .all(|(found, wanted)| (found - wanted).abs() < 1e-3)
        };
        // Newcombe (1998), "Two-sided confidence intervals for the single proportion".
        assert!(
            near(Estimate::share(&[[81.0, 263.0]]), [0.2553, 0.3662])
                && near(Estimate::share(&[[0.0, 20.0]]), [0.0, 0.1611])
        );
        assert!(near(Estimate::mean(&[9.0, 10.0, 11.0]), [7.516, 12.484]));
        // With 20 degrees of freedom t is 2.086, and these have a standard error of 1/sqrt(21).
        let runs = [[9.0; 10], [11.0; 10]].concat().into_iter().chain([10.0]).collect::<Vec<_>>();
        assert!(near(Estimate::mean(&runs), [9.5448, 10.4552]));
    }
}
