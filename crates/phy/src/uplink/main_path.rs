//! The strongest path of an uplink burst, which all its tiles see.
//!
//! Four pilots give a tile's gain with a quarter of a subcarrier's noise. That costs 1 dB, and more
//! for the weak copies that HARQ combines. A path has only a gain, a delay and a frequency, and
//! every pilot of the burst helps to find them.

use std::f64::consts::TAU;

use hoplab_wire::Fft;
use num_complex::Complex32;

use crate::dsp::rotate;
use crate::ofdm::Transform;
use crate::uplink::pusc::{LENGTH, Tile, WIDTH};

/// Taps of the delay profile in one sample.
const OVERSAMPLING: usize = 2;
/// Gauss-Newton steps. The first has a carrier offset to take out, and the second what that left.
const STEPS: usize = 2;
/// A path's energy over the noise, which noise alone reaches in under one search of 10,000.
const PRESENT: f32 = 16.0;

/// How well one path explains a burst. By default the burst's tiles stand alone.
#[derive(Clone, Copy, Default)]
pub(crate) struct MainPathFit {
    /// The path's power, unless noise could have given it.
    pub(crate) power: Option<f32>,
    /// The path's share in each tile's gain.
    pub(crate) share: f32,
}

pub(crate) struct MainPath {
    fft: Fft,
    inverse: Transform,
    taps: Vec<Complex32>,
    /// The path's phase on every subcarrier, and in every column.
    across: Vec<Complex32>,
    along: Vec<Complex32>,
}

impl MainPath {
    pub(crate) fn new(fft: Fft, columns: usize) -> Self {
        let taps = OVERSAMPLING * fft.size() / WIDTH;
        Self {
            fft,
            inverse: Transform::new(taps, rustfft::FftDirection::Inverse),
            taps: vec![Complex32::ZERO; taps],
            across: vec![Complex32::ZERO; fft.size()],
            along: vec![Complex32::ZERO; columns],
        }
    }

    /// Draws the gains of some tiles towards their main path, as far as `noise`, the power of each
    /// one's error, explains their distance from it (James and Stein, 1961). Other paths stay.
    pub(crate) fn refine(
        &mut self,
        tiles: &[Tile],
        gains: &mut [Complex32],
        noise: f32,
    ) -> MainPathFit {
        let mut turns = [self.search(tiles, gains), 0.0];
        let mut gain = self.match_gain(turns, tiles, gains);
        for _ in 0..STEPS {
            let step = self.step(gain, tiles, gains);
            turns = [turns[0] + step[0], turns[1] + step[1]];
            gain = self.match_gain(turns, tiles, gains);
        }
        let distance = |(&tile, own): (_, &Complex32)| (own - gain * self.at(tile)).norm_sqr();
        let rest: f32 = tiles.iter().zip(&*gains).map(distance).sum();
        // The path's four real numbers have taken the noise of two tiles with them.
        let trust = (1.0 - noise * (tiles.len() as f32 - 2.0) / rest).max(0.0);
        if !rest.is_finite() {
            return MainPathFit::default();
        }
        for (&tile, own) in tiles.iter().zip(gains) {
            *own = *own * trust + gain * self.at(tile) * (1.0 - trust);
        }
        let stands_out = gain.norm_sqr() * tiles.len() as f32 > PRESENT * noise;
        MainPathFit { power: stands_out.then(|| gain.norm_sqr()), share: 1.0 - trust }
    }

    fn at(&self, tile: Tile) -> Complex32 {
        self.across[tile.bin] * self.along[tile.symbol / LENGTH]
    }

    /// The turns per subcarrier of the delay that explains most, within half a prefix.
    fn search(&mut self, tiles: &[Tile], gains: &[Complex32]) -> f64 {
        self.taps.fill(Complex32::ZERO);
        tiles.iter().zip(gains).for_each(|(tile, gain)| self.taps[tile.bin / WIDTH] += gain);
        self.inverse.run(&mut self.taps);
        let reach = OVERSAMPLING * self.fft.cyclic_prefix() / 2;
        self.taps.rotate_right(reach);
        let powers = self.taps[..2 * reach].iter().map(Complex32::norm_sqr).enumerate();
        let (peak, _) =
            powers.fold((reach, 0.0), |best, next| if next.1 > best.1 { next } else { best });
        (reach as f64 - peak as f64) / (WIDTH * self.taps.len()) as f64
    }

    /// Takes the path with these turns per subcarrier and per column, and returns its gain.
    fn match_gain(&mut self, turns: [f64; 2], tiles: &[Tile], gains: &[Complex32]) -> Complex32 {
        for (phases, turns) in [&mut self.across, &mut self.along].into_iter().zip(turns) {
            phases.fill(Complex32::ONE);
            rotate(phases, 1.0, 0.0, turns);
        }
        let matched = tiles.iter().zip(gains).map(|(&tile, gain)| gain * self.at(tile).conj());
        matched.sum::<Complex32>() / tiles.len() as f32
    }

    /// The slopes of the phase that the path leaves, by least squares.
    fn step(&self, gain: Complex32, tiles: &[Tile], gains: &[Complex32]) -> [f64; 2] {
        let place = |tile: &Tile| [tile.bin as f32, (tile.symbol / LENGTH) as f32];
        let sum = tiles.iter().map(place).fold([0.0; 2], |[a, b], [x, y]| [a + x, b + y]);
        let middle = sum.map(|it| it / tiles.len() as f32);
        // A burst in one column says nothing of time, and the small start keeps that slope at zero.
        let (mut xx, mut xy, mut yy, mut xe, mut ye) = (0.0, 0.0, 1e-3, 0.0, 0.0);
        for (tile, own) in tiles.iter().zip(gains) {
            let (x, y) = (place(tile)[0] - middle[0], place(tile)[1] - middle[1]);
            let error = (own * (gain * self.at(*tile)).conj()).im;
            (xx, xy, yy) = (xx + x * x, xy + x * y, yy + y * y);
            (xe, ye) = (xe + x * error, ye + y * error);
        }
        let scale = TAU * f64::from(xx * yy - xy * xy) * f64::from(gain.norm_sqr());
        [xe * yy - ye * xy, ye * xx - xe * xy].map(|it| f64::from(it) / scale)
    }
}

#[cfg(test)]
mod tests {
    use hoplab_channel::Noise;

    use super::*;

    const NOISE: f32 = 0.01;

    /// The error that is left in the gains of 60 tiles, over the error that they had.
    fn error_left(channel: impl Fn(Tile) -> Complex32) -> f32 {
        let tile =
            |at: usize| Tile { symbol: LENGTH * (at % 4), bin: 92 + WIDTH * (at * 47 % 210) };
        let tiles: Vec<_> = (0..60).map(tile).collect();
        let (mut path, mut noise, mut left) = (MainPath::new(Fft::N1024, 4), Noise::new(1), 0.0);
        for _ in 0..200 {
            let mut gains: Vec<_> = tiles.iter().map(|&tile| channel(tile)).collect();
            noise.add(&mut gains, NOISE);
            path.refine(&tiles, &mut gains, NOISE);
            let errors = tiles.iter().zip(gains).map(|(&tile, it)| (it - channel(tile)).norm_sqr());
            left += errors.sum::<f32>();
        }
        left / (200.0 * 60.0 * NOISE)
    }

    fn path(delay: f32, turns_per_symbol: f32) -> impl Fn(Tile) -> Complex32 {
        move |tile| {
            let turns = turns_per_symbol * tile.symbol as f32 - delay * tile.bin as f32 / 1024.0;
            Complex32::cis(std::f32::consts::TAU * turns)
        }
    }

    #[test]
    fn one_path_is_found_nearly_as_well_as_its_four_numbers_allow() {
        for (delay, turns) in [(0.0, 0.0), (20.25, 0.01), (-55.7, -0.02)] {
            let left = error_left(path(delay, turns));
            assert!((2.0 / 60.0..3.0 / 60.0).contains(&left), "{delay}, {turns}: {left}");
        }
    }

    #[test]
    fn other_channels_come_out_no_worse() {
        for echo in [0.03, 0.1, 0.3, 1.0] {
            let left = error_left(|tile| path(0.0, 0.0)(tile) + path(9.3, 0.0)(tile) * echo);
            assert!(left < 1.02, "{echo}: {left}");
        }
        assert!(error_left(path(200.0, 0.1)) < 1.02);
    }
}
