//! Finds the leaked carriers that happen to lie on a subcarrier.
//!
//! Such a tone repeats in the cyclic prefix just as data do, and spoils only that subcarrier. One
//! zone hardly shows it. But it turns by the same angle from each symbol to the next, zone after
//! zone, and data do not.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::tone_fit::{MAX_SUBCARRIERS, SYMBOL_BLOCKS, SymbolBlocks, USEFUL_BLOCKS};

const BINS: usize = 2 * MAX_SUBCARRIERS + 1;
/// The sums forget over about this many pairs of symbols.
const MEMORY: f64 = 300.0;
/// The standard deviations of chance by which a subcarrier must turn steadily.
const SIGNIFICANT: f64 = 4.0;
/// The least share of a subcarrier's power that a tone must have. Unchanging MAPs give less.
const SHARE: f64 = 0.3;
/// A tone further than this from a subcarrier shows in the prefix, and is found there.
const MAX_OFFSET: f64 = 0.12;

#[derive(Clone, Copy, Default)]
struct Sums {
    /// The sum of each symbol's value times the conjugate of the one before.
    turn: Complex64,
    power: f64,
    /// The sum of the squared sizes of the terms of `turn`, which is its variance under chance.
    chance: f64,
}

/// A tone on a subcarrier.
pub(super) struct Spur {
    /// The frequency, in turns a block.
    pub(super) turns: f64,
    /// The power of the tone, averaged over the zones in which it is and is not there.
    pub(super) power: f64,
}

#[derive(Default)]
pub(super) struct SpurTracker {
    /// By subcarrier, from the lowest.
    sums: [Sums; BINS],
    pairs: f64,
}

impl SpurTracker {
    pub(super) fn learn(&mut self, zone: &[SymbolBlocks]) {
        let kept = (1.0 - zone.len() as f64 / MEMORY).max(0.0);
        self.pairs = self.pairs * kept + (zone.len() - 1) as f64;
        for (bin, sums) in self.sums.iter_mut().enumerate() {
            let step = Complex64::cis(-TAU * subcarrier(bin) / USEFUL_BLOCKS as f64);
            let mut wave = [Complex64::ONE / USEFUL_BLOCKS as f64; USEFUL_BLOCKS];
            (1..USEFUL_BLOCKS).for_each(|block| wave[block] = wave[block - 1] * step);
            let value = |symbol: &SymbolBlocks| -> Complex64 {
                symbol.means.iter().zip(wave).map(|(mean, wave)| mean * wave).sum()
            };
            *sums = Sums {
                turn: sums.turn * kept,
                power: sums.power * kept,
                chance: sums.chance * kept * kept,
            };
            let mut before = value(&zone[0]);
            for now in zone[1..].iter().map(value) {
                let turn = now * before.conj();
                sums.turn += turn;
                sums.power += (now.norm_sqr() + before.norm_sqr()) / 2.0;
                sums.chance += turn.norm_sqr();
                before = now;
            }
            if !sums.chance.is_finite() {
                *sums = Sums::default();
            }
        }
    }

    /// Whether enough has been seen for a spur to stand out.
    pub(super) fn has_settled(&self) -> bool {
        self.pairs > MEMORY / 2.0
    }

    pub(super) fn spurs(&self) -> impl Iterator<Item = Spur> {
        let size = |bin: usize| self.sums.get(bin).map_or(0.0, |sums| sums.turn.norm_sqr());
        self.sums.iter().enumerate().filter_map(move |(bin, sums)| {
            let is_steady =
                size(bin) > (SIGNIFICANT.powi(2) * sums.chance).max((SHARE * sums.power).powi(2));
            // The subcarriers beside a loud tone turn steadily too.
            let stands_alone = size(bin) > 16.0 * size(bin.wrapping_sub(1)).max(size(bin + 1));
            if !is_steady || !stands_alone || bin == MAX_SUBCARRIERS {
                return None;
            }
            let stretch = SYMBOL_BLOCKS as f64 / USEFUL_BLOCKS as f64;
            let offset = (sums.turn * Complex64::cis(-TAU * stretch * subcarrier(bin))).arg()
                / TAU
                / stretch;
            let turns = (subcarrier(bin) + offset) / USEFUL_BLOCKS as f64;
            (offset.abs() < MAX_OFFSET)
                .then(|| Spur { turns, power: sums.turn.norm() / self.pairs })
        })
    }
}

fn subcarrier(bin: usize) -> f64 {
    bin as f64 - MAX_SUBCARRIERS as f64
}
