//! The faults of a direct-conversion radio.

use fearless_simd::{Level, dispatch};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

use crate::phasor::{phasor, quick_phasor};

/// Phase noise runs straight between independent values that are this far apart. Its spectrum is
/// then flat, like a synthesiser's within its loop bandwidth, and 3 dB down at 64 kHz.
const PHASE_STEP_S: f64 = 5e-6;

/// What is wrong with one station's radio. By default nothing is.
///
/// Levels are relative to a full signal, whose amplitude [`Analogue::new`] is told.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Impairments {
    /// How fast the oscillator's error moves. [`Link::drifting`](crate::Link::drifting) applies it.
    pub clock_drift_ppm_per_s: f64,
    /// A constant that is added to what it hears, and to its bursts.
    pub dc_offset_dbc: Option<f64>,
    /// The gain of I over that of Q, in each of its two mixers.
    pub iq_gain_db: f64,
    /// How far I and Q are from a right angle, in each of its two mixers.
    pub iq_phase_deg: f64,
    /// The root mean square of its carrier's phase.
    pub phase_noise_deg: f64,
    /// The level at which the envelope of its bursts is cut off.
    pub tx_clip_dbc: Option<f64>,
    /// The level at which it hears its own bursts. Without one it is deaf while it sends.
    pub leakage_dbc: Option<f64>,
}

impl Impairments {
    /// Whether the drift is within ±1 ppm a second, and every other number within ±200.
    pub fn is_valid(&self) -> bool {
        let levels = [self.dc_offset_dbc, self.tx_clip_dbc, self.leakage_dbc].into_iter().flatten();
        let mut numbers = levels.chain([self.iq_gain_db, self.iq_phase_deg, self.phase_noise_deg]);
        self.clock_drift_ppm_per_s.abs() <= 1.0 && numbers.all(|number| number.abs() <= 200.0)
    }
}

/// The analogue part of one radio. What it does to a sample depends only on that sample's time.
#[derive(Clone, Debug)]
pub struct Analogue {
    level: Level,
    dc: Option<Complex32>,
    /// The weights of a sample and of its conjugate.
    imbalance: Option<[Complex32; 2]>,
    phase_noise: Option<PhaseNoise>,
    clip: Option<f32>,
    leakage: Option<f32>,
}

#[derive(Clone, Copy, Debug)]
struct PhaseNoise {
    seed: u64,
    /// Samples from one independent value to the next.
    step: u64,
    deviation_turns: f64,
}

impl Analogue {
    /// A full signal has the root mean square `full_rms`, both as sent and as received.
    pub fn new(faults: &Impairments, sample_rate: f64, full_rms: f64, seed: u64) -> Self {
        let amplitude = |db: f64| 10f64.powf(db / 20.0);
        let absolute = |dbc: f64| (full_rms * amplitude(dbc)) as f32;
        let imbalance = (faults.iq_gain_db != 0.0 || faults.iq_phase_deg != 0.0).then(|| {
            let i = phasor(faults.iq_phase_deg / 720.0) * amplitude(faults.iq_gain_db) as f32;
            let q = phasor(-faults.iq_phase_deg / 720.0);
            let unit_power = (2.0 * (i.norm_sqr() + q.norm_sqr())).sqrt();
            [(i + q) / unit_power, (i - q) / unit_power]
        });
        let mut random = SplitMix64::seed_from_u64(seed);
        let phase_noise = PhaseNoise {
            seed: random.random(),
            step: ((PHASE_STEP_S * sample_rate).round() as u64).max(1),
            // A straight line between two independent values has 2/3 of their variance.
            deviation_turns: faults.phase_noise_deg / 360.0 * 1.5f64.sqrt(),
        };
        Self {
            level: Level::new(),
            dc: faults.dc_offset_dbc.map(|dbc| phasor(random.random()) * absolute(dbc)),
            imbalance,
            phase_noise: (faults.phase_noise_deg != 0.0).then_some(phase_noise),
            clip: faults.tx_clip_dbc.map(absolute),
            leakage: faults.leakage_dbc.map(|dbc| amplitude(dbc) as f32),
        }
    }

    /// The amplitude with which the receiver hears the transmitter, unless it is deaf meanwhile.
    pub fn leakage(&self) -> Option<f32> {
        self.leakage
    }

    /// What leaves the antenna for a burst at sample `start`: `burst` itself, or `scratch`.
    pub fn send<'a>(
        &self,
        start: u64,
        burst: &'a [Complex32],
        scratch: &'a mut Vec<Complex32>,
    ) -> &'a [Complex32] {
        if !self.distorts() && self.dc.is_none() && self.clip.is_none() {
            return burst;
        }
        burst.clone_into(scratch);
        self.unbalance(scratch);
        self.offset(scratch);
        self.jitter(start, 1.0, scratch);
        if let Some(limit) = self.clip {
            for sample in scratch.iter_mut().filter(|sample| sample.norm_sqr() > limit * limit) {
                *sample *= limit / sample.norm_sqr().sqrt();
            }
        }
        scratch
    }

    /// Turns what reaches the antenna from sample `start` into what reaches the converter.
    pub fn receive(&self, start: u64, samples: &mut [Complex32]) {
        if self.distorts() && samples.iter().any(|&sample| sample != Complex32::ZERO) {
            self.jitter(start, -1.0, samples);
            self.unbalance(samples);
        }
        self.offset(samples);
    }

    fn distorts(&self) -> bool {
        self.imbalance.is_some() || self.phase_noise.is_some()
    }

    fn offset(&self, samples: &mut [Complex32]) {
        let Some(dc) = self.dc else { return };
        samples.iter_mut().for_each(|sample| *sample += dc);
    }

    fn unbalance(&self, samples: &mut [Complex32]) {
        let Some([direct, image]) = self.imbalance else { return };
        samples.iter_mut().for_each(|sample| *sample = *sample * direct + sample.conj() * image);
    }

    /// Mixing up adds the carrier's phase, and mixing down takes it away.
    fn jitter(&self, start: u64, sign: f64, samples: &mut [Complex32]) {
        let Some(noise) = self.phase_noise else { return };
        dispatch!(self.level, _ => noise.turn(start, sign, samples));
    }
}

impl PhaseNoise {
    #[inline(always)]
    fn turn(&self, start: u64, sign: f64, mut samples: &mut [Complex32]) {
        let (mut index, mut skipped) = (start / self.step, (start % self.step) as usize);
        let mut from = sign * self.value(index);
        while !samples.is_empty() {
            let to = sign * self.value(index + 1);
            let slope = (to - from) / self.step as f64;
            let (line, rest) =
                samples.split_at_mut(samples.len().min(self.step as usize - skipped));
            for (n, sample) in line.iter_mut().enumerate() {
                *sample *= quick_phasor(from + slope * f64::from((skipped + n) as i32));
            }
            (samples, index, skipped, from) = (rest, index + 1, 0, to);
        }
    }

    /// A Gaussian value, by the Box-Muller transform.
    fn value(&self, index: u64) -> f64 {
        let mut random = SplitMix64::seed_from_u64(self.seed.wrapping_add(index));
        let radius = (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt();
        self.deviation_turns * radius * f64::from(quick_phasor(random.random()).re)
    }
}

#[cfg(test)]
mod tests;
