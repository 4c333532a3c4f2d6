//! The channel of an uplink burst: in each tile, a plane through its four pilots.

use hoplab_fec::Observation;
use num_complex::Complex32;

use crate::ofdm::Grid;
use crate::tiles::{DATA, LENGTH, PILOTS, Tile};

/// The power that a plane misses between the pilots, for each squared power of its slope across
/// them, both relative to the channel's. It is that of an exponential delay profile: a fourth
/// moment of 9 squared variances, at 1.5 subcarriers from centre to pilot.
const CURVATURE: f32 = 9.0 / (1.5 * 1.5 * 1.5 * 1.5);

/// The gain in the middle of a tile, and what is added at its highest subcarrier and last symbol.
#[derive(Clone, Copy)]
pub(crate) struct Plane {
    level: Complex32,
    across: Complex32,
    along: Complex32,
}

/// What the tiles of one burst have in common.
pub(crate) struct TileFit {
    /// The sender's errors of timing and frequency turn all its tiles in the same way.
    tilt: [[Complex32; 4]; LENGTH],
    /// The shares of a tile's own slopes that are channel rather than noise.
    trust_across: f32,
    trust_along: f32,
    /// Noise and misfit on each of a tile's subcarriers.
    errors: [f32; 4],
}

impl TileFit {
    pub(crate) fn new(grid: &Grid, tiles: impl Iterator<Item = Tile> + Clone, noise: f32) -> Self {
        let (mut across, mut along) = (Complex32::ZERO, Complex32::ZERO);
        for [a, b, c, d] in tiles.clone().map(|tile| PILOTS.map(|place| tile.get(grid, place))) {
            across += (b + d) * (a + c).conj();
            along += (c + d) * (a + b).conj();
        }
        let tilt = std::array::from_fn(|symbol| {
            let turn = along.arg() * symbol as f32 / 2.0;
            std::array::from_fn(|offset| Complex32::cis(turn + across.arg() * offset as f32 / 3.0))
        });
        let raw = Self { tilt, trust_across: 1.0, trust_along: 1.0, errors: [noise; 4] };

        let (mut level, mut across, mut along, mut count) = (0.0, 0.0, 0.0, 0.0_f32);
        for plane in tiles.map(|tile| raw.plane(grid, tile)) {
            level += plane.level.norm_sqr();
            across += plane.across.norm_sqr();
            along += plane.along.norm_sqr();
            count += 1.0;
        }
        // Slopes count only from three standard deviations over what noise alone would give.
        let by_noise = count * noise / 4.0;
        let trust = |power: f32| {
            let is_real = power > by_noise * (1.0 + 3.0 / count.sqrt());
            if is_real { 1.0 - by_noise / power } else { 0.0 }
        };
        let slope = trust(across) * across;
        let inner = noise + CURVATURE * slope * (slope / level.max(by_noise)) / count;
        Self {
            tilt,
            trust_across: trust(across),
            trust_along: trust(along),
            errors: [noise, inner, inner, noise],
        }
    }

    pub(crate) fn plane(&self, grid: &Grid, tile: Tile) -> Plane {
        let [a, b, c, d] = PILOTS.map(|(t, f)| tile.get(grid, (t, f)) * self.tilt[t][f].conj());
        Plane {
            level: (a + b + c + d) / 4.0,
            across: (b + d - a - c) * (self.trust_across / 4.0),
            along: (c + d - a - b) * (self.trust_along / 4.0),
        }
    }

    /// A tile's pilots as a relay amplifies them. Each is judged by the other three, as the data
    /// are by pilots with other noise than theirs.
    pub(crate) fn observe_pilots(&self, grid: &Grid, tile: Tile) -> [Observation; 4] {
        let pilots = PILOTS.map(|(t, f)| tile.get(grid, (t, f)) * self.tilt[t][f].conj());
        let (sum, noise) = (pilots.iter().sum::<Complex32>(), self.errors[0]);
        pilots.map(|y| {
            let h = (sum - y) / 3.0;
            Observation { matched: y * h.conj() / noise, snr: h.norm_sqr() / noise }
        })
    }

    /// The `values` that were received at the [`DATA`] places in the tile of `plane`.
    #[inline]
    pub(crate) fn observe(&self, plane: Plane, values: &[Complex32; 8]) -> [Observation; 8] {
        let weights = self.errors.map(f32::recip);
        let mut points = [Observation::default(); 8];
        for (at, (t, f)) in DATA.into_iter().enumerate() {
            let slopes = plane.across * (f as f32 / 1.5 - 1.0) + plane.along * (t as f32 - 1.0);
            let (h, weight) = ((plane.level + slopes) * self.tilt[t][f], weights[f]);
            points[at] =
                Observation { matched: values[at] * h.conj() * weight, snr: h.norm_sqr() * weight };
        }
        points
    }
}
