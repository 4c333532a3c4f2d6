//! Measuring the TX-to-RX delay: chirps go through a cable loop and are found by correlation.

use std::f64::consts::PI;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use num_complex::Complex32;
use serde::Serialize;

use super::SoapySettings;
use crate::{Error, Radio, Sent};

const CHIRP: usize = 2048;

/// About the level of a station's bursts, so that gains which pass here also suit those.
const AMPLITUDE: f32 = 0.2;

/// The part of the sample rate that the chirp sweeps, which stays inside the radio's filters.
const SWEEP: f64 = 0.8;

/// The delays that are searched.
const EARLIEST: usize = 1024;
const LATEST: usize = 3072;

/// The part of the received energy that must match the chirp. Noise alone reaches about 0.005.
const MATCH: f64 = 0.05;

const CHIRPS: usize = 9;
const TRIES: usize = 60;

/// Far more than a station's lead, so that few chirps are late.
const LEAD_S: f64 = 0.03;

/// A 12-bit converter stops a little short of 1.
const CLIPPED: f32 = 0.99;

/// The TX-to-RX delay of one radio at one sample rate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Calibration {
    /// The median over the chirps: the value for [`SoapySettings::tx_delay_samples`].
    pub tx_delay_samples: i32,
    /// From the least delay to the greatest.
    pub spread_samples: i32,
    /// What the preset assumes.
    pub preset_samples: i32,
    /// The rate that the delay holds for.
    pub sample_rate: f64,
    /// The chirps that were heard.
    pub chirps: usize,
    /// How loud they were.
    pub level_dbfs: f64,
}

struct Echo {
    delay: i32,
    power: f64,
}

/// Transmits chirps, and measures how long after their timestamps they are received.
///
/// The transmit port must be cabled to the receive port through at least 30 dB of attenuation.
pub fn calibrate(settings: &SoapySettings, stop: Arc<AtomicBool>) -> Result<Calibration, Error> {
    // Automatic gain ignores the radio's own bursts, and would rise until they clip.
    let rx_gain = settings.rx_gain.filter(|_| !settings.has_automatic_gain());
    let settings =
        SoapySettings { transmits: true, tx_delay_samples: Some(0), rx_gain, ..settings.clone() };
    let failed = |problem: String| Error::Calibration { args: settings.args.clone(), problem };
    let setup = super::prepare(&settings)?;
    let lead = (LEAD_S * settings.sample_rate) as u64 + (EARLIEST + LATEST + CHIRP) as u64;
    let mut cable = Loop { radio: super::start(&setup, stop)?, lead, next: 0, ended: false };
    let chirp = chirp();
    let mut windows = Vec::new();
    for _ in 0..TRIES {
        if windows.len() < CHIRPS && !cable.ended {
            windows.extend(cable.sound(&chirp)?);
        }
    }
    if cable.ended {
        return Err(failed("it was stopped".into()));
    }
    // The search takes long enough for a radio that kept running to overflow.
    drop(cable);
    let echoes = find_echoes(&windows, &chirp).map_err(failed)?;
    let median = &echoes[echoes.len() / 2];
    Ok(Calibration {
        tx_delay_samples: median.delay,
        spread_samples: echoes[echoes.len() - 1].delay - echoes[0].delay,
        preset_samples: setup.guess_tx_delay(),
        sample_rate: settings.sample_rate,
        chirps: echoes.len(),
        level_dbfs: level_dbfs(median.power),
    })
}

struct Loop {
    radio: Radio,
    lead: u64,
    next: u64,
    ended: bool,
}

impl Loop {
    /// Sends a chirp and returns the samples around it, unless it was late or some were lost.
    fn sound(&mut self, chirp: &[Complex32]) -> Result<Option<Vec<Complex32>>, Error> {
        let start = self.next + self.lead;
        let sent = self.radio.transmitter.send(start, chirp)?;
        let span = start - EARLIEST as u64..start + (LATEST + CHIRP) as u64;
        let (mut window, mut buf) = (Vec::new(), [Complex32::ZERO; 4096]);
        while self.next < span.end {
            self.radio.transmitter.advance(self.next + self.lead);
            let Some(block) = self.radio.receiver.read(&mut buf)? else {
                self.ended = true;
                return Ok(None);
            };
            self.next = block.start + block.len as u64;
            let within = |time: u64| (time.clamp(block.start, self.next) - block.start) as usize;
            window.extend(&buf[within(span.start)..within(span.end)]);
        }
        let is_whole = window.len() as u64 == span.end - span.start;
        Ok((sent == Sent::OnTime && is_whole).then_some(window))
    }
}

fn chirp() -> Vec<Complex32> {
    let phase = |n: usize| PI * SWEEP * (n as f64 - CHIRP as f64 / 2.0).powi(2) / CHIRP as f64;
    (0..CHIRP).map(|n| Complex32::from_polar(AMPLITUDE, phase(n) as f32)).collect()
}

/// At least one echo, in order of delay.
fn find_echoes(windows: &[Vec<Complex32>], chirp: &[Complex32]) -> Result<Vec<Echo>, String> {
    if windows.len() < CHIRPS {
        return Err("most chirps were late or fell among lost samples; the host or its link to \
                    the radio does not keep up"
            .into());
    }
    if windows.iter().filter(|window| clipped_samples(window) > CHIRP / 100).count() > CHIRPS / 2 {
        return Err("the receiver clips; add attenuation, or lower the gains".into());
    }
    let mut echoes: Vec<_> = windows.iter().filter_map(|window| find_echo(window, chirp)).collect();
    if echoes.len() <= CHIRPS / 2 {
        let level =
            level_dbfs(windows.iter().map(|window| power(window)).sum::<f64>() / CHIRPS as f64);
        return Err(format!(
            "it hears nothing of its chirps ({} of {CHIRPS} found, input at {level:.0} dBFS); \
             cable the transmit port to the receive port through 30 dB, check the antenna \
             settings, or raise the gains",
            echoes.len()
        ));
    }
    echoes.sort_by_key(|echo| echo.delay);
    Ok(echoes)
}

fn find_echo(window: &[Complex32], chirp: &[Complex32]) -> Option<Echo> {
    let correlate = |part: &[Complex32]| {
        part.iter()
            .zip(chirp)
            .map(|(heard, sent)| heard * sent.conj())
            .sum::<Complex32>()
            .norm_sqr()
    };
    let peaks = window.windows(CHIRP).map(correlate).enumerate();
    let (offset, peak) = peaks.max_by(|a, b| a.1.total_cmp(&b.1))?;
    let matched = f64::from(peak) / (CHIRP * CHIRP) as f64 / power(chirp);
    let echo = Echo { delay: offset as i32 - EARLIEST as i32, power: matched };
    (matched > MATCH * power(&window[offset..][..CHIRP])).then_some(echo)
}

fn power(samples: &[Complex32]) -> f64 {
    samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64
}

/// Silence is -200, as JSON has no infinity.
pub(super) fn level_dbfs(power: f64) -> f64 {
    10.0 * power.max(1e-20).log10()
}

pub(super) fn clipped_samples(samples: &[Complex32]) -> usize {
    samples.iter().filter(|sample| sample.re.abs().max(sample.im.abs()) >= CLIPPED).count()
}

impl fmt::Display for Calibration {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { tx_delay_samples, spread_samples, preset_samples, sample_rate, .. } = *self;
        writeln!(f, "tx_delay_samples = {tx_delay_samples}")?;
        write!(
            f,
            "{:.2} us at {} Msps, where the preset assumes {preset_samples} samples; {} chirps at \
             {:.1} dBFS, spread over {spread_samples} samples",
            f64::from(tx_delay_samples) / sample_rate * 1e6,
            sample_rate / 1e6,
            self.chirps,
            self.level_dbfs
        )
    }
}
