//! Three clocks: the station's count, the radio's timestamps and the host's time.
//!
//! Timestamps are only ever compared with a recent one. Drivers convert them with rates that are
//! some parts in a billion off, which would add up to whole samples within a minute.

use std::time::Instant;

/// A jump forward that exceeds the time gone by this much is a clock that was set, not a loss.
const STEP_S: f64 = 10.0;

/// The radio's clock may be this much slower than the host's.
const DRIFT: f64 = 200e-6;

/// A received sample with a timestamp.
#[derive(Clone, Copy, Debug)]
pub(super) struct Anchor {
    count: i64,
    time_ns: i64,
    sample_ns: f64,
}

impl Anchor {
    pub(super) fn time_ns(self, count: i64) -> i64 {
        let offset_ns = count.saturating_sub(self.count) as f64 * self.sample_ns;
        self.time_ns.saturating_add(offset_ns.round() as i64)
    }

    fn count(self, time_ns: i64) -> i64 {
        let offset = time_ns.saturating_sub(self.time_ns) as f64 / self.sample_ns;
        self.count.saturating_add(offset.round() as i64)
    }
}

pub(super) struct Timeline {
    sample_rate: f64,
    /// Samples in one of the host's seconds; 0 in lockstep.
    host_rate: f64,
    /// The count after the last packet. It is negative while the radio settles.
    next: i64,
    anchor: Option<Anchor>,
    /// A count that the radio had surely reached at that instant, however far reading lags.
    reached: Option<(f64, Instant)>,
}

impl Timeline {
    pub(super) fn new(sample_rate: f64, speed: f64, first: i64) -> Self {
        let host_rate = sample_rate * speed;
        Self { sample_rate, host_rate, next: first, anchor: None, reached: None }
    }

    pub(super) fn anchor(&self) -> Option<Anchor> {
        self.anchor
    }

    /// The least that the radio's own count can be by now.
    pub(super) fn radio_count(&self, now: Instant) -> f64 {
        self.reached.map_or(self.next as f64, |(count, then)| {
            count + now.duration_since(then).as_secs_f64() * self.host_rate * (1.0 - DRIFT)
        })
    }

    /// Notes a loss that no timestamp will measure.
    pub(super) fn skip(&mut self, samples: usize) {
        if self.next > 0 {
            self.next += samples as i64;
        }
    }

    /// Returns the count of a packet's first sample.
    pub(super) fn place(&mut self, time_ns: Option<i64>, len: usize, now: Instant) -> i64 {
        // The bindings repeat the last timestamp when the driver gives none.
        let is_new = |&time_ns: &i64| self.anchor.is_none_or(|anchor| anchor.time_ns != time_ns);
        if let Some(time_ns) = time_ns.filter(is_new) {
            let claimed = self.anchor.map_or(self.next, |anchor| anchor.count(time_ns));
            let latest = (self.radio_count(now) + STEP_S * self.sample_rate) as i64;
            if self.next > 0 && (self.next..=latest).contains(&claimed) {
                self.next = claimed;
            } else if claimed != self.next {
                if self.next > 0 {
                    let step = claimed.saturating_sub(self.next);
                    tracing::warn!("the radio's clock stepped by {step} samples");
                }
                // Samples may have gone missing too, and then the count lags the host for good.
                self.reached = None;
            }
            let sample_ns = 1e9 / self.sample_rate;
            self.anchor = Some(Anchor { count: self.next, time_ns, sample_ns });
        }
        let start = self.next;
        self.next += len as i64;
        self.reached = Some((self.radio_count(now).max(self.next as f64), now));
        start
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    const RATE: f64 = 11.2e6;

    fn stamp(tick: i64) -> Option<i64> {
        Some((tick as f64 * 1e9 / (RATE + 0.04)).round() as i64)
    }

    #[test]
    fn an_hour_on_a_slightly_wrong_rate_slips_no_sample() {
        let (mut timeline, now) = (Timeline::new(RATE, 1.0, 0), Instant::now());
        for count in (0..3600 * RATE as i64).step_by(20_401) {
            assert_eq!(timeline.place(stamp(777 + count), 20_401, now), count);
            let burst = timeline.anchor().unwrap().time_ns(count + 100_000);
            assert!((burst - stamp(777 + count + 100_000).unwrap()).abs() <= 2);
        }
    }

    #[test]
    fn a_loss_is_a_gap_but_a_clock_that_was_set_is_not() {
        let (mut timeline, now) = (Timeline::new(RATE, 1.0, 0), Instant::now());
        let hour = 3600 * RATE as i64;
        let packets = [(500, 0), (500, 100), (701, 201), (20, 301), (hour, 401), (hour + 100, 501)];
        for (tick, count) in packets {
            assert_eq!(timeline.place(stamp(tick), 100, now), count);
        }
        let (later, loss) = (now + Duration::from_secs(20), 20 * RATE as i64);
        assert!((timeline.place(stamp(hour + 200 + loss), 100, later) - (601 + loss)).abs() <= 1);
    }

    #[test]
    fn old_samples_do_not_turn_the_radio_back() {
        let (mut timeline, now) = (Timeline::new(RATE, 1.0, 0), Instant::now());
        timeline.place(stamp(0), 1020, now);
        let later = now + Duration::from_millis(200);
        timeline.place(stamp(1020), 1020, later);
        assert!((0.199..0.201).contains(&(timeline.radio_count(later) / RATE)));
    }

    #[test]
    fn a_slow_radio_is_not_overtaken() {
        let (mut timeline, began) = (Timeline::new(RATE, 1.0, 0), Instant::now());
        for count in (0..60 * RATE as i64).step_by(2040) {
            let end = (count + 2040) as f64;
            let now = began + Duration::from_secs_f64(end / RATE * (1.0 + 100e-6));
            timeline.place(stamp(count), 2040, now);
            assert_eq!(timeline.radio_count(now), end);
        }
    }
}
