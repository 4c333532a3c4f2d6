//! CDMA ranging (8.4.7): the codes, their symbols, and their detection.

use std::f32::consts::TAU;

use hoplab_wire::{Cell, HeardCode, MAX_ADVANCE_TICKS, MAX_RETARD_TICKS, RangingCode};
use num_complex::Complex32;

use crate::dsp::{decibels, energy};
use crate::ofdm::{Analyser, Grid, Placement, Samples, Transform};
use crate::tiles::UplinkPusc;

const CHIPS: usize = 144;
/// The periodic code's symbol. The initial codes take the two before it.
const PERIODIC_SYMBOL: usize = 2;
/// A path over the mean of all delays. Noise, or another code, gets there once in a million
/// regions; a lone code at 0 dB reaches 72.
const THRESHOLD: f32 = 22.0;
/// An earlier path counts from this share of the strongest. The tiles' spacing makes a sidelobe
/// that can reach it, but only 1/18 of a prefix early, and that error leaves a station late.
const PATH_SHARE: f32 = 0.3;

/// The chips of a code, for UL_PermBase 0.
fn chips(code: u8) -> Vec<f32> {
    // Cell r1 is bit 0. The polynomial is 1 + x + x^4 + x^7 + x^15.
    let mut cells = 0b0010_1011u16 << 7;
    let output = std::iter::repeat_with(|| {
        let bit = (cells & 0b100_0000_0100_1001).count_ones() as u16 % 2;
        cells = cells << 1 | bit;
        1.0 - 2.0 * f32::from(bit)
    });
    output.skip(CHIPS * usize::from(code)).take(CHIPS).collect()
}

/// A cell's ranging channel, for either side.
pub(crate) struct Ranging {
    cell: Cell,
    /// The initial codes, then the periodic one.
    codes: Vec<Vec<f32>>,
    inverse: Transform,
    spectrum: Vec<Complex32>,
    response: Vec<Complex32>,
}

/// What one search of a region works with.
pub(crate) struct Region<'a> {
    pub(crate) samples: Samples<'a>,
    pub(crate) analyser: &'a mut Analyser,
    pub(crate) at: Placement,
    pub(crate) bins: Vec<usize>,
    pub(crate) noise: f32,
}

impl Ranging {
    pub(crate) fn new(cell: &Cell) -> Self {
        let size = cell.fft.size();
        Self {
            cell: cell.clone(),
            codes: (cell.initial_codes().start..=cell.periodic_code()).map(chips).collect(),
            inverse: Transform::new(size, rustfft::FftDirection::Inverse),
            spectrum: vec![Complex32::ZERO; size],
            response: vec![Complex32::ZERO; size],
        }
    }

    /// The subcarriers of a region, lowest first.
    pub(crate) fn bins(&self, pusc: &UplinkPusc, subchannel: u8) -> Vec<usize> {
        let mut bins: Vec<_> =
            pusc.region_bins(subchannel..subchannel + self.cell.ranging_subchannels()).collect();
        bins.sort_unstable();
        bins
    }

    /// The turn that makes an initial code's second symbol continue its first without a break.
    fn continuation(&self, bin: usize) -> Complex32 {
        let (size, prefix) = (self.cell.fft.size(), self.cell.fft.prefix());
        Complex32::cis(TAU * (bin * prefix % size) as f32 / size as f32)
    }

    /// Puts a code on a grid that already has its cover. A code of another cell is not sent.
    pub(crate) fn write(
        &self,
        grid: &mut Grid,
        pusc: &UplinkPusc,
        RangingCode { subchannel, code }: RangingCode,
    ) {
        let Some(chips) =
            self.codes.get(usize::from(code.wrapping_sub(self.cell.initial_codes().start)))
        else {
            return;
        };
        for (bin, &chip) in self.bins(pusc, subchannel).into_iter().zip(chips) {
            if code == self.cell.periodic_code() {
                grid[PERIODIC_SYMBOL][bin] = chip.into();
            } else {
                (grid[0][bin], grid[1][bin]) = (chip.into(), chip * self.continuation(bin));
            }
        }
    }

    /// The codes in a region, the strongest first.
    pub(crate) fn detect(&mut self, mut region: Region) -> Vec<HeardCode> {
        // A window in the middle of the two symbols is filled by an early code and by a late one.
        let middle = self.cell.fft.symbol() as f64 / 2.0;
        let (initial, periodic) =
            (self.read(&mut region, middle, 0), self.read(&mut region, 0.0, PERIODIC_SYMBOL));
        let mut heard = Vec::new();
        for (index, code) in
            (self.cell.initial_codes().start..=self.cell.periodic_code()).enumerate()
        {
            let is_initial = code != self.cell.periodic_code();
            let Some((delay, power)) =
                self.correlate(&region.bins, if is_initial { &initial } else { &periodic }, index)
            else {
                continue;
            };
            let (delay, cfo_hz) = if is_initial {
                self.resolve(&mut region, index, middle + delay)
            } else {
                (delay, 0.0)
            };
            let snr_db = decibels(power / region.noise).round() as i8;
            heard.push(HeardCode {
                code,
                delay_samples: delay.round() as i16,
                cfo_hz: cfo_hz.round() as i16,
                snr_db,
            });
        }
        heard.sort_by_key(|code| std::cmp::Reverse(code.snr_db));
        heard
    }

    fn read(&mut self, region: &mut Region, delay: f64, symbol: usize) -> Vec<Complex32> {
        region.analyser.run(region.samples, region.at.delayed(delay), symbol, &mut self.spectrum);
        region.bins.iter().map(|&bin| self.spectrum[bin]).collect()
    }

    /// If a code is there, its first path's delay up to a whole symbol, and its strongest path's power.
    fn correlate(
        &mut self,
        bins: &[usize],
        received: &[Complex32],
        index: usize,
    ) -> Option<(f64, f32)> {
        self.response.fill(Complex32::ZERO);
        for ((&bin, value), chip) in bins.iter().zip(received).zip(&self.codes[index]) {
            self.response[bin] = value * chip;
        }
        self.inverse.run(&mut self.response);
        let size = self.response.len() as i32;
        let power = |delay: i32| self.response[delay.rem_euclid(size) as usize].norm_sqr();
        let peak = (-size / 2..size / 2).max_by(|&a, &b| power(a).total_cmp(&power(b)))?;
        let earliest = peak - self.cell.fft.prefix() as i32 / 2;
        let is_path =
            |&delay: &i32| power(delay) >= (PATH_SHARE * power(peak)).max(power(delay + 1));
        let first = (earliest..peak).find(is_path).unwrap_or(peak);
        (power(peak) > THRESHOLD * energy(received))
            .then(|| (first.into(), power(peak) / (bins.len() as f32).powi(2)))
    }

    /// Of the delays that differ by whole symbols, finds the one at which both symbols hold the
    /// code, and measures the frequency from one to the other.
    fn resolve(&mut self, region: &mut Region, index: usize, delay: f64) -> (f64, f64) {
        let (fft, size) = (self.cell.fft, self.cell.fft.size() as f64);
        let slack = fft.prefix() as f64;
        let possible = -(fft.samples(MAX_RETARD_TICKS) as f64) - slack
            ..fft.samples(MAX_ADVANCE_TICKS) as f64 + slack;
        let mut best = (delay, Complex32::ZERO);
        for delay in
            [delay - size, delay, delay + size].into_iter().filter(|delay| possible.contains(delay))
        {
            let [first, second] = [0, 1].map(|symbol| self.read(region, delay, symbol));
            // Each tile has nearly one channel, so summing over it first sheds the other codes.
            let despread = |values: &[Complex32], turned: bool| -> Vec<Complex32> {
                let turn =
                    |bin| if turned { self.continuation(bin).conj() } else { Complex32::ONE };
                let chips = values.iter().zip(&self.codes[index]).zip(&region.bins);
                let plain: Vec<_> =
                    chips.map(|((value, chip), &bin)| value * chip * turn(bin)).collect();
                plain.chunks(4).map(|tile| tile.iter().sum()).collect()
            };
            let agreement =
                crate::dsp::correlate(&despread(&second, true), &despread(&first, false));
            if agreement.norm() > best.1.norm() {
                best = (delay, agreement);
            }
        }
        (best.0, f64::from(best.1.arg() / TAU) / region.at.pitch * fft.sample_rate())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_match_the_reference_table() {
        let Some(table) = hoplab_testdata::bytes("air/tables/uplink-ranging-codes.csv") else {
            return;
        };
        let table = String::from_utf8(table).unwrap();
        let rows: Vec<_> =
            table.lines().filter_map(|row| row.strip_prefix("0,")?.split_once(',')).collect();
        assert!(rows.len() >= 3);
        for (code, hex) in rows {
            let nibble =
                |chips: &[f32]| chips.iter().fold(0, |sum, &chip| 2 * sum + u8::from(chip < 0.0));
            let ours: String = chips(code.parse().unwrap())
                .chunks(4)
                .map(|chips| format!("{:X}", nibble(chips)))
                .collect();
            assert_eq!(ours, hex);
        }
    }
}
