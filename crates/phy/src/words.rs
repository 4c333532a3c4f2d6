//! The tile modem: feedback words as orthogonal vectors, detected without knowing the channel.

use std::f32::consts::FRAC_1_SQRT_2;

use hoplab_wire::Codebook;
use num_complex::Complex32;

use crate::ofdm::Grid;
use crate::tiles::{DATA, PILOTS, Tile};

/// The eight vectors (8.4.5.4.10), as quadrants counted from the first.
const VECTORS: [[u8; 8]; 8] = [
    [0, 1, 2, 3, 0, 1, 2, 3],
    [0, 3, 2, 1, 0, 3, 2, 1],
    [0, 0, 1, 1, 2, 2, 3, 3],
    [0, 0, 3, 3, 2, 2, 1, 1],
    [0, 0, 0, 0, 0, 0, 0, 0],
    [0, 2, 0, 2, 0, 2, 0, 2],
    [0, 2, 0, 2, 2, 0, 2, 0],
    [0, 2, 2, 0, 2, 0, 0, 2],
];
const SUBCARRIERS: f32 = (DATA.len() + PILOTS.len()) as f32;

fn points(vector: usize) -> [Complex32; 8] {
    VECTORS[vector].map(|quadrant| {
        let (re, im) = [(1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0), (1.0, -1.0)][usize::from(quadrant)];
        Complex32::new(re, im) * FRAC_1_SQRT_2
    })
}

pub(crate) fn write(
    grid: &mut Grid,
    tiles: impl Iterator<Item = Tile>,
    codebook: Codebook,
    word: u8,
) {
    for (tile, vector) in tiles.zip(codebook.vectors(word)) {
        tile.write_pilots(grid);
        DATA.into_iter()
            .zip(points(vector.into()))
            .for_each(|(at, point)| tile.set(grid, at, point));
    }
}

/// The likeliest word, and whether it stands out from noise of the given power.
pub(crate) fn detect(
    grid: &Grid,
    tiles: impl Iterator<Item = Tile>,
    codebook: Codebook,
    noise: f32,
) -> (u8, bool) {
    let mut energies = [[0.0; 8]; 6];
    let mut total = 0.0;
    for (tile, energies) in tiles.zip(&mut energies) {
        let (pilots, data) =
            (PILOTS.map(|at| tile.get(grid, at)), DATA.map(|at| tile.get(grid, at)));
        total += pilots.iter().chain(&data).map(|value| value.norm_sqr()).sum::<f32>();
        // The pilots have the same unknown gain as the data. Adding them in is worth 1.2 dB.
        let pilots: Complex32 = pilots.into_iter().sum();
        *energies = std::array::from_fn(|vector| {
            let matched: Complex32 =
                data.iter().zip(points(vector)).map(|(y, x)| y * x.conj()).sum();
            (matched + pilots).norm_sqr() / SUBCARRIERS
        });
    }
    let score =
        |word| codebook.vectors(word).zip(&energies).map(|(v, tile)| tile[usize::from(v)]).sum();
    let (word, best): (u8, f32) = (0..codebook.words())
        .map(|word| (word, score(word)))
        .fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best });

    // Noise gives each word a Gamma(tiles) score, which passes these once in 10,000 times.
    let threshold = if codebook.tiles() == 3 { 13.93 } else { 19.57 };
    // A loud neighbour leaks into these tiles alone, which shows in what the word leaves over.
    // That estimate is coarse, so it counts only when it is clearly the larger.
    let leftover = (total - best) / ((SUBCARRIERS - 1.0) * codebook.tiles() as f32);
    (word, best > threshold * noise.max(0.75 * leftover))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::correlate;

    #[test]
    fn the_vectors_are_orthogonal() {
        for (a, b) in (0..8).flat_map(|a| (0..8).map(move |b| (a, b))) {
            let expected = if a == b { 8.0 } else { 0.0 };
            assert!((correlate(&points(a), &points(b)) - expected).norm() < 1e-5, "{a} and {b}");
        }
    }
}
