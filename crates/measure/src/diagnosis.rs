//! Finds out how a recording must be read: its format and rate, what cell it holds and where, and
//! whether I and Q are swapped. No guess counts until a DL-MAP has passed its checksum under it.

use std::ops::ControlFlow;

use hoplab_capture::{IqReader, RawFormat};
use hoplab_wire::FRAME_TICKS;

use crate::excerpt::{Spectrum, likely_rates, loud_start};
use crate::reading::{Profile, Reading};
use crate::{Error, Hints};

/// The frames of 5 ms for which each guess is tried. They hold one of the standard's longest.
const FRAMES: u64 = 4;
/// Another format replaces the one that was told if it shows this much more SNR.
const CLEARER_DB: f32 = 3.0;
/// Only a file that is this much faster than its cell has room for another.
const WIDE: f64 = 1.5;

/// A reading under which a MAP has decoded.
pub(crate) struct Finding {
    pub(crate) reading: Reading,
    /// Where in the file it was tried.
    start: u64,
    snr_db: f32,
    carrier_hz: f64,
    cyclic_prefix: usize,
}

/// Tries a reading on the frames from a sample of the file on.
fn confirm(reading: Reading, start: u64) -> Result<Option<Finding>, Error> {
    let (first, mut decoded) = ((start as f64 / reading.step()) as u64, None);
    let quiet = Reading { file: reading.file.clone().quiet(), ..reading.clone() };
    quiet.scan(first..first + FRAMES * reading.profile.fft.samples(FRAME_TICKS), |frame| {
        decoded = frame.dl_map.is_some().then(|| frame.clone());
        if decoded.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    Ok(decoded.map(|frame| {
        let (snr_db, carrier_hz) = (frame.found.snr_db, reading.carrier_hz(&frame));
        Finding { reading, start, snr_db, carrier_hz, cyclic_prefix: frame.cyclic_prefix }
    }))
}

/// The first of some readings that is confirmed, as it is or with I and Q swapped.
fn confirm_any(
    readings: impl IntoIterator<Item = Reading>,
    start: u64,
) -> Result<Option<Finding>, Error> {
    let both = readings.into_iter().flat_map(|reading| [reading.clone(), reading.swapped()]);
    both.map(|reading| confirm(reading, start)).find_map(Result::transpose).transpose()
}

/// The likeliest reading that is confirmed where the signal is strong. What was told comes first.
pub(crate) fn find(
    file: &IqReader,
    hints: Hints,
    profiles: &[Profile],
) -> Result<Option<Finding>, Error> {
    let others = RawFormat::USUAL.into_iter().filter(|&it| Some(it) != file.assumed_format());
    let others: Vec<_> = others.filter_map(|format| file.read_as(format)).collect();
    for file in [file].into_iter().chain(&others) {
        if let Some(found) = find_in(file, hints, profiles)? {
            return clearest_format(found, &others, hints).map(Some);
        }
    }
    Ok(None)
}

fn find_in(file: &IqReader, hints: Hints, profiles: &[Profile]) -> Result<Option<Finding>, Error> {
    let start = loud_start(file)?;
    let told = Reading::all(file, hints.rate, profiles, hints.offset_hz.unwrap_or(0.0));
    if let found @ Some(_) = confirm_any(told.clone(), start)? {
        return Ok(found);
    }
    let spectrum = hints.offset_hz.is_none().then(|| Spectrum::new(file, start)).transpose()?;
    let moved = |readings: Vec<Reading>| {
        readings.into_iter().flat_map(|it| elsewhere(&it, spectrum.as_ref()))
    };
    if let Some(found) = confirm_any(moved(told), start)? {
        return Ok(Some(found.centred()));
    }
    // A file alone cannot tell a fast cell from a low rate, so these are taken for the usual ones.
    let usual: Vec<_> = profiles.iter().copied().filter(|profile| profile.is_usual()).collect();
    let at = |rate| Reading::all(file, Some(rate), &usual, hints.offset_hz.unwrap_or(0.0));
    let guessed: Vec<_> = likely_rates(file, start)?.into_iter().flat_map(at).collect();
    match confirm_any(guessed.clone(), start)? {
        None => Ok(confirm_any(moved(guessed), start)?.map(Finding::centred)),
        found => Ok(found),
    }
}

/// A reading at each offset at which the spectrum shows something as wide as its cell.
fn elsewhere(reading: &Reading, spectrum: Option<&Spectrum>) -> Vec<Reading> {
    let centres =
        spectrum.iter().flat_map(|it| it.centres(reading.profile.sample_rate / reading.rate));
    centres
        .map(|centre| Reading {
            offset_hz: centre * reading.rate,
            is_swapped: false,
            ..reading.clone()
        })
        .collect()
}

/// Unsigned bytes that are taken for signed ones, or floats for integers, are a clipped signal that
/// may still decode. So may doubles that are taken for floats at twice the rate.
fn clearest_format(mut best: Finding, others: &[IqReader], hints: Hints) -> Result<Finding, Error> {
    let (first, start) = (best.reading.clone(), best.start);
    let size = |file: &IqReader| file.assumed_format().map_or(1, RawFormat::bytes) as f64;
    for file in others {
        let scale = size(&first.file) / size(file);
        if scale != 1.0 && !first.has_other_rate(hints) {
            continue;
        }
        let readings =
            Reading::all(file, Some(first.rate * scale), &[first.profile], first.offset_hz);
        for reading in readings {
            let reading = Reading { is_swapped: first.is_swapped, ..reading };
            let other = confirm(reading, (start as f64 * scale) as u64)?;
            best = other.filter(|other| other.snr_db > best.snr_db + CLEARER_DB).unwrap_or(best);
        }
    }
    Ok(best)
}

impl Finding {
    /// The spectrum places a cell only roughly, and its preamble does so exactly.
    fn centred(mut self) -> Self {
        let reach_hz = self.reading.rate / 2.0;
        self.reading.offset_hz = ((self.carrier_hz / 1e3).round() * 1e3).clamp(-reach_hz, reach_hz);
        self
    }

    /// Tells how the reading differs from what the file and the options said.
    pub(crate) fn explain(&self, file: &IqReader, hints: Hints) {
        let (Reading { rate, profile, is_swapped, offset_hz, .. }, path) =
            (&self.reading, file.path().display());
        let format =
            self.reading.file.assumed_format().zip(file.assumed_format()).filter(|(a, b)| a != b);
        let is_other_rate = self.reading.has_other_rate(hints);
        let causes = [
            format.map(|(right, wrong)| format!("its format is {right}, not {wrong}")),
            is_other_rate.then(|| format!("its rate is about {}e6", rate / 1e6)),
            is_swapped.then(|| "its I and Q are swapped".into()),
        ];
        let causes: Vec<_> = causes.into_iter().flatten().collect();
        if !causes.is_empty() {
            tracing::warn!("{path}: {}, so it is read that way", causes.join(", and "));
        }
        if !profile.is_usual() {
            let (name, other_rate) = (profile.name, (rate / profile.speed() / 1e3).round() / 1e3);
            tracing::warn!(
                "{path}: it is read as {name}; if it is none, its rate is about {other_rate}e6"
            );
        }
        if hints.offset_hz.is_none() && *offset_hz != 0.0 {
            tracing::info!("{path}: its cell lies at {}", self.place());
        }
        if self.cyclic_prefix != profile.fft.cyclic_prefix() {
            tracing::info!(
                "{path}: its cell has a cyclic prefix of 1/{}",
                profile.fft.size() / self.cyclic_prefix
            );
        }
    }

    /// Tells of other cells in a wide recording.
    pub(crate) fn tell_of_neighbours(&self, profiles: &[Profile]) -> Result<(), Error> {
        let Reading { file, rate, profile, .. } = &self.reading;
        if self.reading.step() < WIDE {
            return Ok(());
        }
        let (spectrum, readings) =
            (Spectrum::new(file, self.start)?, Reading::all(file, Some(*rate), profiles, 0.0));
        for reading in readings.iter().flat_map(|reading| elsewhere(reading, Some(&spectrum))) {
            let reading = if self.reading.is_swapped { reading.swapped() } else { reading };
            if (reading.offset_hz - self.carrier_hz).abs() > profile.sample_rate / 4.0
                && let Some(other) = confirm(reading, self.start)?.map(Finding::centred)
            {
                let (path, name) = (file.path().display(), other.reading.profile.name);
                tracing::warn!(
                    "{path}: it also holds {name}, which is left out; that lies at {}",
                    other.place()
                );
            }
        }
        Ok(())
    }

    /// The option that names its place in the file.
    fn place(&self) -> String {
        let Reading { offset_hz, is_swapped, .. } = self.reading;
        format!("--offset {}M", if is_swapped { -offset_hz } else { offset_hz } / 1e6 + 0.0)
    }
}
