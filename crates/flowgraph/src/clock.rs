//! `phy.clock_divider`: the same waveform on a slower clock.
//!
//! The MAC and the modems count ticks and samples, and know nothing of it. All that is given or told
//! in seconds or hertz is converted here.

use std::borrow::Cow;

use hoplab_mac::{Event, Kind};
use hoplab_wire::{FRAME_TICKS, TICKS_PER_SECOND};

/// How many times slower than the standard's the stations' clocks run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClockDivider(u32);

impl ClockDivider {
    /// The standard's own clock.
    pub const NONE: Self = Self(1);

    pub(crate) const ALL: [Self; 3] = [Self::NONE, Self(2), Self(4)];

    /// 1, 2 or 4.
    pub fn factor(self) -> u32 {
        self.0
    }

    /// Ticks in a true second.
    pub fn ticks_per_second(self) -> u32 {
        TICKS_PER_SECOND / self.0
    }

    /// How long some frames truly last.
    pub fn seconds(self, frames: f64) -> f64 {
        frames * f64::from(FRAME_TICKS) / f64::from(self.ticks_per_second())
    }

    /// The true value of a frequency that the MAC or a modem gives.
    pub fn true_hz(self, nominal_hz: f64) -> f64 {
        nominal_hz / f64::from(self.0)
    }

    /// An event of the MAC, with its true time and frequencies.
    #[inline]
    pub fn true_event(self, event: &Event) -> Cow<'_, Event> {
        if self == Self::NONE {
            Cow::Borrowed(event)
        } else {
            Cow::Owned(self.slowed(event.clone()))
        }
    }

    fn slowed(self, mut event: Event) -> Event {
        event.times_us().for_each(|time_us| *time_us = self.true_us(*time_us));
        if let Kind::Lock { cfo_hz, .. } | Kind::Correct { cfo_hz, .. } = &mut event.kind {
            *cfo_hz = self.true_hz((*cfo_hz).into()).round() as i32;
        }
        event
    }

    /// The true value of a time that the MAC gives.
    pub fn true_us(self, nominal_us: i64) -> i64 {
        nominal_us * i64::from(self.0)
    }

    /// So many true milliseconds, as the MAC counts time.
    pub(crate) fn nominal_us(self, milliseconds: f64) -> u32 {
        (1e3 * milliseconds / f64::from(self.0)).round() as u32
    }

    /// The least ticks that last so many true microseconds.
    pub(crate) fn ticks(self, microseconds: u32) -> u32 {
        (u64::from(microseconds) * u64::from(self.ticks_per_second())).div_ceil(1_000_000) as u32
    }
}
