//! Shadowing as a sum of waves over the ground, so that a place has one value whoever comes by.

use std::f64::consts::{LN_2, TAU};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::phasor::quick_phasor;

/// Two places x apart correlate as 2^(-x / this), which is Gudmundson's model.
const HALVING_M: f64 = 20.0;
/// The waves that all sites share, and as many of each site's own: sites correlate by one half.
const WAVES: usize = 64;
/// Steps of this part of a turn spread the waves' directions evenly.
const GOLDEN_TURN: f64 = 0.618_033_988_749_895;
/// Keeps the waves apart from all else that a run's seed draws.
const SALT: u64 = u64::from_le_bytes(*b"shadows!");

/// The shadowing of one site's signal at every place, with a mean of 0 and a deviation of 1.
#[derive(Clone, Debug)]
pub(super) struct Shadowing {
    /// Each wave's turns for a metre of x and of y, and its phase.
    waves: Vec<[f64; 3]>,
}

impl Shadowing {
    pub(super) fn new(seed: u64, site: u64) -> Self {
        Self { waves: [seed ^ SALT, seed ^ SALT ^ site].into_iter().flat_map(waves).collect() }
    }

    pub(super) fn at(&self, [x, y]: [f64; 2]) -> f64 {
        let height = |&[along_x, along_y, phase]: &[f64; 3]| {
            quick_phasor(along_x * x + along_y * y + phase).re
        };
        f64::from(self.waves.iter().map(height).sum::<f32>()) / (WAVES as f64).sqrt()
    }
}

/// One wave from each equal share of the spectrum. In the plane, a correlation of exp(-ax) has
/// the share 1 - a / sqrt(a² + k²) of its power below the wavenumber k.
fn waves(seed: u64) -> impl Iterator<Item = [f64; 3]> {
    let mut random = SplitMix64::seed_from_u64(seed);
    let first_turn: f64 = random.random();
    (0..WAVES).map(move |wave| {
        let above = 1.0 - (wave as f64 + random.random_range(0.2..0.8)) / WAVES as f64;
        let turns_per_m = LN_2 / HALVING_M * (above.powi(-2) - 1.0).sqrt() / TAU;
        let (sin, cos) = (TAU * (first_turn + GOLDEN_TURN * wave as f64)).sin_cos();
        [turns_per_m * cos, turns_per_m * sin, random.random()]
    })
}
