//! Timed streams from one sample rate to another.
//!
//! Count 0 is the same instant at both rates, and the filter has no delay. So a sample keeps its
//! time, whichever blocks it came in.

use hoplab_capture::Resampler;
use num_complex::Complex32;

use crate::{Block, Error, Receiver};

/// The part of a station's sample rate that its subcarriers occupy.
pub(crate) const OCCUPIED: f64 = 0.825;

/// Rates that are this close count as the same. Drivers are some parts in a billion off.
pub(crate) const RATE_TOLERANCE: f64 = 1e-6;

/// Resamples blocks of a stream. After a gap it starts afresh, as if silence had gone before.
pub struct RateChanger {
    resampler: Resampler,
    /// The inputs that are still needed, and the count of the first.
    input: Vec<Complex32>,
    input_start: i64,
    /// The count of the next output.
    next: u64,
    /// Where [`read`](Self::read) has its source put samples.
    fetched: Vec<Complex32>,
}

impl RateChanger {
    /// Keeps the band that a station at `station_rate` occupies. `None` if the rates are the same.
    pub fn between(from_rate: f64, to_rate: f64, station_rate: f64) -> Option<Self> {
        let step = from_rate / to_rate;
        ((step - 1.0).abs() > RATE_TOLERANCE).then(|| {
            let occupied = OCCUPIED * station_rate / from_rate.min(to_rate);
            let resampler = Resampler::for_band(step, occupied);
            let (input, fetched) = Default::default();
            let mut changer = Self { resampler, input, input_start: 0, next: 0, fetched };
            changer.restart(0);
            changer
        })
    }

    /// How many inputs to either side an output depends on.
    pub fn reach(&self) -> usize {
        self.resampler.reach()
    }

    /// The first output that is not before the input `count`.
    pub(crate) fn output_at(&self, count: u64) -> u64 {
        (count as f64 / self.resampler.step()).ceil() as u64
    }

    /// The first input that the output `count` depends on.
    pub(crate) fn first_input_of(&self, count: u64) -> i64 {
        self.resampler.span(count..count + 1).start
    }

    fn input_end(&self) -> i64 {
        self.input_start + self.input.len() as i64
    }

    fn restart(&mut self, start: u64) {
        self.next = self.output_at(start);
        self.input_start = self.first_input_of(self.next);
        self.input.clear();
        self.input.resize((start as i64 - self.input_start) as usize, Complex32::ZERO);
    }

    /// Takes the inputs from count `start` on.
    pub fn push(&mut self, start: u64, samples: &[Complex32]) {
        if start as i64 != self.input_end() {
            self.restart(start);
        }
        self.input.extend_from_slice(samples);
    }

    /// Follows the inputs with silence, so that all outputs up to their end are ready.
    pub fn flush(&mut self) {
        self.input.resize(self.input.len() + self.reach(), Complex32::ZERO);
    }

    /// Replaces `out` with all the outputs that are ready, and returns the count of the first.
    pub fn pull_all(&mut self, out: &mut Vec<Complex32>) -> u64 {
        out.resize(self.ready(), Complex32::ZERO);
        self.pull(out).start
    }

    fn ready(&self) -> usize {
        self.resampler.outputs_before(self.input_end()).saturating_sub(self.next) as usize
    }

    fn pull(&mut self, out: &mut [Complex32]) -> Block {
        let block = Block { start: self.next, len: self.ready().min(out.len()) };
        self.resampler.run(block.start, &self.input, &mut out[..block.len]);
        self.next += block.len as u64;
        let spent = self.first_input_of(self.next) - self.input_start;
        self.input.drain(..spent as usize);
        self.input_start += spent;
        block
    }

    /// Fills the front of `buf`, and asks `source` for no more than that needs. An empty block from
    /// the source gives an empty block.
    pub(crate) fn read(
        &mut self,
        buf: &mut [Complex32],
        mut source: impl FnMut(&mut [Complex32]) -> Result<Option<Block>, Error>,
    ) -> Result<Option<Block>, Error> {
        while self.ready() == 0 && !buf.is_empty() {
            let needed = self.resampler.span(self.next..self.next + buf.len() as u64).end;
            let wanted = (needed - self.input_end()) as usize;
            let mut fetched = std::mem::take(&mut self.fetched);
            fetched.resize(fetched.len().max(wanted), Complex32::ZERO);
            let Some(block) = source(&mut fetched[..wanted])? else { return Ok(None) };
            if block.len > 0 {
                self.push(block.start, &fetched[..block.len]);
            }
            self.fetched = fetched;
            if block.len == 0 {
                break;
            }
        }
        Ok(Some(self.pull(buf)))
    }
}

/// A radio's receiver at the station's rate.
pub(crate) struct Resampled<R> {
    pub(crate) radio: R,
    pub(crate) changer: RateChanger,
}

impl<R: Receiver> Receiver for Resampled<R> {
    fn read(&mut self, buf: &mut [Complex32]) -> Result<Option<Block>, Error> {
        self.changer.read(buf, |input| self.radio.read(input))
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use proptest::prelude::*;

    use super::*;

    const STATION: f64 = 11.2e6;
    /// Of an X310, an N310, a B2xx with an LTE clock, and radios that can only record.
    const RADIOS: [f64; 6] = [12.5e6, 11.52e6, 12.288e6, 15.36e6, 10e6, 40e6];

    fn tone(hertz: f64, rate: f64, count: u64) -> Complex32 {
        Complex32::cis((TAU * (hertz / rate * count as f64).fract()) as f32)
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 48,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        /// At the band's edge, an error of 0.003 is a thousandth of a sample.
        #[test]
        fn a_tone_keeps_its_time_whatever_the_blocks_and_gaps(
            radio in prop::sample::select(&RADIOS[..]),
            is_sending: bool,
            hertz in -4.6e6..4.6e6,
            first in 0..1u64 << 36,
            blocks in prop::collection::vec((1..3000u64, prop::option::weighted(0.2, 1..500u64)), 8),
        ) {
            let (from, to) = if is_sending { (STATION, radio) } else { (radio, STATION) };
            let mut changer = RateChanger::between(from, to, STATION).unwrap();
            let (mut start, mut unbroken_from, mut next, mut out) = (first, first, 0, Vec::new());
            for (len, gap) in blocks {
                if let Some(gap) = gap {
                    start += gap;
                    unbroken_from = start;
                }
                let input: Vec<_> = (start..start + len).map(|n| tone(hertz, from, n)).collect();
                changer.push(start, &input);
                let out_start = changer.pull_all(&mut out);
                prop_assert!(out_start == next || out_start > next && unbroken_from == start);
                for (count, got) in (out_start..).zip(&out) {
                    if changer.first_input_of(count) >= unbroken_from as i64 {
                        prop_assert!((got - tone(hertz, to, count)).norm() < 0.003);
                    }
                }
                (start, next) = (start + len, out_start + out.len() as u64);
                prop_assert!(next + 1 >= changer.output_at(start.saturating_sub(changer.reach() as u64)));
            }
        }
    }

    #[test]
    fn a_neighbour_that_would_fold_onto_the_band_is_60_db_down() {
        for (radio, hertz) in [(15.36e6, 6.6e6), (15.36e6, -7.5e6), (40e6, 11.2e6)] {
            let (mut changer, mut out) =
                (RateChanger::between(radio, STATION, STATION).unwrap(), Vec::new());
            changer.push(0, &(0..4000).map(|n| tone(hertz, radio, n)).collect::<Vec<_>>());
            changer.pull_all(&mut out);
            assert!(out[100..].iter().all(|sample| sample.norm() < 0.001), "{hertz}");
        }
    }
}
