//! The noise in an uplink zone, as the pilots of its tiles show it.

use std::f32::consts::LN_2;

use num_complex::Complex32;

use crate::ofdm::Grid;
use crate::uplink::pusc::Tile;

/// Tiles up to this many times the mean of noise count as noise, which lowers that mean by only
/// 0.07 dB.
const NOISE_ONLY: f32 = 6.0;

/// The difference of a tile's diagonals cancels a channel that slopes in time and frequency, so
/// busy and idle tiles measure the noise alike.
fn of_tile(grid: &Grid, tile: Tile) -> f32 {
    let [a, b, c, d] = tile.pilots(grid);
    (a - b - c + d).norm_sqr() / 4.0
}

/// The noise in one subcarrier of some tiles.
pub(crate) fn mean(grid: &Grid, tiles: impl Iterator<Item = Tile>) -> f32 {
    let add = |(sum, count), tile| (sum + of_tile(grid, tile), count + 1.0);
    let (sum, count) = tiles.fold((0.0, 0.0), add);
    sum / count
}

/// The noise in one subcarrier, leaving out the tiles in which a relay has amplified noise, if they
/// are under half.
pub(crate) fn floor(grid: &Grid, tiles: impl Iterator<Item = Tile>) -> f32 {
    let mut powers: Vec<_> = tiles.map(|tile| of_tile(grid, tile)).collect();
    if let middle @ 1.. = powers.len() / 2 {
        let median = *powers.select_nth_unstable_by(middle, f32::total_cmp).1;
        powers.retain(|&power| power <= NOISE_ONLY * median / LN_2);
    }
    powers.iter().sum::<f32>() / powers.len() as f32
}

/// The noise by which to weigh a burst: the zone's `floor`, unless its own is clearly another.
pub(crate) fn of_burst(grid: &Grid, tiles: impl Iterator<Item = Tile> + Clone, floor: f32) -> f32 {
    let (own, count) = (mean(grid, tiles.clone()), tiles.clone().count() as f32);
    let doubt = (2.5 / count.sqrt()).exp();
    if !own.is_normal() || (floor / (doubt * doubt)..floor * doubt).contains(&own) {
        return floor;
    }
    // Four pilots of noise alone look like a channel at -6 dB, which must not get that weight.
    let level = |tile: Tile| tile.pilots(grid).iter().sum::<Complex32>();
    let coherent = tiles.map(|tile| level(tile).norm_sqr() / 4.0).sum::<f32>() / count;
    own / (1.0 - own / coherent).max(0.02)
}
