//! How strong each of a mobile's possible servers is, and when another has become the better one.

use hoplab_wire::{FrameNumber, HandoverTrigger};

use crate::config::FRAME_US;

/// A level is the mean in dB over about a second, which at walking speed holds some tens of fades.
const MEMORY_FRAMES: f32 = 200.0;
/// What a server counts as while it is not heard.
pub(crate) const UNHEARD_DB: f32 = -15.0;

#[derive(Clone)]
struct Level<K> {
    key: K,
    mean_db: f32,
    measured_in: FrameNumber,
    /// The frames that the mean covers.
    frames: f32,
    /// The frame since which it has been ahead of the server by the hysteresis.
    ahead_since: Option<FrameNumber>,
}

/// The levels of some servers, each of which a `K` names.
#[derive(Clone)]
pub(crate) struct Levels<K>(Vec<Level<K>>);

impl<K> Default for Levels<K> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<K: Copy + PartialEq> Levels<K> {
    /// Takes in a measurement, which stands for the time since the last.
    pub(crate) fn add(&mut self, key: K, snr_db: f32, now: FrameNumber) {
        let Some(level) = self.0.iter_mut().find(|level| level.key == key) else {
            return self.0.push(Level {
                key,
                mean_db: snr_db,
                measured_in: now,
                frames: 1.0,
                ahead_since: None,
            });
        };
        let elapsed = ((now.0 - level.measured_in.0) as f32).clamp(1.0, MEMORY_FRAMES);
        (level.frames, level.measured_in) = ((level.frames + elapsed).min(MEMORY_FRAMES), now);
        level.mean_db += (snr_db - level.mean_db) * elapsed / level.frames;
    }

    pub(crate) fn mean_db(&self, key: K) -> Option<f32> {
        self.0.iter().find(|level| level.key == key).map(|level| level.mean_db)
    }

    /// Each server with its level, the strongest first.
    pub(crate) fn ranked(&self) -> Vec<(K, f32)> {
        let mut ranked: Vec<_> = self.0.iter().map(|level| (level.key, level.mean_db)).collect();
        ranked.sort_by(|(_, a), (_, b)| b.total_cmp(a));
        ranked
    }

    /// The strongest of those that are `wanted` and have been ahead of the `server` for long enough.
    pub(crate) fn better_than(
        &mut self,
        server: K,
        trigger: HandoverTrigger,
        now: FrameNumber,
        wanted: impl Fn(K) -> bool,
    ) -> Option<K> {
        let own = self.0.iter().find(|level| level.key == server)?;
        let (own_db, own_frames) = (own.mean_db, own.frames);
        for level in &mut self.0 {
            // A young mean scatters more, and so needs a wider margin to be as sure.
            let doubt = (MEMORY_FRAMES / level.frames.min(own_frames)).sqrt();
            let is_ahead = level.mean_db > own_db + doubt * f32::from(trigger.hysteresis_db);
            level.ahead_since = is_ahead.then(|| level.ahead_since.unwrap_or(now));
        }
        let waited = now - (1000 * u32::from(trigger.time_to_trigger_ms)).div_ceil(FRAME_US);
        let ahead = self
            .0
            .iter()
            .filter(|it| it.ahead_since.is_some_and(|since| since <= waited) && wanted(it.key));
        ahead.max_by(|a, b| a.mean_db.total_cmp(&b.mean_db)).map(|level| level.key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TRIGGER: HandoverTrigger = HandoverTrigger { hysteresis_db: 5, time_to_trigger_ms: 100 };

    /// The first frame in which a neighbour is found better than a server at 10 dB.
    fn trigger_frame(trigger: HandoverTrigger, neighbour_db: impl Fn(i64) -> f32) -> Option<i64> {
        let mut levels = Levels::default();
        (0..4000).find(|&frame| {
            levels.add('s', 10.0, FrameNumber(frame));
            levels.add('n', neighbour_db(frame), FrameNumber(frame));
            levels.better_than('s', trigger, FrameNumber(frame), |_| true).is_some()
        })
    }

    #[test]
    fn a_step_triggers_when_its_mean_has_passed_the_margin_and_the_time_is_over() {
        let step = |frame| if frame < 1000 { 10.0 } else { 20.0 };
        // Half of the step takes ln 2 of the memory, which is 139 frames.
        assert_eq!(trigger_frame(TRIGGER, step), Some(1000 + 138 + 20));
        assert_eq!(
            trigger_frame(HandoverTrigger { time_to_trigger_ms: 0, ..TRIGGER }, step),
            Some(1000 + 138)
        );
    }

    #[test]
    fn neither_a_small_lead_nor_a_lucky_start_triggers() {
        assert_eq!(trigger_frame(TRIGGER, |_| 14.9), None);
        assert_eq!(trigger_frame(TRIGGER, |frame| if frame < 30 { 20.0 } else { 10.0 }), None);
    }
}
