//! A link's fading as a power for each frequency, for a model that has no samples.

use std::sync::Arc;

use num_complex::Complex32;
use rand::SeedableRng;
use rand_xoshiro::SplitMix64;

use crate::fading::Fading;
use crate::phasor::{phasor, quick_phasor};
use crate::{ImpulseResponses, Propagation};

/// The frequency response of a [`Link`](crate::Link) that has the same propagation and seed.
#[derive(Clone, Debug)]
pub struct Response(Paths);

#[derive(Clone, Debug)]
enum Paths {
    Drawn {
        paths: Vec<Fading>,
        /// For each frequency, the turn that each path's delay gives it.
        turns: Vec<Complex32>,
    },
    Given {
        responses: Arc<ImpulseResponses>,
        offsets_hz: Vec<f64>,
    },
}

impl Response {
    /// The response at these offsets from the carrier, or `None` for a link that does not fade.
    pub fn new(
        propagation: Propagation,
        frequency_hz: f64,
        seed: u64,
        offsets_hz: impl Iterator<Item = f64>,
    ) -> Option<Self> {
        let (taps, mut random) = (propagation.taps(frequency_hz), SplitMix64::seed_from_u64(seed));
        // A link draws its paths latest first.
        let paths: Vec<_> = taps.iter().rev().map(|tap| Fading::new(tap, &mut random)).collect();
        let turns =
            offsets_hz.flat_map(|hz| taps.iter().rev().map(move |tap| phasor(-hz * tap.delay_s)));
        (!paths.is_empty()).then(|| Self(Paths::Drawn { paths, turns: turns.collect() }))
    }

    /// The response of given paths at these offsets from the carrier.
    pub fn given(responses: &Arc<ImpulseResponses>, offsets_hz: impl Iterator<Item = f64>) -> Self {
        Self(Paths::Given { responses: responses.clone(), offsets_hz: offsets_hz.collect() })
    }

    /// Replaces `powers` by the power at each frequency, and gives that of the strongest path.
    pub fn sample(&self, time_s: f64, powers: &mut Vec<f32>) -> f32 {
        powers.clear();
        match &self.0 {
            Paths::Drawn { paths, turns } => {
                let gains: Vec<_> = paths.iter().map(|path| path.gain(time_s)).collect();
                let power = |turns: &[Complex32]| {
                    let turned = gains.iter().zip(turns).map(|(gain, turn)| gain * turn);
                    turned.sum::<Complex32>().norm_sqr()
                };
                powers.extend(turns.chunks_exact(gains.len()).map(power));
                gains.iter().map(Complex32::norm_sqr).fold(0.0, f32::max)
            }
            Paths::Given { responses, offsets_hz } => {
                let mut rays = Vec::new();
                responses.rays(time_s, &mut rays);
                let power = |hz: &f64| {
                    let turned = rays.iter().map(|(delay_s, it)| it * quick_phasor(-hz * delay_s));
                    turned.sum::<Complex32>().norm_sqr()
                };
                powers.extend(offsets_hz.iter().map(power));
                let mean = powers.iter().sum::<f32>() / powers.len() as f32;
                mean * responses.strongest_share(time_s) as f32
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Link, Oscillator, Path, Profile};

    #[test]
    fn a_tone_through_the_link_has_the_power_that_the_response_gives() {
        let (sample_rate, frequency_hz, seed) = (11.2e6, 2.45e9, 7);
        let propagation =
            Propagation { profile: Profile::PedestrianB, speed_kmh: 3.0, distance_m: 0.0 };
        let clock = Oscillator { start_s: 0.0, error_ppm: 0.0 };
        let link = Link::new(clock, Path { sample_rate, frequency_hz, gain: 1.0 }, clock)
            .through(propagation, seed);
        let offsets_hz = [-4e6, -1.1e6, 0.3e6, 2.5e6];
        let response = Response::new(propagation, frequency_hz, seed, offsets_hz.into_iter());
        let (response, mut powers) = (response.unwrap(), Vec::new());
        for start in [1_000, 1_000_000, 30_000_000] {
            response.sample((start + 128) as f64 / sample_rate, &mut powers);
            for (offset_hz, power) in offsets_hz.iter().zip(&powers) {
                let tone = |time| phasor(offset_hz * time as f64 / sample_rate);
                let mut block = [Complex32::ZERO; Link::BLOCK];
                link.add(start, &link.source_span(start).map(tone).collect::<Vec<_>>(), &mut block);
                assert!((block[128].norm() - power.sqrt()).abs() < 0.02, "{offset_hz} Hz, {start}");
            }
        }
    }
}
