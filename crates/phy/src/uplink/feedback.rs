//! The tile modem: feedback words as orthogonal vectors, detected without knowing the channel.

use std::f32::consts::FRAC_1_SQRT_2;

use hoplab_wire::Codebook;
use num_complex::Complex32;

use crate::ofdm::Grid;
use crate::uplink::pusc::{DATA, PILOTS, Tile};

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

/// The likeliest word, with its SNR in dB if it stands out from noise of the given power.
pub(crate) fn detect(
    grid: &Grid,
    tiles: impl Iterator<Item = Tile>,
    codebook: Codebook,
    noise: f32,
) -> (u8, Option<f32>) {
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
    let score = |word, tiles: &[[f32; 8]]| -> f32 {
        codebook.vectors(word).zip(tiles).map(|(vector, tile)| tile[usize::from(vector)]).sum()
    };
    // Adding energies is best in Rayleigh fading, and adding amplitudes nearly so without fading.
    // Energy to the power 3/4 loses little in either.
    let evidence = energies.map(|tile| tile.map(|energy: f32| (energy * energy.sqrt()).sqrt()));
    let (word, _) = (0..codebook.words())
        .map(|word| (word, score(word, &evidence)))
        .fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best });
    let best = score(word, &energies);

    // Noise gives each word a Gamma(tiles) score, which passes these once in 10,000 times. With
    // 64 words to try it, that would be too often, so theirs is for once in 100,000.
    let threshold = match (codebook.tiles(), codebook.words()) {
        (3, _) => 13.93,
        (_, ..64) => 19.57,
        _ => 22.54,
    };
    // A loud neighbour leaks into these tiles alone, which shows in what the word leaves over.
    // That estimate is coarse, so it counts only when it is clearly the larger.
    let leftover = (total - best) / ((SUBCARRIERS - 1.0) * codebook.tiles() as f32);
    let snr_db = || 10.0 * ((best / (noise * codebook.tiles() as f32) - 1.0) / SUBCARRIERS).log10();
    (word, (best > threshold * noise.max(0.75 * leftover)).then(snr_db))
}

#[cfg(test)]
mod tests {
    use hoplab_channel::Noise;
    use hoplab_wire::Fft;

    use super::*;
    use crate::dsp::correlate;
    use crate::uplink::pusc::LENGTH;

    /// The share of words that are wrong when each tile has its own Rayleigh gain.
    fn error_rate_in_fading(codebook: Codebook, snr_db: f32, words: usize) -> f32 {
        let (mut grid, mut random) = (Grid::default(), Noise::new(1));
        grid.reset(Fft::N512, LENGTH);
        let noise = 10_f32.powf(-snr_db / 10.0);
        let tiles = (0..codebook.tiles()).map(|index| Tile { symbol: 0, bin: 4 * index });
        let is_wrong = |&word: &u8| {
            write(&mut grid, tiles.clone(), codebook, word);
            let mut gains = [Complex32::ZERO; 6];
            random.add(&mut gains, 1.0);
            for symbol in 0..LENGTH {
                let bins = &mut grid[symbol][..4 * codebook.tiles()];
                bins.iter_mut().enumerate().for_each(|(bin, value)| *value *= gains[bin / 4]);
                random.add(bins, noise);
            }
            detect(&grid, tiles.clone(), codebook, noise).0 != word
        };
        (0..codebook.words()).cycle().take(words).filter(is_wrong).count() as f32 / words as f32
    }

    /// The figures are the optimal detector's, as `docs/background/error-curves.md` lists them.
    #[test]
    fn in_rayleigh_fading_the_1_percent_points_are_within_0_3_db_of_the_best() {
        use Codebook::*;
        let points = [
            (Ack, -1.4),
            (HopCyclic, 0.6),
            (HopFree, 0.6),
            (ThreeBit, 1.0),
            (FourBit, -2.0),
            (SixBit, -0.6),
        ];
        for (codebook, snr_db) in points {
            let [below, above] =
                [-0.3, 0.3].map(|step| error_rate_in_fading(codebook, snr_db + step, 100_000));
            assert!(below > 0.01 && above < 0.01, "{codebook:?}: {below} and {above}");
        }
    }

    #[test]
    fn the_vectors_are_orthogonal() {
        for (a, b) in (0..8).flat_map(|a| (0..8).map(move |b| (a, b))) {
            let expected = if a == b { 8.0 } else { 0.0 };
            assert!((correlate(&points(a), &points(b)) - expected).norm() < 1e-5, "{a} and {b}");
        }
    }
}
