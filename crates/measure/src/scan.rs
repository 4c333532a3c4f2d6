//! Finds the 802.16e downlink frames in a file.

use std::path::Path;

use hoplab_capture::{IqReader, RawFormat};
use hoplab_phy::{Samples, ScannedFrame, Scanner};
use hoplab_wire::{FRAME_TICKS, Fft};
use num_complex::Complex32;
use serde::Serialize;

use crate::Error;

/// Radios report the rate that they really have, which is a little off the nominal one.
const RATE_TOLERANCE: f64 = 1e-4;

/// A frame whose FCH decoded.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Frame {
    /// Where the preamble's cyclic prefix starts, by the first path; 0 if that is before the file.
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
    fn new(fft: Fft, scanned: &ScannedFrame) -> Option<Self> {
        let tenths = |value: f64| (10.0 * value).round() / 10.0 + 0.0;
        Some(Self {
            start_sample: scanned.found.start.round() as u64,
            fft: fft.size(),
            preamble: scanned.found.preamble.index(),
            cfo_hz: tenths(scanned.found.cfo_hz),
            snr_db: tenths(scanned.found.snr_db.into()),
            fch_hex: hex::encode(scanned.fch?),
            dl_map_hex: scanned.dl_map.as_ref().map(hex::encode),
        })
    }
}

/// Gives `found` each frame of a recording once, earliest first. Finding none is not an error.
///
/// `sample_rate` overrides the file's own. If neither says, the file is tried at FFT 1024, and
/// then, if that found nothing, at FFT 512.
pub fn scan(
    path: &Path,
    format: Option<RawFormat>,
    sample_rate: Option<f64>,
    mut found: impl FnMut(Frame),
) -> Result<(), Error> {
    let mut reader = IqReader::open(path, format)?;
    let rate = sample_rate.or(reader.sample_rate());
    let suits = |fft: &Fft| {
        rate.is_none_or(|rate| (rate / fft.sample_rate() - 1.0).abs() <= RATE_TOLERANCE)
    };
    if let Some(rate) = rate.filter(|_| !Fft::ALL.iter().any(suits)) {
        return Err(Error::SampleRate { path: path.into(), rate });
    }
    for fft in Fft::ALL.into_iter().filter(suits) {
        if scan_at(fft, &mut reader, &mut found)? {
            break;
        }
    }
    Ok(())
}

/// Says whether there was any frame.
fn scan_at(fft: Fft, reader: &mut IqReader, found: &mut impl FnMut(Frame)) -> Result<bool, Error> {
    let mut scanner = Scanner::new(fft);
    let (span, margin) = (fft.samples(FRAME_TICKS), scanner.margin() as u64);
    let mut window = vec![Complex32::ZERO; (span + 2 * margin) as usize];
    let mut earlier: Vec<Frame> = Vec::new();
    let mut any = false;
    for start in (0..reader.len()).step_by(span as usize) {
        let first = start.saturating_sub(margin);
        let count = reader.read(first, &mut window)?;
        let samples = Samples { start: first as i64, data: &window[..count] };
        let scanned = scanner.scan(samples, start as i64..(start + span) as i64);
        let frames: Vec<_> = scanned.iter().filter_map(|it| Frame::new(fft, it)).collect();
        for frame in &frames {
            // A preamble near the edge of a span shows on both sides of it.
            let is_same = |other: &Frame| {
                other.preamble == frame.preamble
                    && other.start_sample.abs_diff(frame.start_sample) < fft.symbol() as u64
            };
            if !earlier.iter().any(is_same) {
                found(frame.clone());
                any = true;
            }
        }
        earlier = frames;
    }
    Ok(any)
}
