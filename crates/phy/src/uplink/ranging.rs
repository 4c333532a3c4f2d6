//! CDMA ranging (8.4.7): the codes, their symbols, and their detection.

use std::f32::consts::TAU;
use std::ops::Range;
use std::sync::LazyLock;

use hoplab_wire::{Cell, DetectedCode, MAX_ADVANCE_TICKS, MAX_RETARD_TICKS, RangingCode};
use num_complex::Complex32;

use crate::dsp::{decibels, energy};
use crate::ofdm::{Grid, OfdmDemodulator, Samples, SymbolTiming, Transform};
use crate::uplink::pusc::UplinkPusc;

const CHIPS: usize = 144;
/// The symbol of the periodic code and of report codes. The initial codes take the two before it.
const PERIODIC_SYMBOL: usize = 2;
/// A path over the mean of all delays. Noise, or another code, gets there once in a million
/// regions; a lone code at 0 dB reaches 72.
const THRESHOLD: f32 = 22.0;
/// The power over the mean of all delays that proves a relay's report code. Its sender has been
/// ranged, so only an eighth of the delays are tried.
const REPORT_THRESHOLD: f32 = 18.0;
/// A code that was heard is subtracted path by path, down to this level or for this many paths.
const CANCELLED: (f32, usize) = (6.0, 12);
/// An earlier path counts from this share of the strongest. The tiles' spacing makes a sidelobe
/// that can reach it, but only 1/18 of a prefix early, and that error leaves a station late.
const PATH_SHARE: f32 = 0.3;

/// The chips of a code, for UL_PermBase 0.
fn chips(code: u8) -> &'static [f32] {
    static ALL: LazyLock<Vec<f32>> = LazyLock::new(|| {
        // Cell r1 is bit 0. The polynomial is 1 + x + x^4 + x^7 + x^15.
        let mut cells = 0b0010_1011u16 << 7;
        let output = std::iter::repeat_with(|| {
            let bit = (cells & 0b100_0000_0100_1001).count_ones() as u16 % 2;
            cells = cells << 1 | bit;
            1.0 - 2.0 * f32::from(bit)
        });
        output.take(CHIPS << u8::BITS).collect()
    });
    &ALL[CHIPS * usize::from(code)..][..CHIPS]
}

/// A code that stands out in a symbol. Delays are in samples, up to a whole symbol.
#[derive(Clone, Copy)]
struct CodeMatch {
    code: u8,
    first_path: i32,
    strongest_path: i32,
    /// The power of the strongest path, in one subcarrier.
    power: f32,
}

/// A cell's ranging channel, for either side.
pub(crate) struct RangingChannel {
    cell: Cell,
    inverse: Transform,
    spectrum: Vec<Complex32>,
    response: Vec<Complex32>,
}

/// What one search of a region works with.
pub(crate) struct RangingRegion<'a> {
    pub(crate) samples: Samples<'a>,
    pub(crate) demodulator: &'a mut OfdmDemodulator,
    pub(crate) at: SymbolTiming,
    pub(crate) bins: Vec<usize>,
    pub(crate) noise: f32,
}

impl RangingChannel {
    pub(crate) fn new(cell: &Cell) -> Self {
        let size = cell.fft.size();
        Self {
            cell: cell.clone(),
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
        let (size, prefix) = (self.cell.fft.size(), self.cell.fft.cyclic_prefix());
        Complex32::cis(TAU * (bin * prefix % size) as f32 / size as f32)
    }

    /// Adds a code to a grid that already has its cover.
    pub(crate) fn write(
        &self,
        grid: &mut Grid,
        pusc: &UplinkPusc,
        RangingCode { subchannel, code }: RangingCode,
    ) {
        for (bin, &chip) in self.bins(pusc, subchannel).into_iter().zip(chips(code)) {
            if self.cell.initial_codes().contains(&code) {
                grid[0][bin] += chip;
                grid[1][bin] += chip * self.continuation(bin);
            } else {
                grid[PERIODIC_SYMBOL][bin] += chip;
            }
        }
    }

    /// The cell's own codes and those of `report_codes` in a region, the strongest first.
    pub(crate) fn detect(
        &mut self,
        mut region: RangingRegion,
        report_codes: &[u8],
    ) -> Vec<DetectedCode> {
        let noise = region.noise;
        let describe = |found: CodeMatch, (delay, cfo_hz): (f64, f64)| DetectedCode {
            code: found.code,
            delay_samples: delay.round() as i16,
            cfo_hz: cfo_hz.round() as i16,
            snr_db: decibels(found.power / noise).round() as i8,
        };
        // A window in the middle of the two symbols is filled by an early code and by a late one.
        let middle = self.cell.fft.symbol() as f64 / 2.0;
        let initial = self.read(&mut region, middle, 0);
        let mut heard = Vec::new();
        for code in self.cell.initial_codes() {
            if let Some(found) = self.find(&region.bins, &initial, code) {
                let delay = middle + f64::from(found.first_path);
                heard.push(describe(found, self.resolve(&mut region, code, delay)));
            }
        }

        // These share one symbol, where a loud one hides the others until it is taken out.
        let mut rest = self.read(&mut region, 0.0, PERIODIC_SYMBOL);
        let mut wanted = vec![self.cell.periodic_code()];
        wanted.extend(report_codes.iter().filter(|code| !self.cell.initial_codes().contains(code)));
        while let Some(found) = (wanted.iter())
            .filter_map(|&code| self.find(&region.bins, &rest, code))
            .max_by(|a, b| a.power.total_cmp(&b.power))
        {
            heard.push(describe(found, (found.first_path.into(), 0.0)));
            wanted.retain(|&code| code != found.code);
            if !wanted.is_empty() {
                self.cancel(&region.bins, &mut rest, found);
            }
        }
        heard.sort_by_key(|code| std::cmp::Reverse(code.snr_db));
        heard
    }

    fn read(&mut self, region: &mut RangingRegion, delay: f64, symbol: usize) -> Vec<Complex32> {
        region.demodulator.run(
            region.samples,
            region.at.delayed(delay),
            symbol,
            &mut self.spectrum,
        );
        region.bins.iter().map(|&bin| self.spectrum[bin]).collect()
    }

    /// Fills `response` with a code's correlation at every delay.
    fn correlate(&mut self, bins: &[usize], received: &[Complex32], code: u8) {
        self.response.fill(Complex32::ZERO);
        for ((&bin, value), chip) in bins.iter().zip(received).zip(chips(code)) {
            self.response[bin] = value * chip;
        }
        self.inverse.run(&mut self.response);
    }

    fn response_at(&self, delay: i32) -> Complex32 {
        // The size is a power of two.
        self.response[delay as usize & (self.response.len() - 1)]
    }

    /// The strongest of some delays, if its power is above `least`.
    fn summit(&self, delays: Range<i32>, least: f32) -> Option<i32> {
        let power = |delay| self.response_at(delay).norm_sqr();
        // Most regions are empty, and this test vectorises.
        let any = self.response.iter().fold(false, |any, it| any | (it.norm_sqr() > least));
        let peak = any.then(|| delays.max_by(|&a, &b| power(a).total_cmp(&power(b))))??;
        (power(peak) > least).then_some(peak)
    }

    fn find(&mut self, bins: &[usize], received: &[Complex32], code: u8) -> Option<CodeMatch> {
        let (size, prefix) = (self.cell.fft.size() as i32, self.cell.fft.cyclic_prefix() as i32);
        let is_own = self.cell.initial_codes().contains(&code) || code == self.cell.periodic_code();
        let (delays, threshold) = match is_own {
            true => (-size / 2..size / 2, THRESHOLD),
            false => (-prefix / 4..3 * prefix / 4, REPORT_THRESHOLD),
        };
        self.correlate(bins, received, code);
        let peak = self.summit(delays, threshold * energy(received))?;
        let power = |delay| self.response_at(delay).norm_sqr();
        let is_path =
            |&delay: &i32| power(delay) >= (PATH_SHARE * power(peak)).max(power(delay + 1));
        Some(CodeMatch {
            code,
            first_path: (peak - prefix / 2..peak).find(is_path).unwrap_or(peak),
            strongest_path: peak,
            power: power(peak) / (bins.len() as f32).powi(2),
        })
    }

    /// Subtracts a code's paths from `received`, the strongest first.
    fn cancel(&mut self, bins: &[usize], received: &mut [Complex32], found: CodeMatch) {
        let (size, reach) = (self.cell.fft.size() as i32, self.cell.fft.cyclic_prefix() as i32 / 2);
        let (level, paths) = CANCELLED;
        for _ in 0..paths {
            self.correlate(bins, received, found.code);
            let near = found.strongest_path - reach..found.strongest_path + reach;
            let Some(delay) = self.summit(near, level * energy(received)) else { return };
            let gain = self.response_at(delay) / bins.len() as f32;
            for ((&bin, value), chip) in bins.iter().zip(&mut *received).zip(chips(found.code)) {
                let turns = (bin as i32 * delay % size) as f32 / size as f32;
                *value -= gain * chip * Complex32::cis(-TAU * turns);
            }
        }
    }

    /// Of the delays that differ by whole symbols, finds the one at which both symbols hold the
    /// code, and measures the frequency from one to the other.
    fn resolve(&mut self, region: &mut RangingRegion, code: u8, delay: f64) -> (f64, f64) {
        let (fft, size) = (self.cell.fft, self.cell.fft.size() as f64);
        let slack = fft.cyclic_prefix() as f64;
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
                let chips = values.iter().zip(chips(code)).zip(&region.bins);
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
    fn codes_have_the_confirmed_digest() {
        let bits = (0..=u8::MAX).flat_map(chips).map(|&chip| u8::from(chip < 0.0));
        hoplab_testdata::assert_digest(bits, "c6710e19d231fb0c");
    }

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
