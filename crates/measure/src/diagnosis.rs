//! Finds out why a recording shows no frame: a wrong format, a wrong rate, or I and Q swapped.

use hoplab_capture::{IqReader, RawFormat};
use hoplab_wire::{FRAME_TICKS, Fft};
use num_complex::{Complex32, Complex64};
use rustfft::FftPlanner;

use crate::Error;
use crate::reading::Reading;

/// Over one frame at 50 Msps.
const EXCERPT: usize = 1 << 18;
/// The places at which the level is taken.
const PROBES: u64 = 32;
/// The frames for which each guess is tried.
const FRAMES: u64 = 3;
/// A cyclic prefix makes a signal repeat by up to 1/9, and noise does by under 0.01.
const REPEATS: f64 = 0.02;
/// A preamble adds peaks at one and two thirds of the symbol.
const PEAKS: usize = 4;

/// The first reading that shows a frame where the signal is strong. `rate` and the file's own
/// format are tried first.
pub(crate) fn find(
    file: &IqReader,
    rate: Option<f64>,
    ffts: &[Fft],
) -> Result<Option<Reading>, Error> {
    let others = RawFormat::ALL.into_iter().filter(|&it| Some(it) != file.assumed_format());
    let formats = file.assumed_format().into_iter().chain(others);
    let mut files: Vec<_> = formats.filter_map(|format| file.read_as(format)).collect();
    files.extend(files.is_empty().then(|| file.clone()));
    for mut file in files {
        let (start, excerpt) = loud_excerpt(&mut file)?;
        let rates = [rate].into_iter().chain(likely_rates(&excerpt).into_iter().map(Some));
        for plain in rates.flat_map(|rate| Reading::all(&file, rate, ffts)) {
            let first = (start as f64 / plain.step()) as u64;
            let span = first..first + FRAMES * plain.fft.samples(FRAME_TICKS);
            for reading in [false, true].map(|is_swapped| Reading { is_swapped, ..plain.clone() }) {
                if reading.scan(span.clone(), &mut |_| ())? {
                    return Ok(Some(reading));
                }
            }
        }
    }
    Ok(None)
}

/// Warns of how a reading differs from what the file and the options said.
pub(crate) fn explain(found: &Reading, file: &IqReader, rate: Option<f64>) {
    let format = found.file.assumed_format().zip(file.assumed_format()).filter(|(a, b)| a != b);
    let is_other_rate = (found.rate / rate.unwrap_or(found.fft.sample_rate()) - 1.0).abs() > 1e-3;
    let causes = [
        format
            .map(|(right, wrong)| format!("its format is {}, not {}", right.name(), wrong.name())),
        is_other_rate.then(|| format!("its rate is about {}e6", found.rate / 1e6)),
        found.is_swapped.then(|| "its I and Q are swapped".into()),
    ];
    let causes: Vec<_> = causes.into_iter().flatten().collect();
    if !causes.is_empty() {
        tracing::warn!(
            "{}: {}, so it is read that way",
            file.path().display(),
            causes.join(", and ")
        );
    }
}

/// The earliest stretch with half the power of the loudest, without its mean, and where it starts.
fn loud_excerpt(file: &mut IqReader) -> Result<(u64, Vec<Complex64>), Error> {
    let (mut block, room) =
        (vec![Complex32::ZERO; EXCERPT], file.len().saturating_sub(EXCERPT as u64));
    let mut read = |start: u64| -> Result<Vec<Complex64>, Error> {
        let count = file.read(start, &mut block)?;
        let wide = block[..count].iter().map(|it| Complex64::new(it.re.into(), it.im.into()));
        let mean = wide.clone().sum::<Complex64>() / count as f64;
        Ok(wide.map(|sample| sample - mean).collect())
    };
    let mut levels = Vec::new();
    for start in (0..=room).step_by((room / PROBES).max(EXCERPT as u64 / 2) as usize).chain([room])
    {
        levels.push((start, read(start)?.iter().map(Complex64::norm_sqr).sum::<f64>()));
    }
    let loudest = levels.iter().map(|it| it.1).fold(0.0, f64::max);
    let start = levels.iter().find(|it| it.1 >= loudest / 2.0).map_or(0, |it| it.0);
    Ok((start, read(start)?))
}

/// The rates at which the excerpt's strongest repeats would be its cyclic prefixes.
fn likely_rates(excerpt: &[Complex64]) -> Vec<f64> {
    let spacing_hz = Fft::N1024.sample_rate() / Fft::N1024.size() as f64;
    let (mut values, mut planner) = (excerpt.to_vec(), FftPlanner::new());
    values.resize(2 * EXCERPT, Complex64::ZERO);
    planner.plan_fft_forward(values.len()).process(&mut values);
    values.iter_mut().for_each(|bin| *bin = bin.norm_sqr().into());
    planner.plan_fft_inverse(values.len()).process(&mut values);
    let mut repeats: Vec<_> =
        values[..EXCERPT / 8].iter().map(|it| it.norm() / values[0].re).collect();
    let mut rates = Vec::new();
    for _ in 0..PEAKS {
        let lags = (400..repeats.len() - 1).filter(|&lag| repeats[lag] > REPEATS);
        let Some(lag) = lags.max_by(|&a, &b| repeats[a].total_cmp(&repeats[b])) else { break };
        let [before, top, after] = [lag - 1, lag, lag + 1].map(|at| repeats[at]);
        let summit = ((after - before) / (2.0 * (2.0 * top - before - after))).clamp(-0.5, 0.5);
        let rate = (lag as f64 + summit) * spacing_hz;
        // People choose round rates.
        let rounded = [1e6, 1e5, 1e4].map(|unit| (rate / unit).round() * unit);
        rates.extend(rounded.into_iter().find(|it| (it - rate).abs() <= spacing_hz / 2.0));
        repeats[lag - lag / 20..].iter_mut().take(lag / 10).for_each(|it| *it = 0.0);
    }
    rates
}
