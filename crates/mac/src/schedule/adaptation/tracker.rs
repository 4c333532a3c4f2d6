//! The SNR of one link: its mean, how far it fades, and how fast.

use std::collections::VecDeque;

use hoplab_wire::FrameNumber;

/// Three seconds: some twenty fades at walking speed.
const MEMORY_FRAMES: f32 = 600.0;
/// What rounding and the receiver's estimate add to the variance of the reports, in dB².
const REPORT_VARIANCE: f32 = 0.3;
/// A link of which only one report has come is taken to fade by 3 dB.
const FIRST_VARIANCE: f32 = 9.0;
/// The frames in which a link shows how far it fades.
const SETTLING_FRAMES: f32 = 400.0;
/// The longest lag, in frames, over which the change of the SNR is followed.
const LAGS: usize = 24;
const RECENT_SAMPLES: usize = 12;
/// The standard deviations of the SNR between which a link starts to count as fading.
const STEADY_TO_FADING_DB: [f32; 2] = [0.9, 1.4];
/// That of flat Rayleigh fading, and that of Pedestrian B over 10 MHz.
const FLAT_TO_SELECTIVE_DB: [f32; 2] = [5.6, 2.4];
/// In a fade of this depth, even Pedestrian A is as selective as Pedestrian B.
const SELECTIVE_FADE_DB: f32 = 12.0;
/// A slope is taken over so many frames, and counts at most so much.
const SLOPE_FRAMES: usize = 2;
const MAX_SLOPE_WEIGHT: f32 = 1.5;
/// A lag is believed once it has been seen so many times.
const LEAST_CHANGES: f32 = 8.0;

/// What an SNR is expected to be.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SnrForecast {
    pub(super) mean_db: f32,
    /// In dB².
    pub(super) variance: f32,
}

/// How much a channel is like Pedestrian B, and not flat. Each share is from 0 to 1.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Selectivity {
    /// How surely the link fades at all.
    fading: f32,
    /// The share at its mean SNR, if it does.
    usual: f32,
    mean_db: f32,
}

impl Selectivity {
    /// The share while the link has this SNR. A fade takes the strongest path, and leaves the echoes.
    pub(super) fn at(self, snr_db: f32) -> f32 {
        self.fading * ((self.mean_db - snr_db) / SELECTIVE_FADE_DB).clamp(self.usual, 1.0)
    }
}

/// The mean of all its values at first, and later of the recent ones.
#[derive(Clone, Copy, Default)]
struct Average {
    count: f32,
    value: f32,
}

impl Average {
    fn add(&mut self, value: f32, least_weight: f32) {
        self.count += 1.0;
        self.value += (value - self.value) * least_weight.max(1.0 / self.count);
    }
}

#[derive(Clone, Default)]
pub(super) struct SnrTracker {
    /// The last measurements with their frames, the newest first.
    recent: VecDeque<(FrameNumber, f32)>,
    /// The frames for which it has been followed.
    frames: f32,
    mean_db: Average,
    variance: Average,
    /// For each lag from one frame on, the mean square of the SNR's change over it.
    changes: [Average; LAGS],
}

impl SnrTracker {
    /// Takes in a measurement that was made in `frame`, unless a newer one is known.
    pub(super) fn add(&mut self, frame: FrameNumber, snr_db: f32) {
        let gap = self.recent.front().map_or(1, |(last, _)| frame.0 - last.0);
        if gap <= 0 || !snr_db.is_finite() {
            return;
        }
        // However rare the reports are, a mean needs several.
        let weight = (gap as f32 / MEMORY_FRAMES).min(1.0 / 16.0);
        self.frames += gap as f32;
        let before_db = self.mean_db.value;
        self.mean_db.add(snr_db, weight);
        self.variance.add((snr_db - before_db) * (snr_db - self.mean_db.value), weight);
        for &(earlier, earlier_db) in &self.recent {
            if let Some(change) = self.changes.get_mut((frame.0 - earlier.0) as usize - 1) {
                change.add((snr_db - earlier_db).powi(2), weight);
            }
        }
        self.recent.truncate(RECENT_SAMPLES - 1);
        self.recent.push_front((frame, snr_db));
    }

    pub(super) fn latest_db(&self) -> Option<f32> {
        self.recent.front().map(|&(_, snr_db)| snr_db)
    }

    /// The variance of the reports. A link that moves at all has shown only a part of its fading at first.
    fn settled_variance(&self) -> f32 {
        let moves = (self.variance.value / REPORT_VARIANCE - 1.0).clamp(0.0, 1.0);
        let unseen = (1.0 - self.frames / SETTLING_FRAMES).max(0.0);
        self.variance.value.max(moves * unseen * FIRST_VARIANCE)
    }

    /// The SNR at a time of which the last report says nothing.
    pub(super) fn usual(&self) -> SnrForecast {
        let doubt = FIRST_VARIANCE / self.mean_db.count.powi(2);
        let variance = (self.settled_variance() - REPORT_VARIANCE).max(0.0) + doubt;
        SnrForecast { mean_db: self.mean_db.value, variance }
    }

    /// No report says how selective the channel is. But a link that fades less deeply than a flat one
    /// has been averaged over frequency. One that is steady gives no sign.
    pub(super) fn selectivity(&self) -> Selectivity {
        let share = |variance: f32, [none, all]: [f32; 2]| {
            ((variance.sqrt() - none) / (all - none)).clamp(0.0, 1.0)
        };
        // A link that has stepped from one steady level to another has a variance too.
        let (variance, fast) = (self.settled_variance(), 1.0 - self.correlation(RECENT_SAMPLES));
        let fading = if self.frames < SETTLING_FRAMES { variance } else { variance * fast };
        Selectivity {
            fading: share(fading, STEADY_TO_FADING_DB),
            usual: share(variance, FLAT_TO_SELECTIVE_DB),
            mean_db: self.mean_db.value,
        }
    }

    /// The SNR in a frame to come: the last report, drawn towards the mean as it ages. Where a report
    /// came just before that, it also goes on in the way that the two show.
    pub(super) fn forecast(&self, frame: FrameNumber) -> SnrForecast {
        let usual @ SnrForecast { mean_db, variance } = self.usual();
        let Some(&(measured, latest_db)) = self.recent.front() else { return usual };
        // This is the linear estimate with the least error, in units of the variance.
        let age = (frame.0 - measured.0).max(1) as usize;
        let (latest, own) = (self.correlation(age), 1.0 + REPORT_VARIANCE / variance);
        let (mut change_db, mut explained) =
            (latest / own * (latest_db - mean_db), latest * latest / own);
        let earlier = self
            .recent
            .iter()
            .take(SLOPE_FRAMES + 1)
            .find(|(at, _)| measured.0 - at.0 == SLOPE_FRAMES as i64);
        if let Some(&(_, earlier_db)) = earlier.filter(|_| age + SLOPE_FRAMES <= RECENT_SAMPLES) {
            let between = self.correlation(SLOPE_FRAMES);
            // Only what the earlier report has beyond the latest is news.
            let news_db = earlier_db - mean_db - between / own * (latest_db - mean_db);
            let covariance = self.correlation(age + SLOPE_FRAMES) - between / own * latest;
            let weight =
                (covariance / (own - between * between / own)).clamp(-MAX_SLOPE_WEIGHT, 0.0);
            (change_db, explained) =
                (change_db + weight * news_db, explained + weight * covariance);
        }
        let unexplained = (1.0 - explained).max((1.0 - latest) / 2.0);
        SnrForecast { mean_db: mean_db + change_db, variance: variance * unexplained }
    }

    /// How alike two SNRs are that lie so many frames apart, from 0 to 1.
    pub(super) fn correlation(&self, lag: usize) -> f32 {
        let known = (1..).zip(&self.changes).filter(|(_, change)| change.count >= LEAST_CHANGES);
        let mut below = (0, 0.0);
        let mut change = None;
        for (at, Average { value, .. }) in known {
            // Fades come back after a while, but too loosely to be counted on.
            let value = (value - 2.0 * REPORT_VARIANCE).max(below.1);
            if at >= lag {
                let share = (lag - below.0) as f32 / (at - below.0) as f32;
                change = Some(below.1 + share * (value - below.1));
                break;
            }
            below = (at, value);
        }
        let beyond = || (below.0 > 0).then(|| below.1 * lag as f32 / below.0 as f32);
        let change = change.or_else(beyond).unwrap_or(f32::INFINITY);
        (1.0 - change / (2.0 * self.usual().variance)).max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fed(period: usize, snr_db: impl Fn(f32) -> f32) -> SnrTracker {
        let mut tracker = SnrTracker::default();
        for frame in (0..=2000).step_by(period) {
            tracker.add(FrameNumber(frame), snr_db(frame as f32));
        }
        tracker
    }

    #[test]
    fn a_swinging_link_has_the_variance_and_correlation_of_a_cosine() {
        let turn = std::f32::consts::TAU / 50.0;
        for period in [1, 4] {
            let tracker = fed(period, |frame| 15.0 + 6.0 * (turn * frame).cos());
            let usual = tracker.usual();
            assert!((usual.mean_db - 15.0).abs() < 0.2 && (usual.variance - 18.0).abs() < 0.7);
            for lag in [4, 8] {
                assert!((tracker.correlation(lag) - (turn * lag as f32).cos()).abs() < 0.04);
            }
            // The last report was at a peak.
            let [soon, late] = [2002, 2020].map(|frame| tracker.forecast(FrameNumber(frame)));
            assert!(soon.mean_db > 20.0 && soon.variance < 4.0, "{soon:?}");
            assert_eq!((late.mean_db, late.variance), (usual.mean_db, usual.variance));
        }
    }

    #[test]
    fn a_link_on_its_way_down_is_expected_to_fall_further() {
        let snr_db = |frame: f32| 15.0 - 6.0 * (std::f32::consts::TAU / 50.0 * frame).sin();
        let forecast = fed(1, snr_db).forecast(FrameNumber(2003));
        assert!((forecast.mean_db - snr_db(2003.0)).abs() < 1.1, "{forecast:?}");
    }

    #[test]
    fn rounding_is_not_taken_for_fading() {
        let forecast = fed(1, |frame| 10.0 + frame % 2.0).forecast(FrameNumber(2003));
        assert!((forecast.mean_db - 10.5).abs() < 0.01 && forecast.variance < 0.01);
    }
}
