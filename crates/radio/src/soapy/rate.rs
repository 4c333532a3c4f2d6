//! Choosing a radio's sample rate: the station's if it can, or else the least above that.

use soapysdr::Direction::{self, Rx};
use soapysdr::Range;

use super::setup::{Outcome, Setup, cannot, name};
use crate::resampling::RATE_TOLERANCE;

/// Of the station's rate, the least that a recording needs: 10 Msps for a cell at 11.2.
const LEAST_FOR_RECORDING: f64 = 0.89;

/// Of the station's rate, the most that is resampled. The work grows with it.
const MOST: f64 = 32.0;

impl Setup<'_> {
    /// Sets one rate for all of `directions`, and keeps it in [`Setup::radio_rate`].
    pub(super) fn choose_rate(&mut self, directions: &[Direction]) -> Outcome {
        let wanted = self.settings.sample_rate;
        let least =
            if self.settings.transmits { 1.0 - RATE_TOLERANCE } else { LEAST_FOR_RECORDING };
        let mut first_problem = None;
        for candidate in self.candidate_rates() {
            let problem = match self.try_rate(directions, candidate) {
                Ok(actual) if (actual / wanted - 1.0).abs() <= RATE_TOLERANCE => {
                    self.radio_rate = wanted;
                    return Ok(format!("{:.6} Msps", actual / 1e6));
                }
                // What a driver rounds down to is the last resort, so the other candidates come first.
                Ok(actual) if actual < candidate * (1.0 - RATE_TOLERANCE) && actual < wanted => {
                    format!("it gave {:.6} Msps", actual / 1e6)
                }
                Ok(actual) if (least..=MOST).contains(&(actual / wanted)) => {
                    self.radio_rate = actual;
                    let (actual, wanted) = (actual / 1e6, wanted / 1e6);
                    return Ok(format!("{actual:.6} Msps, resampled to {wanted} Msps"));
                }
                Ok(actual) => format!("it gave {:.6} Msps", actual / 1e6),
                Err(problem) => problem,
            };
            first_problem.get_or_insert(problem);
        }
        Err(format!(
            "it cannot make a {} sample rate of {} Msps or more ({}); phy.fft = 512 and \
             phy.clock_divider lower the rate that is needed",
            name(directions[directions.len() - 1]),
            wanted / 1e6,
            first_problem.unwrap_or_default()
        ))
    }

    /// The rates to ask for, best first.
    fn candidate_rates(&self) -> Vec<f64> {
        let wanted = self.settings.sample_rate;
        let clock = self.device.get_master_clock_rate().unwrap_or(0.0);
        let ranges = self.device.get_sample_rate_range(Rx, 0).unwrap_or_default();
        let nearest_in = |range: &Range| {
            let steps = ((wanted - range.minimum) / range.step).ceil();
            let stepped =
                if range.step > 0.0 { range.minimum + steps * range.step } else { wanted };
            stepped.min(range.maximum).max(range.minimum)
        };
        let listed = || ranges.iter().map(nearest_in);
        let candidates = [
            divide(clock, wanted).filter(|_| self.preset.divides_a_master_clock()),
            Some(wanted),
            listed().filter(|&rate| rate > wanted).reduce(f64::min),
            // For a driver that rounds to rates which it does not list.
            Some(1.5 * wanted),
            listed().filter(|&rate| rate < wanted).reduce(f64::max),
            Some(LEAST_FOR_RECORDING * wanted),
        ];
        candidates.into_iter().flatten().collect()
    }

    /// The rate that the radio makes of `rate`.
    fn try_rate(&self, directions: &[Direction], rate: f64) -> Result<f64, String> {
        // One direction's rate may move the other's, so all are set before any is read back.
        for &direction in directions {
            if self.device.num_channels(direction).map_err(cannot("count its channels"))? == 0 {
                return Err(format!("it has no {} channel", name(direction)));
            }
            self.device.set_sample_rate(direction, 0, rate).map_err(|error| error.message)?;
        }
        let read =
            |direction| self.device.sample_rate(direction, 0).map_err(cannot("read the rate"));
        let (first, last) = (read(directions[0])?, read(directions[directions.len() - 1])?);
        if (first / last - 1.0).abs() <= RATE_TOLERANCE {
            return Ok(first);
        }
        Err(format!("it receives at {:.6} Msps, but sends at {:.6}", first / 1e6, last / 1e6))
    }
}

/// The least rate from `wanted` up that a USRP makes well of its master clock. An odd divisor
/// bypasses the half-band filters, and the band's edges then droop.
fn divide(clock: f64, wanted: f64) -> Option<f64> {
    let divisor = (clock / wanted * (1.0 + RATE_TOLERANCE)).floor();
    let is_exact = (clock / divisor / wanted - 1.0).abs() <= RATE_TOLERANCE;
    let even = (divisor - divisor % 2.0).max(1.0);
    (divisor >= 1.0).then_some(if is_exact { wanted } else { clock / even })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_master_clock_is_divided_by_an_even_number_unless_another_is_exact() {
        for (clock, wanted, rate) in [
            (44_800_000.16, 11.2e6, Some(11.2e6)),
            (56e6, 11.2e6, Some(11.2e6)),
            (200e6, 11.2e6, Some(12.5e6)),
            (184.32e6, 11.2e6, Some(11.52e6)),
            (100e6, 5.6e6, Some(6.25e6)),
            (125e6, 11.2e6, Some(12.5e6)),
            (153.6e6, 11.2e6, Some(12.8e6)),
            (16e6, 11.2e6, Some(16e6)),
            (10e6, 11.2e6, None),
        ] {
            assert_eq!(divide(clock, wanted), rate, "{clock}");
        }
    }
}
