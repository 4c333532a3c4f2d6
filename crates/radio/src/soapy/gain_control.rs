//! Automatic receive gain that suits TDD.
//!
//! A radio's own would pump with every burst. This one ignores the station's own bursts, turns down
//! at once, and turns up only when the converter's steps would show and nothing loud has come for
//! a long while. A change spoils the zone that it falls in, so changes are few and large.
//!
//! # The rule
//!
//! | when | the gain |
//! | --- | --- |
//! | a zone is above -11 dBFS | falls within 25 ms, to put it at -16 dBFS |
//! | noise is below -56 dBFS, and nothing was lately above -22 | rises by 6 to 12 dB, at most ten times a second |
//!
//! A loud station that falls silent is forgotten at 0.5 dB a second.

use std::ops::RangeInclusive;

use num_complex::Complex32;

/// Levels are measured over so many samples, which fit into the gap between two zones.
pub(super) const CHUNK: usize = 256;

/// Longer than the longest frame.
const INTERVAL_S: f64 = 0.025;

/// Where the loudest zone is put, and above which the peaks of OFDMA begin to clip.
const TARGET_DBFS: f64 = -16.0;
const CEILING_DBFS: f64 = -11.0;

/// A level above this is mostly clipped, and so stands for a louder one.
const SATURATED_DBFS: f64 = -3.0;
const SATURATED_EXTRA_DB: f64 = 6.0;

/// Noise at this level is 24 dB above the steps of a 12-bit converter, so more gain buys nothing.
const AMPLE_NOISE_DBFS: f64 = -50.0;

const RISE_DB: RangeInclusive<f64> = 6.0..=12.0;
const INTERVALS_BEFORE_RISE: u32 = 4;

/// How fast a loud station that has fallen silent is forgotten.
const FORGETTING_DB_PER_S: f64 = 0.5;

pub(super) struct GainControl {
    gain_db: f64,
    range_db: RangeInclusive<f64>,
    interval_chunks: usize,
    /// Of the interval so far: its chunks, and the least and the greatest of their powers.
    chunks: usize,
    quietest: f32,
    loudest: f32,
    intervals_since_change: u32,
    /// The loudest that is remembered, as it would be at the present gain.
    remembered_dbfs: f64,
}

impl GainControl {
    pub(super) fn new(gain_db: f64, range_db: RangeInclusive<f64>, sample_rate: f64) -> Self {
        Self {
            gain_db,
            range_db,
            interval_chunks: (INTERVAL_S * sample_rate / CHUNK as f64).ceil() as usize,
            chunks: 0,
            quietest: f32::INFINITY,
            loudest: 0.0,
            intervals_since_change: 0,
            remembered_dbfs: f64::NEG_INFINITY,
        }
    }

    /// Takes a chunk that was received at the present gain. Returns a new gain, if one is due.
    pub(super) fn observe(&mut self, chunk: &[Complex32; CHUNK]) -> Option<f64> {
        const STRIDE: usize = 4;
        let energy: f32 = chunk.iter().step_by(STRIDE).map(Complex32::norm_sqr).sum();
        let power = energy / (CHUNK / STRIDE) as f32;
        (self.quietest, self.loudest) = (self.quietest.min(power), self.loudest.max(power));
        self.chunks += 1;
        if self.chunks < self.interval_chunks {
            return None;
        }
        let wanted_db = (self.gain_db + self.wanted_change_db()).round();
        (self.chunks, self.quietest, self.loudest) = (0, f32::INFINITY, 0.0);
        let change_db =
            wanted_db.min(*self.range_db.end()).max(*self.range_db.start()) - self.gain_db;
        (change_db.abs() >= 1.0).then(|| {
            self.gain_db += change_db;
            self.remembered_dbfs += change_db;
            self.intervals_since_change = 0;
            self.gain_db
        })
    }

    fn wanted_change_db(&mut self) -> f64 {
        let [quietest, loudest] =
            [self.quietest, self.loudest].map(|power| super::calibrate::level_dbfs(power.into()));
        self.remembered_dbfs = loudest.max(self.remembered_dbfs - FORGETTING_DB_PER_S * INTERVAL_S);
        self.intervals_since_change = self.intervals_since_change.saturating_add(1);
        let room_db = (TARGET_DBFS - self.remembered_dbfs).min(AMPLE_NOISE_DBFS - quietest);
        if loudest > SATURATED_DBFS {
            TARGET_DBFS - loudest - SATURATED_EXTRA_DB
        } else if loudest > CEILING_DBFS {
            TARGET_DBFS - loudest
        } else if room_db >= *RISE_DB.start()
            && self.intervals_since_change >= INTERVALS_BEFORE_RISE
        {
            room_db.min(*RISE_DB.end())
        } else {
            0.0
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: f64 = 1e6;

    /// The changes of gain in 20 s, and their times. Levels are at a gain of 0 dB, and a burst of
    /// 2 ms comes in each `period_s`.
    fn changes(first_db: f64, burst_dbfs: f64, noise_dbfs: f64, period_s: f64) -> Vec<(f64, f64)> {
        let (mut control, mut gain_db) = (GainControl::new(first_db, 0.0..=76.0, RATE), first_db);
        let times = (0..20 * RATE as usize).step_by(CHUNK).map(|count| count as f64 / RATE);
        let change_at = |time_s: f64| {
            let level_dbfs =
                gain_db + if time_s % period_s < 0.002 { burst_dbfs } else { noise_dbfs };
            let amplitude = 10f32.powf(level_dbfs.min(0.0) as f32 / 20.0);
            gain_db = control.observe(&[amplitude.into(); CHUNK])?;
            Some((time_s, gain_db))
        };
        times.filter_map(change_at).collect()
    }

    #[test]
    fn it_settles_within_a_second_from_either_side_and_then_stays() {
        for first_db in [0.0, 76.0] {
            let (time_s, gain_db) = *changes(first_db, -50.0, -100.0, 0.005).last().unwrap();
            assert!(time_s < 1.0 && (28.0..=39.0).contains(&gain_db), "{gain_db} at {time_s}");
        }
    }

    #[test]
    fn it_does_not_rise_between_rare_bursts() {
        assert_eq!(changes(34.0, -50.0, -120.0, 5.0), []);
    }

    #[test]
    fn noise_alone_is_raised_only_until_it_is_ample() {
        let (_, gain_db) = *changes(0.0, -100.0, -100.0, 1.0).last().unwrap();
        assert!((44.0..=50.0).contains(&gain_db), "{gain_db}");
    }
}
