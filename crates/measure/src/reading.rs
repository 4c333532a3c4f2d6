//! One way to read a recording, and the frames that it shows.

use std::ops::Range;

use hoplab_capture::IqReader;
use hoplab_phy::{Samples, ScannedFrame, Scanner};
use hoplab_wire::{FRAME_TICKS, Fft};
use num_complex::Complex32;

use crate::Error;

/// Radios report the rate that they really have, which is a little off the nominal one.
const RATE_TOLERANCE: f64 = 1e-4;
/// The share of the nominal rate that a channel's subcarriers take.
const OCCUPIED: f64 = 0.83;
const MAX_RATE: f64 = 350e6;

#[derive(Clone)]
pub(crate) struct Reading {
    pub(crate) file: IqReader,
    /// The file's.
    pub(crate) rate: f64,
    pub(crate) fft: Fft,
    pub(crate) is_swapped: bool,
}

impl Reading {
    /// Those among some FFT sizes that fit in the rate. With no rate, each is at its own.
    pub(crate) fn all(file: &IqReader, rate: Option<f64>, ffts: &[Fft]) -> Vec<Self> {
        let reading = |&fft: &Fft| {
            let rate = rate.unwrap_or(fft.sample_rate());
            (OCCUPIED * fft.sample_rate()..=MAX_RATE).contains(&rate).then(|| Self {
                file: file.clone(),
                rate,
                fft,
                is_swapped: false,
            })
        };
        ffts.iter().filter_map(reading).collect()
    }

    /// The file's samples for each of [`Self::samples`].
    pub(crate) fn step(&self) -> f64 {
        let step = self.rate / self.fft.sample_rate();
        if (step - 1.0).abs() <= RATE_TOLERANCE { 1.0 } else { step }
    }

    /// At the FFT size's rate.
    pub(crate) fn samples(&self) -> Result<IqReader, Error> {
        let file = if self.is_swapped { self.file.clone().swapped() } else { self.file.clone() };
        let rate = self.fft.sample_rate();
        Ok(if self.step() == 1.0 { file } else { file.resampled(self.rate, rate)? })
    }

    /// Gives `found` each frame once whose FCH decodes and that starts in about `span` of
    /// [`Self::samples`]. Says whether there was any.
    pub(crate) fn scan(
        &self,
        span: Range<u64>,
        found: &mut dyn FnMut(&ScannedFrame),
    ) -> Result<bool, Error> {
        let (mut reader, mut scanner) = (self.samples()?, Scanner::new(self.fft));
        let (length, margin) = (self.fft.samples(FRAME_TICKS), scanner.margin() as u64);
        let mut window = vec![Complex32::ZERO; (length + 2 * margin) as usize];
        let (mut earlier, mut any) = (Vec::<ScannedFrame>::new(), false);
        for start in (span.start..span.end.min(reader.len())).step_by(length as usize) {
            let first = start.saturating_sub(margin);
            let count = reader.read(first, &mut window)?;
            let samples = Samples { start: first as i64, data: &window[..count] };
            let mut frames = scanner.scan(samples, start as i64..(start + length) as i64);
            frames.retain(|frame| frame.fch.is_some());
            for frame in &frames {
                // A preamble near the edge of a span shows on both sides of it.
                let is_same = |other: &ScannedFrame| {
                    other.found.preamble == frame.found.preamble
                        && (other.found.start - frame.found.start).abs() < self.fft.symbol() as f64
                };
                if !earlier.iter().any(is_same) {
                    found(frame);
                    any = true;
                }
            }
            earlier = frames;
        }
        Ok(any)
    }
}
