//! One way to read a recording, and the frames that it shows.

use std::ops::{ControlFlow, Range};

use hoplab_capture::IqReader;
use hoplab_phy::{Samples, ScannedFrame, Scanner};
use hoplab_wire::{FRAME_TICKS, Fft};
use num_complex::Complex32;

use crate::{Error, Hints};

/// Radios report the rate that they really have, which is a little off the nominal one.
pub(crate) const RATE_TOLERANCE: f64 = 1e-4;
/// The share of a cell's sampling rate that its subcarriers take.
pub(crate) const OCCUPIED: f64 = 0.83;
const MAX_RATE: f64 = 350e6;
/// The most that resampling lowers a rate.
const MAX_STEP: f64 = 64.0;

/// A kind of cell. At one FFT size they differ only in how fast they run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Profile {
    pub(crate) fft: Fft,
    pub(crate) sample_rate: f64,
    pub(crate) name: &'static str,
}

impl Profile {
    /// Those of our own stations, then the others of the Mobile WiMAX system profile, then divided clocks.
    pub(crate) const ALL: [Self; 9] = [
        Self { fft: Fft::N1024, sample_rate: 11.2e6, name: "a cell of 10 MHz" },
        Self { fft: Fft::N512, sample_rate: 5.6e6, name: "a cell of 5 MHz" },
        Self { fft: Fft::N1024, sample_rate: 10e6, name: "a cell of 8.75 MHz" },
        Self { fft: Fft::N1024, sample_rate: 8e6, name: "a cell of 7 MHz" },
        Self { fft: Fft::N512, sample_rate: 4e6, name: "a cell of 3.5 MHz" },
        Self { fft: Fft::N1024, sample_rate: 5.6e6, name: "a cell with phy.clock_divider = 2" },
        Self { fft: Fft::N512, sample_rate: 2.8e6, name: "a cell with phy.clock_divider = 2" },
        Self { fft: Fft::N1024, sample_rate: 2.8e6, name: "a cell with phy.clock_divider = 4" },
        Self { fft: Fft::N512, sample_rate: 1.4e6, name: "a cell with phy.clock_divider = 4" },
    ];

    /// Whether it is the profile of our stations, at the standard's clock.
    pub(crate) fn is_usual(self) -> bool {
        self.speed() == 1.0
    }

    /// Its rate over the one that the modems assume.
    pub(crate) fn speed(self) -> f64 {
        self.sample_rate / self.fft.sample_rate()
    }
}

#[derive(Clone)]
pub(crate) struct Reading {
    pub(crate) file: IqReader,
    /// The file's.
    pub(crate) rate: f64,
    pub(crate) profile: Profile,
    pub(crate) is_swapped: bool,
    /// Where the cell's centre is taken to be, after any swap.
    pub(crate) offset_hz: f64,
}

impl Reading {
    /// Those of some profiles that fit in the rate. With no rate, each usual one is at its own.
    pub(crate) fn all(
        file: &IqReader,
        rate: Option<f64>,
        profiles: &[Profile],
        offset_hz: f64,
    ) -> Vec<Self> {
        let reading = |&profile: &Profile| {
            let own = profile.sample_rate;
            let rate = rate.or(profile.is_usual().then_some(own))?;
            let fits = (OCCUPIED * own..=MAX_RATE.min(MAX_STEP * own)).contains(&rate)
                && offset_hz.abs() <= rate / 2.0;
            fits.then(|| Self { file: file.clone(), rate, profile, is_swapped: false, offset_hz })
        };
        profiles.iter().filter_map(reading).collect()
    }

    /// The same with I and Q exchanged, which mirrors the spectrum.
    pub(crate) fn swapped(&self) -> Self {
        Self { is_swapped: !self.is_swapped, offset_hz: -self.offset_hz, ..self.clone() }
    }

    /// Whether its rate is not the one that was told, or that goes without saying.
    pub(crate) fn has_other_rate(&self, hints: Hints) -> bool {
        (self.rate / hints.rate.unwrap_or(self.profile.sample_rate) - 1.0).abs() > 1e-3
    }

    /// The file's samples for each of [`Self::samples`].
    pub(crate) fn step(&self) -> f64 {
        let step = self.rate / self.profile.sample_rate;
        if (step - 1.0).abs() <= RATE_TOLERANCE { 1.0 } else { step }
    }

    /// At the cell's rate, and about its centre.
    pub(crate) fn samples(&self) -> Result<IqReader, Error> {
        let file = if self.is_swapped { self.file.clone().swapped() } else { self.file.clone() };
        let file = file.shifted(self.offset_hz, self.rate)?;
        Ok(if self.step() == 1.0 {
            file
        } else {
            file.resampled(self.rate, self.profile.sample_rate)?
        })
    }

    /// How far a frame's carrier is above the recording's centre.
    pub(crate) fn carrier_hz(&self, frame: &ScannedFrame) -> f64 {
        self.offset_hz + frame.found.cfo_hz * self.profile.speed()
    }

    /// Gives `found` each frame once whose FCH decodes and that starts in about `span` of
    /// [`Self::samples`], until it has seen enough.
    pub(crate) fn scan(
        &self,
        span: Range<u64>,
        mut found: impl FnMut(&ScannedFrame) -> ControlFlow<()>,
    ) -> Result<(), Error> {
        let fft = self.profile.fft;
        let (mut reader, mut scanner) = (self.samples()?, Scanner::new(fft));
        let (length, margin) = (fft.samples(FRAME_TICKS), scanner.margin() as u64);
        // The search looks back only a few symbols.
        let before = 4 * fft.symbol() as u64;
        let mut window = vec![Complex32::ZERO; (before + length + margin) as usize];
        let (mut held, mut earlier) = (0u64..0, Vec::<ScannedFrame>::new());
        for start in (span.start..span.end.min(reader.len())).step_by(length as usize) {
            // Windows overlap by more than half, and resampling costs more than the search.
            let first = start.saturating_sub(before);
            let kept = held.end.saturating_sub(first.max(held.start)) as usize;
            let stale = (held.end - held.start) as usize - kept;
            window.copy_within(stale..stale + kept, 0);
            let count = kept + reader.read(first + kept as u64, &mut window[kept..])?;
            held = first..first + count as u64;
            let samples = Samples { start: first as i64, data: &window[..count] };
            let mut frames = scanner.scan(samples, start as i64..(start + length) as i64);
            frames.retain(|frame| frame.fch.is_some());
            for frame in &frames {
                // A preamble near the edge of a span shows on both sides of it.
                let is_same = |other: &ScannedFrame| {
                    other.found.preamble == frame.found.preamble
                        && (other.found.start - frame.found.start).abs() < fft.symbol() as f64
                };
                if !earlier.iter().any(is_same) && found(frame).is_break() {
                    return Ok(());
                }
            }
            earlier = frames;
        }
        Ok(())
    }
}
