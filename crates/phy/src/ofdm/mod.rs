//! OFDM symbols to samples and back, at any fraction of a sample and any carrier offset.

pub(crate) mod prbs;

use std::f32::consts::FRAC_PI_2;
use std::sync::Arc;

use fearless_simd::{Level, dispatch};
use hoplab_wire::Fft;
use num_complex::Complex32;
use rustfft::FftPlanner;

use crate::dsp::{mean, rotate};

/// Leaves 17 dB between a full symbol's mean power and a converter's full scale.
const AMPLITUDE: f32 = 0.15;
/// The power of a data subcarrier as it is sent: white noise of this power per sample is 0 dB.
pub const SUBCARRIER_POWER: f32 = AMPLITUDE * AMPLITUDE;

/// A stretch of a received stream. Outside it the stream reads as zeros.
#[derive(Clone, Copy, Debug)]
pub struct Samples<'a> {
    /// The time of the first sample.
    pub start: i64,
    /// The samples.
    pub data: &'a [Complex32],
}

impl<'a> Samples<'a> {
    /// The part of `len` samples from time `from` that is held.
    pub fn part(self, from: i64, len: usize) -> Self {
        let index = |time: i64| (time - self.start).clamp(0, self.data.len() as i64) as usize;
        let data = &self.data[index(from)..index(from + len as i64)];
        Self { start: self.start.clamp(from, from + len as i64), data }
    }

    /// Copies the samples from time `from`, less a receiver's DC offset.
    pub(crate) fn copy(self, from: i64, dc: Complex32, out: &mut [Complex32]) {
        let part = self.part(from, out.len());
        if part.data.len() < out.len() {
            out.fill(Complex32::ZERO);
        }
        let held = &mut out[(part.start - from) as usize..];
        dispatch!(Level::new(), _ => {
            held.iter_mut().zip(part.data).for_each(|(out, sample)| *out = sample - dc);
        });
    }

    pub(crate) fn mean(self, from: i64, len: usize) -> Complex32 {
        mean(self.part(from, len).data)
    }
}

/// Where a run of symbols lies in a station's own stream.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SymbolTiming {
    /// The time at which the first symbol's prefix starts.
    pub(crate) start: f64,
    /// Samples from one symbol to the next: not quite whole if the clocks differ.
    pub(crate) pitch: f64,
    /// The carrier offset in turns per sample.
    pub(crate) cfo: f64,
}

impl SymbolTiming {
    pub(crate) fn delayed(self, samples: f64) -> Self {
        Self { start: self.start + samples, ..self }
    }

    fn symbol_start(self, symbol: usize) -> f64 {
        self.start + symbol as f64 * self.pitch
    }
}

/// Subcarriers by symbol.
#[derive(Default)]
pub(crate) struct Grid {
    bins: usize,
    values: Vec<Complex32>,
}

impl Grid {
    pub(crate) fn reset(&mut self, fft: Fft, symbols: usize) {
        self.values.clear();
        self.reshape(fft, symbols);
    }

    /// Gives the grid a size without clearing it, for when every value is about to be written.
    pub(crate) fn reshape(&mut self, fft: Fft, symbols: usize) {
        self.bins = fft.size();
        self.values.resize(symbols * self.bins, Complex32::ZERO);
    }

    pub(crate) fn symbols(&self) -> usize {
        self.values.len() / self.bins
    }

    /// A symbol and the next.
    pub(crate) fn pair(&mut self, symbol: usize) -> (&mut [Complex32], &mut [Complex32]) {
        self.values[symbol * self.bins..][..2 * self.bins].split_at_mut(self.bins)
    }
}

impl std::ops::Index<usize> for Grid {
    type Output = [Complex32];

    fn index(&self, symbol: usize) -> &[Complex32] {
        &self.values[symbol * self.bins..][..self.bins]
    }
}

impl std::ops::IndexMut<usize> for Grid {
    fn index_mut(&mut self, symbol: usize) -> &mut [Complex32] {
        &mut self.values[symbol * self.bins..][..self.bins]
    }
}

/// A transform with its scratch memory.
pub(crate) struct Transform {
    plan: Arc<dyn rustfft::Fft<f32>>,
    scratch: Vec<Complex32>,
}

impl Transform {
    pub(crate) fn new(size: usize, direction: rustfft::FftDirection) -> Self {
        let plan = FftPlanner::new().plan_fft(size, direction);
        Self { scratch: vec![Complex32::ZERO; plan.get_inplace_scratch_len()], plan }
    }

    pub(crate) fn run(&mut self, values: &mut [Complex32]) {
        self.plan.process_with_scratch(values, &mut self.scratch);
    }
}

fn swap_halves(bins: &mut [Complex32]) {
    let (low, high) = bins.split_at_mut(bins.len() / 2);
    low.swap_with_slice(high);
}

/// Advances a symbol by `samples`, as a phase ramp that is zero at DC.
fn advance(bins: &mut [Complex32], gain: f32, samples: f64) {
    let size = bins.len() as f64;
    rotate(bins, gain / (size as f32).sqrt(), -samples / 2.0, samples / size);
}

/// Rotates a symbol within its own length, which looks like a delay and uses none of the prefix.
pub(crate) fn delay_cyclically(bins: &mut [Complex32], samples: u64) {
    if samples > 0 {
        rotate(bins, 1.0, samples as f64 / 2.0, -(samples as f64) / bins.len() as f64);
    }
}

/// The samples over which a shaped symbol fades into the next, half before their border and half
/// after. FFT 512 has only half the guard band, so its edges last longer.
pub fn edge_samples(fft: Fft) -> usize {
    if fft == Fft::N1024 { 32 } else { 26 }
}

pub(crate) struct OfdmModulator {
    fft: Fft,
    inverse: Transform,
    /// The rising edge of a symbol. Without one, symbols are rectangular.
    edge: Vec<f32>,
}

impl OfdmModulator {
    pub(crate) fn new(fft: Fft) -> Self {
        Self {
            fft,
            inverse: Transform::new(fft.size(), rustfft::FftDirection::Inverse),
            edge: Vec::new(),
        }
    }

    /// Gives the symbols raised-cosine edges, which keep their spectrum inside the channel.
    pub(crate) fn shape(&mut self) {
        let length = edge_samples(self.fft);
        let rise = |at: usize| (FRAC_PI_2 * (at as f32 + 0.5) / length as f32).sin().powi(2);
        self.edge = (0..length).map(rise).collect();
    }

    /// Fills `out` with the grid's symbols, spoiling the grid, and returns its first sample's time.
    pub(crate) fn run(
        &mut self,
        grid: &mut Grid,
        at: SymbolTiming,
        out: &mut Vec<Complex32>,
    ) -> i64 {
        let (size, prefix, half) = (self.fft.size(), self.fft.cyclic_prefix(), self.edge.len() / 2);
        let first = at.start.round() - half as f64;
        out.clear();
        out.resize(self.edge.len(), Complex32::ZERO);
        for symbol in 0..grid.symbols() {
            let (bins, start) = (&mut grid[symbol], out.len() - self.edge.len());
            advance(bins, AMPLITUDE, first + (start + half) as f64 - at.symbol_start(symbol));
            swap_halves(bins);
            self.inverse.run(bins);
            // The symbol is extended cyclically by half an edge each way.
            let (rising, rest) = bins[size - prefix - half..].split_at(self.edge.len());
            for ((sum, value), rise) in out[start..].iter_mut().zip(rising).zip(&self.edge) {
                *sum += value * rise;
            }
            out.extend_from_slice(rest);
            out.extend_from_slice(&bins[..size - half]);
            let falling = bins[size - half..].iter().chain(&bins[..half]);
            out.extend(falling.zip(self.edge.iter().rev()).map(|(value, fall)| value * fall));
        }
        if at.cfo != 0.0 {
            rotate(out, 1.0, at.cfo * first, at.cfo);
        }
        first as i64
    }
}

pub(crate) struct OfdmDemodulator {
    fft: Fft,
    forward: Transform,
    dc: Option<Complex32>,
    /// Samples by which the window follows the middle of the prefix. It turns no subcarrier.
    pub(crate) lag: f64,
    /// The prefix that the symbols really have. Their times are given as if it were the usual one.
    pub(crate) prefix: usize,
}

impl OfdmDemodulator {
    pub(crate) fn new(fft: Fft) -> Self {
        Self {
            fft,
            forward: Transform::new(fft.size(), rustfft::FftDirection::Forward),
            dc: None,
            lag: 0.0,
            prefix: fft.cyclic_prefix(),
        }
    }

    /// Follows the receiver's DC offset. It moves slowly, or it would eat the subcarrier that a
    /// carrier offset has put at DC.
    pub(crate) fn learn_dc(&mut self, seen: Complex32) {
        if seen.is_finite() {
            self.dc = Some(self.dc.map_or(seen, |dc| dc + (seen - dc) / 8.0));
        }
    }

    /// Takes the DC offset from a long stretch alone, so that nothing before it can do harm.
    pub(crate) fn relearn_dc(&mut self, samples: Samples, span: &std::ops::Range<i64>) {
        self.dc = None;
        self.learn_dc(samples.mean(span.start, (span.end - span.start) as usize));
    }

    pub(crate) fn set_dc(&mut self, dc: Complex32) {
        self.dc = dc.is_finite().then_some(dc);
    }

    pub(crate) fn dc(&self) -> Complex32 {
        self.dc.unwrap_or_default()
    }

    /// The subcarriers of one symbol. Paths within half a prefix of `lag` do no harm.
    pub(crate) fn run(
        &mut self,
        samples: Samples,
        at: SymbolTiming,
        symbol: usize,
        bins: &mut [Complex32],
    ) {
        let (start, prefix) = (at.symbol_start(symbol), self.fft.cyclic_prefix() as f64);
        let window = (start + self.lag + (prefix - self.prefix as f64 / 2.0)).round();
        samples.copy(window as i64, self.dc(), bins);
        if at.cfo != 0.0 {
            rotate(bins, 1.0, -at.cfo * (window - at.start), -at.cfo);
        }
        self.forward.run(bins);
        swap_halves(bins);
        advance(bins, 1.0, start + prefix - window);
    }
}
