//! The gain of one path, as a sum of sinusoids, which can be read at any time in any order.

use std::f64::consts::PI;

use num_complex::Complex32;
use rand::RngExt;
use rand_xoshiro::SplitMix64;

use crate::phasor::{phasor, quick_phasor};
use crate::profile::{Spectrum, Tap};

/// With this many, deep fades are within 2 % as likely as Rayleigh's.
const WAVES: usize = 32;

/// Of the fastest wave. Lines between so many err by under -58 dB.
const KNOTS_PER_TURN: f64 = 64.0;

#[derive(Clone, Debug)]
pub(crate) struct Fading {
    steady: Complex32,
    wave_amplitude: f32,
    shifts_hz: [f64; WAVES],
    phases_turns: [f64; WAVES],
}

impl Fading {
    pub(crate) fn new(tap: &Tap, random: &mut SplitMix64) -> Self {
        let scattered = tap.power / (1.0 + tap.rice_factor);
        // One wave from each equal share of the spectrum, so that a single run has its statistics.
        // The jitter keeps paths apart, and leaves a gap so that no two waves beat for hours.
        let shifts_hz = std::array::from_fn(|wave| {
            let share = (wave as f64 + random.random_range(0.2..0.8)) / WAVES as f64;
            tap.doppler_hz * quantile(tap.spectrum, share)
        });
        Self {
            steady: phasor(random.random()) * (scattered * tap.rice_factor).sqrt() as f32,
            wave_amplitude: (scattered / WAVES as f64).sqrt() as f32,
            shifts_hz,
            phases_turns: std::array::from_fn(|_| random.random()),
        }
    }

    #[inline(always)]
    pub(crate) fn gain(&self, time_s: f64) -> Complex32 {
        let (mut re, mut im) = ([0.0; WAVES], [0.0; WAVES]);
        for wave in 0..WAVES {
            let point = quick_phasor(self.shifts_hz[wave] * time_s + self.phases_turns[wave]);
            (re[wave], im[wave]) = (point.re, point.im);
        }
        self.steady + Complex32::new(re.iter().sum(), im.iter().sum()) * self.wave_amplitude
    }
}

/// A [`Fading`] that is read along straight lines between fixed times, and remembers the last line.
#[derive(Clone, Debug)]
pub(crate) struct Knots {
    fading: Fading,
    rate_hz: f64,
    /// The knot at which `gains` start.
    first: f64,
    gains: [Complex32; 2],
}

impl Knots {
    pub(crate) fn new(tap: &Tap, random: &mut SplitMix64) -> Self {
        let rate_hz = (KNOTS_PER_TURN * tap.doppler_hz).max(1.0);
        Self {
            fading: Fading::new(tap, random),
            rate_hz,
            first: f64::NAN,
            gains: Default::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn gain(&mut self, time_s: f64) -> Complex32 {
        let position = time_s * self.rate_hz;
        if !(self.first..self.first + 1.0).contains(&position) {
            let (first, is_next) = (position.floor(), position.floor() == self.first + 1.0);
            for end in usize::from(is_next)..2 {
                self.gains = [self.gains[1], self.fading.gain((first + end as f64) / self.rate_hz)];
            }
            self.first = first;
        }
        let [from, to] = self.gains;
        from + (to - from) * (position - self.first) as f32
    }
}

/// The shift, from -1 to 1, below which `share` of a spectrum's power lies.
fn quantile(spectrum: Spectrum, share: f64) -> f64 {
    match spectrum {
        Spectrum::Classical => -(PI * share).cos(),
        Spectrum::Rounded => {
            let integral = |f: f64| f - 1.72 / 3.0 * f.powi(3) + 0.785 / 5.0 * f.powi(5);
            let wanted = (2.0 * share - 1.0) * integral(1.0);
            (1..40).fold(0.0, |f, bit| f + 0.5f64.powi(bit).copysign(wanted - integral(f)))
        }
    }
}

#[cfg(test)]
mod tests;
