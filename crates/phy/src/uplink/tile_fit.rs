//! The channel of an uplink burst: in each tile, a plane through its four pilots, at a level that
//! the other tiles help to find.

use fearless_simd::f32x8;
use fearless_simd::prelude::*;
use hoplab_fec::Observation;
use num_complex::Complex32;

use crate::dsp::kernels;
use crate::ofdm::Grid;
use crate::uplink::main_path::{MainPath, MainPathFit};
use crate::uplink::pusc::{DATA, LENGTH, PILOTS, Tile};

/// The power that a plane misses between the pilots, for each squared power of its slope across
/// them, both relative to the channel's. It is that of an exponential delay profile: a fourth
/// moment of 9 squared variances, at 1.5 subcarriers from centre to pilot.
const CURVATURE: f32 = 9.0 / (1.5 * 1.5 * 1.5 * 1.5);

/// The channel of one burst at a time. Tiles are named by their place among the burst's.
#[derive(Default)]
pub(crate) struct TileFit {
    /// Without it, each tile stands alone.
    pub(crate) main_path: Option<MainPath>,
    pub(crate) found: MainPathFit,
    /// Each tile's pilots, without the tilt.
    pilots: Vec<[Complex32; 4]>,
    /// The gain in the middle of each tile.
    levels: Vec<Complex32>,
    /// The sender's errors of timing and frequency turn all its tiles in the same way.
    tilt: [[Complex32; 4]; LENGTH],
    /// The shares of a tile's own slopes that are channel rather than noise.
    trust: [f32; 2],
    /// Noise and misfit on each of a tile's subcarriers.
    errors: [f32; 4],
}

/// What is added to a tile's level at its highest subcarrier, and at its last symbol.
#[inline(always)]
fn slopes([a, b, c, d]: [Complex32; 4], trust: [f32; 2]) -> [Complex32; 2] {
    [(b + d - a - c) * (trust[0] / 4.0), (c + d - a - b) * (trust[1] / 4.0)]
}

impl TileFit {
    pub(crate) fn fit(&mut self, grid: &Grid, tiles: &[Tile], noise: f32) {
        self.pilots.clear();
        self.pilots.extend(tiles.iter().map(|tile| tile.pilots(grid)));
        self.take_out_tilt();
        self.levels.clear();
        self.levels.extend(self.pilots.iter().map(|[a, b, c, d]| (a + b + c + d) / 4.0));

        let (mut level, mut across, mut along) = (0.0, 0.0, 0.0);
        for (&pilots, own) in self.pilots.iter().zip(&self.levels) {
            let slopes = slopes(pilots, [1.0; 2]);
            level += own.norm_sqr();
            across += slopes[0].norm_sqr();
            along += slopes[1].norm_sqr();
        }
        // Slopes count only from three standard deviations over what noise alone would give.
        let count = tiles.len() as f32;
        let by_noise = count * noise / 4.0;
        self.trust = [across, along].map(|power| {
            let is_real = power > by_noise * (1.0 + 3.0 / count.sqrt());
            if is_real { 1.0 - by_noise / power } else { 0.0 }
        });
        let slope = self.trust[0] * across;
        let inner = noise + CURVATURE * slope * (slope / level.max(by_noise)) / count;
        self.errors = [noise, inner, inner, noise];
        if let Some(path) = &mut self.main_path {
            self.found = path.refine(tiles, &mut self.levels, noise / 4.0);
        }
    }

    fn take_out_tilt(&mut self) {
        let (mut across, mut along) = (Complex32::ZERO, Complex32::ZERO);
        for [a, b, c, d] in &self.pilots {
            across += (b + d) * (a + c).conj();
            along += (c + d) * (a + b).conj();
        }
        let (across, along) = (across.arg(), along.arg());
        self.tilt = std::array::from_fn(|symbol| {
            let turn = along * symbol as f32 / 2.0;
            std::array::from_fn(|offset| Complex32::cis(turn + across * offset as f32 / 3.0))
        });
        let back = PILOTS.map(|(t, f)| self.tilt[t][f].conj());
        for pilots in &mut self.pilots {
            pilots.iter_mut().zip(back).for_each(|(pilot, back)| *pilot *= back);
        }
    }

    /// The pilots as a relay amplifies them. Each is judged without its own share in its tile's
    /// level, as the data are by pilots with other noise than theirs.
    pub(crate) fn observe_pilots(&self) -> impl Iterator<Item = Observation> {
        self.pilots.iter().zip(&self.levels).flat_map(|(pilots, level)| {
            let (sum, noise) = (pilots.iter().sum::<Complex32>(), self.errors[0]);
            pilots.map(|y| {
                let h = level + ((sum - y) / 3.0 - sum / 4.0) * (1.0 - self.found.share);
                Observation { matched: y * h.conj() / noise, snr: h.norm_sqr() / noise }
            })
        })
    }

    /// Turns the values at a tile's [`DATA`] places into observations.
    #[inline(always)]
    pub(crate) fn observer<S: Simd>(
        &self,
        simd: S,
    ) -> impl Fn(usize, &[Complex32; 8]) -> [Observation; 8] {
        let lanes = |of: &dyn Fn(usize, usize) -> f32| {
            f32x8::load_array(simd, DATA.map(|(symbol, offset)| of(symbol, offset)))
        };
        let (x, y) = (lanes(&|_, f| f as f32 / 1.5 - 1.0), lanes(&|t, _| t as f32 - 1.0));
        let tilt = (lanes(&|t, f| self.tilt[t][f].re), lanes(&|t, f| self.tilt[t][f].im));
        let weight = lanes(&|_, f| self.errors[f].recip());
        #[inline(always)]
        move |tile, values| {
            let ([across, along], level) =
                (slopes(self.pilots[tile], self.trust), self.levels[tile]);
            let re = x * across.re + y * along.re + level.re;
            let im = x * across.im + y * along.im + level.im;
            let channel = (re * tilt.0 - im * tilt.1, re * tilt.1 + im * tilt.0);
            kernels::observe(kernels::parts(simd, values), channel, weight)
        }
    }
}
