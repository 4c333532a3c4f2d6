//! Finds the 802.16e downlink frames in a file.

use std::ops::ControlFlow;

use hoplab_capture::IqReader;
use hoplab_phy::ScannedFrame;
use hoplab_wire::Fft;
use serde::Serialize;

use crate::reading::{Profile, Reading};
use crate::{Error, diagnosis};

/// What the user says of a recording.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hints {
    /// Its samples a second, in place of any rate that it says itself.
    pub rate: Option<f64>,
    /// How far the cell's centre lies above its own.
    pub offset_hz: Option<f64>,
}

/// A frame whose FCH decoded.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Frame {
    /// Where the preamble's cyclic prefix starts, by the first path, in the file's own samples;
    /// 0 if that is before the file.
    pub start_sample: u64,
    /// The FFT size.
    pub fft: usize,
    /// The preamble's index in the standard's table.
    pub preamble: u8,
    /// How far the frame's carrier is above the recording's centre.
    pub cfo_hz: f64,
    /// A data subcarrier's energy over the noise in one subcarrier, judged from the preamble.
    pub snr_db: f64,
    /// The three bytes of the downlink frame prefix.
    pub fch_hex: String,
    /// The DL-MAP message without its padding, or `None` if it did not decode.
    pub dl_map_hex: Option<String>,
}

impl Frame {
    fn new(reading: &Reading, scanned: &ScannedFrame) -> Self {
        let tenths = |value: f64| (10.0 * value).round() / 10.0 + 0.0;
        let fft = reading.profile.fft;
        let start = scanned.found.start + fft.cyclic_prefix() as f64 - scanned.cyclic_prefix as f64;
        Self {
            start_sample: (start * reading.step()).round() as u64,
            fft: fft.size(),
            preamble: scanned.found.preamble.index(),
            cfo_hz: tenths(reading.carrier_hz(scanned)),
            snr_db: tenths(scanned.found.snr_db.into()),
            fch_hex: scanned.fch.map(hex::encode).unwrap_or_default(),
            dl_map_hex: scanned.dl_map.as_ref().map(hex::encode),
        }
    }
}

/// Gives `found` each frame of a recording once, earliest first. Finding none is not an error.
///
/// If a loud stretch of it shows a cell in another way than was told, it says so and reads it that way.
pub fn scan(file: &IqReader, hints: Hints, mut found: impl FnMut(Frame)) -> Result<(), Error> {
    let hints = Hints { rate: hints.rate.or(file.sample_rate()), ..hints };
    let mut readings = told_readings(file, hints, &Profile::ALL)?;
    if let Some(finding) = diagnosis::find(file, hints, &Profile::ALL)? {
        finding.explain(file, hints);
        if hints.offset_hz.is_none() {
            finding.tell_of_neighbours(&Profile::ALL)?;
        }
        readings = vec![finding.reading];
    }
    scan_each(&readings, &mut found)
}

/// The same with no second guesses.
pub fn scan_as_it_stands(file: &IqReader, mut found: impl FnMut(Frame)) -> Result<(), Error> {
    let hints = Hints { rate: file.sample_rate(), offset_hz: None };
    scan_each(&told_readings(file, hints, &Profile::ALL)?, &mut found)
}

/// A recording's samples at the rate of `fft`, and put right as [`scan`] would.
pub fn tune(file: &IqReader, hints: Hints, fft: Fft) -> Result<IqReader, Error> {
    let hints = Hints { rate: hints.rate.or(file.sample_rate()), ..hints };
    let own = Profile::ALL.into_iter().filter(|profile| profile.fft == fft && profile.is_usual());
    let profiles: Vec<_> = own.collect();
    let told = told_readings(file, hints, &profiles)?.remove(0);
    let found = diagnosis::find(file, hints, &profiles)?.inspect(|it| it.explain(file, hints));
    found.map_or(told, |finding| finding.reading).samples()
}

/// The readings that take the hints at their word: one for each usual profile that fits, and
/// for the others that need no resampling.
fn told_readings(
    file: &IqReader,
    hints: Hints,
    profiles: &[Profile],
) -> Result<Vec<Reading>, Error> {
    let (path, offset_hz) = (file.path().into(), hints.offset_hz.unwrap_or(0.0));
    if Reading::all(file, hints.rate, profiles, 0.0).is_empty() {
        return Err(Error::SampleRate { path, rate: hints.rate.unwrap_or_default() });
    }
    let mut readings = Reading::all(file, hints.rate, profiles, offset_hz);
    if readings.is_empty() {
        return Err(Error::Offset { path, offset_hz });
    }
    readings.retain(|reading| reading.profile.is_usual() || reading.step() == 1.0);
    Ok(readings)
}

/// Stops after the first reading that has frames.
fn scan_each(readings: &[Reading], found: &mut impl FnMut(Frame)) -> Result<(), Error> {
    for reading in readings {
        let mut has_frames = false;
        reading.scan(0..u64::MAX, |scanned| {
            has_frames = true;
            found(Frame::new(reading, scanned));
            ControlFlow::Continue(())
        })?;
        if has_frames {
            break;
        }
    }
    Ok(())
}
