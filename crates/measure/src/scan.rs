//! Finds the 802.16e downlink frames in a file.

use std::path::Path;

use hoplab_capture::{IqReader, RawFormat};
use hoplab_phy::ScannedFrame;
use hoplab_wire::Fft;
use serde::Serialize;

use crate::reading::Reading;
use crate::{Error, diagnosis};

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
    fn new(reading: &Reading, clock_divider: f64, scanned: &ScannedFrame) -> Self {
        let tenths = |value: f64| (10.0 * value).round() / 10.0 + 0.0;
        Self {
            start_sample: (scanned.found.start * reading.step()).round() as u64,
            fft: reading.fft.size(),
            preamble: scanned.found.preamble.index(),
            cfo_hz: tenths(scanned.found.cfo_hz / clock_divider),
            snr_db: tenths(scanned.found.snr_db.into()),
            fch_hex: scanned.fch.map(hex::encode).unwrap_or_default(),
            dl_map_hex: scanned.dl_map.as_ref().map(hex::encode),
        }
    }
}

/// Gives `found` each frame of a recording once, earliest first. Finding none is not an error.
///
/// `sample_rate` overrides the file's own. It is tried at FFT 1024, then at FFT 512, and then
/// as a divided clock. If that
/// finds nothing but another format or rate does, or swapping I and Q, it warns and reads it so.
pub fn scan(
    path: &Path,
    format: Option<RawFormat>,
    sample_rate: Option<f64>,
    mut found: impl FnMut(Frame),
) -> Result<(), Error> {
    let file = IqReader::open(path, format)?;
    let rate = sample_rate.or(file.sample_rate());
    if scan_each(&Reading::all(&file, rate, &Fft::ALL), 1.0, &mut found)?
        || scan_divided(&file, rate, &mut found)?
    {
        return Ok(());
    }
    readings(&file, rate, &Fft::ALL)?;
    if let Some(reading) = diagnosis::find(&file, rate, &Fft::ALL)? {
        diagnosis::explain(&reading, &file, rate);
        scan_each(&[reading], 1.0, &mut found)?;
    }
    Ok(())
}

/// Reads a file whose rate is exactly that of a divided clock, and says whether it had frames.
fn scan_divided(
    file: &IqReader,
    rate: Option<f64>,
    found: &mut impl FnMut(Frame),
) -> Result<bool, Error> {
    let Some(rate) = rate else { return Ok(false) };
    for divider in [2.0, 4.0] {
        let mut readings = Reading::all(file, Some(rate * divider), &Fft::ALL);
        readings.retain(|reading| reading.step() == 1.0);
        if scan_each(&readings, divider, found)? {
            tracing::warn!(
                "{}: it is read as a cell with phy.clock_divider = {divider}; if it is none, its \
                 rate is about {}e6",
                file.path().display(),
                rate * divider / 1e6
            );
            return Ok(true);
        }
    }
    Ok(false)
}

/// The same with no second guesses.
pub fn scan_as_it_stands(file: &IqReader, mut found: impl FnMut(Frame)) -> Result<(), Error> {
    scan_each(&readings(file, file.sample_rate(), &Fft::ALL)?, 1.0, &mut found).map(drop)
}

/// A recording's samples at the rate of `fft`, and put right as [`scan`] would.
pub fn tune(file: &IqReader, sample_rate: Option<f64>, fft: Fft) -> Result<IqReader, Error> {
    let rate = sample_rate.or(file.sample_rate());
    let told = readings(file, rate, &[fft])?.remove(0);
    let found = diagnosis::find(file, rate, &[fft])?;
    found.iter().for_each(|reading| diagnosis::explain(reading, file, rate));
    found.unwrap_or(told).samples()
}

/// There is at least one.
fn readings(file: &IqReader, rate: Option<f64>, ffts: &[Fft]) -> Result<Vec<Reading>, Error> {
    let readings = Some(Reading::all(file, rate, ffts)).filter(|all| !all.is_empty());
    readings.ok_or(Error::SampleRate { path: file.path().into(), rate: rate.unwrap_or_default() })
}

/// Stops after the first reading that has frames, and says whether there was one.
fn scan_each(
    readings: &[Reading],
    clock_divider: f64,
    found: &mut impl FnMut(Frame),
) -> Result<bool, Error> {
    for reading in readings {
        if reading.scan(0..u64::MAX, &mut |it| found(Frame::new(reading, clock_divider, it)))? {
            return Ok(true);
        }
    }
    Ok(false)
}
