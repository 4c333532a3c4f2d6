//! The reference symbols: the preamble (8.4.6.1.1) and the relay amble.

use hoplab_wire::{Cell, Fft, Preamble, ZoneKind};
use num_complex::Complex32;

/// The standard's 114 series, one a line in hexadecimal.
const SERIES_1024: &str = include_str!("../../tables/preambles-1024.txt");
/// Only the first is the standard's. The others are our own: random series, improved bit by bit
/// until their peak-to-average ratio was under 4.2 dB.
const SERIES_512: &str = include_str!("../../tables/preambles-512.txt");

/// A carrier's amplitude over that of data: 9 dB.
pub(crate) const BOOST: f32 = 2.0 * std::f32::consts::SQRT_2;
/// Each segment has every third subcarrier.
pub(crate) const SPACING: usize = 3;

/// The lowest bin of segment 0, and the carriers in a segment.
pub(crate) fn comb(fft: Fft) -> (usize, usize) {
    match fft {
        Fft::N512 => (42, 143),
        Fft::N1024 => (86, 284),
    }
}

/// A symbol that is known in full.
#[derive(Clone)]
pub(crate) struct ReferenceSymbol {
    pub(crate) first_bin: usize,
    /// +1 or -1 for each carrier, and 0 for the one that falls on DC.
    pub(crate) signs: Vec<f32>,
}

impl ReferenceSymbol {
    pub(crate) fn preamble(fft: Fft, preamble: Preamble) -> Self {
        Self::new(fft, preamble, series(fft, preamble))
    }

    /// What opens an access zone, or closes a relay zone. The amble's series is the preamble's
    /// reversed, so that mobiles do not lock to it.
    pub(crate) fn of_cell(cell: &Cell) -> Self {
        let mut signs = series(cell.fft, cell.preamble);
        if cell.downlink.kind != ZoneKind::Access {
            signs.reverse();
        }
        Self::new(cell.fft, cell.preamble, signs)
    }

    fn new(fft: Fft, preamble: Preamble, mut signs: Vec<f32>) -> Self {
        let first_bin = comb(fft).0 + usize::from(preamble.segment());
        let to_dc = fft.size() / 2 - first_bin;
        if to_dc.is_multiple_of(SPACING) {
            signs[to_dc / SPACING] = 0.0;
        }
        Self { first_bin, signs }
    }

    /// Each carrier's bin and sign.
    pub(crate) fn carriers(&self) -> impl Iterator<Item = (usize, f32)> {
        (self.first_bin..).step_by(SPACING).zip(self.signs.iter().copied())
    }

    pub(crate) fn write(&self, bins: &mut [Complex32]) {
        self.carriers().for_each(|(bin, sign)| bins[bin] = Complex32::from(BOOST * sign));
    }
}

fn series(fft: Fft, preamble: Preamble) -> Vec<f32> {
    let table = if fft == Fft::N1024 { SERIES_1024 } else { SERIES_512 };
    let line = table.lines().nth(preamble.index().into()).expect("each table has 114 rows");
    let digits = line.chars().filter_map(|digit| digit.to_digit(16));
    let bits = digits.flat_map(|digit| [8, 4, 2, 1].map(|mask| digit & mask != 0));
    bits.take(comb(fft).1).map(|bit| if bit { -1.0 } else { 1.0 }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{decibels, energy};
    use crate::ofdm::Transform;

    #[test]
    fn series_cells_and_segments_match_the_reference_tables() {
        for (fft, rows) in [(Fft::N1024, 114), (Fft::N512, 1)] {
            let name = format!("air/tables/preambles-{}.csv", fft.size());
            let Some(table) = hoplab_testdata::bytes(&name) else { return };
            let table = String::from_utf8(table).unwrap();
            assert_eq!(table.lines().count(), 1 + rows);
            let ours = if fft == Fft::N1024 { SERIES_1024 } else { SERIES_512 };
            for ((row, series), it) in table.lines().skip(1).zip(ours.lines()).zip(Preamble::all())
            {
                assert_eq!(
                    row,
                    format!("{},{},{},{series}", it.index(), it.id_cell(), it.segment())
                );
            }
        }
    }

    #[test]
    fn series_cells_and_segments_have_the_confirmed_digest() {
        let series = SERIES_1024.lines().chain(SERIES_512.lines().take(1)).flat_map(str::bytes);
        let cells = Preamble::all().flat_map(|it| [it.id_cell(), it.segment()]);
        hoplab_testdata::assert_digest(series.chain(cells), "baf3d7331eb73dad");
    }

    /// A wrong digit in a table would show here: random series peak at about 7.5 dB.
    #[test]
    fn every_series_has_a_low_peak() {
        for fft in Fft::ALL {
            let mut inverse = Transform::new(4 * fft.size(), rustfft::FftDirection::Inverse);
            for preamble in Preamble::all() {
                let mut samples = vec![Complex32::ZERO; 4 * fft.size()];
                ReferenceSymbol::preamble(fft, preamble).write(&mut samples);
                inverse.run(&mut samples);
                let peak = samples.iter().map(|sample| sample.norm_sqr()).fold(0.0, f32::max);
                let ratio = decibels(peak * samples.len() as f32 / energy(&samples));
                assert!(ratio < 4.7, "{fft:?} {preamble:?}: {ratio} dB");
            }
        }
    }
}
