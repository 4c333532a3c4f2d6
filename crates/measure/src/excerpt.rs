//! What a loud stretch of a recording suggests of its rate, and of where its cells lie.

use hoplab_capture::IqReader;
use hoplab_phy::spectrum;
use hoplab_wire::{FRAME_TICKS, Fft};
use num_complex::Complex32;
use rustfft::FftPlanner;

use crate::Error;
use crate::reading::{OCCUPIED, RATE_TOLERANCE};

/// Over two frames at 100 Msps.
const EXCERPT: usize = 1 << 20;
/// The level is taken over so many samples, at so many places.
const PROBE: usize = 1 << 16;
const PROBES: u64 = 32;

const BINS: usize = 8192;
/// A cell's edge is judged over this share of its width to either side, which fits between two neighbours.
const EDGE: f64 = 0.03;
const LEAST_STEP_DB: f32 = 0.4;
const CLEAR_STEP_DB: f32 = 10.0;
const CELLS: usize = 6;

/// Noise repeats by less than so many times 1 over the root of its samples.
const CHANCE: f32 = 4.5;
/// A tone repeats at every lag, so no bin may have more than this over the mean.
const LOUDEST_BIN: f32 = 100.0;
/// The lags of a useful symbol, and of a frame, at the least rate.
const LEAST_LAGS: [usize; 2] = [400, 23_000];
/// A preamble adds peaks at one and two thirds of the symbol.
const SYMBOL_PEAKS: usize = 4;
const FRAME_PEAKS: usize = 2;

/// The start of the earliest stretch that has half the power of the loudest.
pub(crate) fn loud_start(file: &IqReader) -> Result<u64, Error> {
    let (room, mut levels) = (file.len().saturating_sub(PROBE as u64), Vec::new());
    for start in (0..=room).step_by((room / PROBES).max(PROBE as u64 / 2) as usize).chain([room]) {
        levels.push((
            start,
            read(file, start, PROBE)?.iter().map(|it| f64::from(it.norm_sqr())).sum::<f64>(),
        ));
    }
    let loudest =
        levels.iter().map(|it| it.1).filter(|level| level.is_finite()).fold(0.0, f64::max);
    Ok(levels.iter().find(|it| it.1 >= loudest / 2.0).map_or(0, |it| it.0))
}

/// Up to so many samples, without their mean.
fn read(file: &IqReader, start: u64, most: usize) -> Result<Vec<Complex32>, Error> {
    let mut samples = vec![Complex32::ZERO; most];
    let count = file.clone().quiet().read(start, &mut samples)?;
    samples.truncate(count);
    let mean = samples
        .chunks(256)
        .map(|it| it.iter().sum::<Complex32>() / count as f32)
        .sum::<Complex32>();
    samples.iter_mut().for_each(|sample| *sample -= mean);
    Ok(samples)
}

/// The power over frequency, as running sums of decibels from the lowest bin up, twice round.
pub(crate) struct Spectrum(Vec<f64>);

impl Spectrum {
    pub(crate) fn new(file: &IqReader, start: u64) -> Result<Self, Error> {
        let mut power = vec![f32::MIN_POSITIVE; BINS];
        for start in (start..).step_by(PROBE).take(EXCERPT / PROBE) {
            power
                .iter_mut()
                .zip(spectrum(&read(file, start, PROBE)?, BINS))
                .for_each(|(sum, bin)| *sum += bin);
        }
        let sums = power.iter().cycle().take(3 * BINS).scan(0.0, |sum, bin| {
            *sum += 10.0 * f64::from(bin.log10());
            Some(*sum)
        });
        Ok(Self(sums.collect()))
    }

    /// The centres of bands that step up at both edges of a cell, the clearest first. Both they and
    /// the cell's rate are in shares of the file's rate.
    pub(crate) fn centres(&self, cell_rate: f64) -> Vec<f64> {
        let width = OCCUPIED * cell_rate * BINS as f64;
        let (half, edge) = ((width / 2.0).round() as usize, (EDGE * width).ceil() as usize);
        if 2 * (half + edge) > BINS {
            return Vec::new();
        }
        let step_db = |at: usize| {
            ((self.0[at + edge] - 2.0 * self.0[at] + self.0[at - edge]) / edge as f64) as f32
        };
        let steps_db =
            |centre: usize| [step_db(BINS + centre - half), -step_db(BINS + centre + half)];
        let mut centres: Vec<_> = (0..BINS)
            .filter(|&centre| steps_db(centre).iter().all(|&it| it > LEAST_STEP_DB))
            .collect();
        // A filter's skirts step further than a cell's edges do, but what lies between them is not flat.
        let mean_db = |from: usize, bins: usize| (self.0[from + bins] - self.0[from]) / bins as f64;
        let clarity = |centre: usize| {
            let (first, [lower, upper]) = (BINS + centre - half, steps_db(centre));
            let inside = [first, first + 2 * half - edge].map(|from| mean_db(from, edge));
            let bend_db: f64 = inside.iter().map(|db| (db - mean_db(first, 2 * half)).abs()).sum();
            lower.min(upper).min(CLEAR_STEP_DB) + (lower + upper) / 100.0 - bend_db as f32 / 4.0
        };
        centres.sort_by(|&a, &b| clarity(b).total_cmp(&clarity(a)));
        let mut peaks = Vec::<usize>::new();
        for centre in centres {
            if peaks.len() < CELLS && peaks.iter().all(|peak| peak.abs_diff(centre) > 2 * edge) {
                peaks.push(centre);
            }
        }
        peaks.into_iter().map(|centre| (centre as f64 + 0.5) / BINS as f64 - 0.5).collect()
    }
}

/// The rates at which the strongest repeats would be frames of 5 ms, or else cyclic prefixes.
pub(crate) fn likely_rates(file: &IqReader, start: u64) -> Result<Vec<f64>, Error> {
    let samples = read(file, start, EXCERPT)?;
    let (least, mut repeats) = (CHANCE / (samples.len() as f32).sqrt(), autocorrelation(samples));
    let frames_per_second = Fft::N1024.sample_rate() / Fft::N1024.samples(FRAME_TICKS) as f64;
    let spacing_hz = Fft::N1024.sample_rate() / Fft::N1024.size() as f64;
    let mut rates = Vec::new();
    for _ in 0..FRAME_PEAKS {
        let Some(lag) = take_peak(&mut repeats, LEAST_LAGS[1], least) else { break };
        // The peak may be that of two or three frames.
        let guesses = [1.0, 2.0, 3.0].map(|frames| lag / frames * frames_per_second);
        rates.extend(guesses.map(|rate| round(rate, RATE_TOLERANCE / 2.0 * rate)));
    }
    repeats.truncate(EXCERPT / 32);
    for _ in 0..SYMBOL_PEAKS {
        let Some(lag) = take_peak(&mut repeats, LEAST_LAGS[0], least) else { break };
        rates.extend([spacing_hz / 2.0, 0.0].map(|error| round(lag * spacing_hz, error)));
    }
    Ok(rates)
}

/// People choose round rates, so this gives the roundest that is within `error`.
fn round(rate: f64, error: f64) -> f64 {
    let rounded = [1e6, 1e5, 1e4, 1e3].map(|unit| (rate / unit).round() * unit);
    rounded.into_iter().find(|it| (it - rate).abs() <= error).unwrap_or(rate.round())
}

/// How much of the power repeats at each lag.
fn autocorrelation(mut values: Vec<Complex32>) -> Vec<f32> {
    let (len, mut planner) = (values.len(), FftPlanner::new());
    let size = (2 * len).next_power_of_two();
    let peak = values.iter().map(|it| it.l1_norm()).fold(f32::MIN_POSITIVE, f32::max);
    values.iter_mut().for_each(|value| *value /= peak);
    values.resize(size, Complex32::ZERO);
    planner.plan_fft_forward(size).process(&mut values);
    let mean = values.iter().map(|bin| f64::from(bin.norm_sqr())).sum::<f64>() as f32 / size as f32;
    values.iter_mut().for_each(|bin| *bin = (bin.norm_sqr() / mean).min(LOUDEST_BIN).into());
    planner.plan_fft_inverse(size).process(&mut values);
    values[..len].iter().map(|it| it.norm() / values[0].re).collect()
}

/// The lag of the highest peak from `first` on, to a fraction of a sample. It is then erased.
fn take_peak(repeats: &mut [f32], first: usize, least: f32) -> Option<f64> {
    let lags = (first..repeats.len().saturating_sub(1)).filter(|&lag| repeats[lag] > least);
    let lag = lags.max_by(|&a, &b| repeats[a].total_cmp(&repeats[b]))?;
    let [before, top, after] = [lag - 1, lag, lag + 1].map(|at| repeats[at]);
    let summit = ((after - before) / (2.0 * (2.0 * top - before - after))).clamp(-0.5, 0.5);
    repeats[lag - lag / 20..].iter_mut().take(lag / 10).for_each(|it| *it = 0.0);
    Some(lag as f64 + f64::from(summit))
}
