//! Follows the parent across samples that were lost without notice, as in many recordings.
//!
//! After a MAP is missed, the samples are kept. If the next two are missed as well, the parent is
//! looked for anywhere in them. The station goes on with its plans meanwhile, so a fade costs it
//! nothing, and it stays in the network.

use hoplab_phy::{DownlinkReceiver, NoFaults, SlipSearch, Tracker};
use hoplab_wire::{DownlinkPlan, Duty, FRAME_TICKS, FrameNumber, Map};

use crate::listener::span;
use crate::window::Window;

/// The frames whose samples a search needs, before the one in which it is made.
const KEPT_FRAMES: u32 = 2;
/// A parent that is further ahead than five minutes, or further behind than this, has been restarted.
const FRAMES_AHEAD: std::ops::RangeInclusive<i64> = -2..=60_000;

/// Searches after 3, 6, 12 and so on missed MAPs in a row.
fn is_due(frames_missed: u32) -> bool {
    frames_missed.is_multiple_of(KEPT_FRAMES + 1)
        && (frames_missed / (KEPT_FRAMES + 1)).is_power_of_two()
}

pub(crate) struct Slips {
    search: SlipSearch,
    /// One of its own, so that a search teaches the station's receiver nothing.
    receiver: DownlinkReceiver,
    /// The first frame whose samples are kept.
    kept: Option<FrameNumber>,
    /// Whether a MAP has come in time with another frame's number.
    pub(crate) is_misnumbered: bool,
}

impl Slips {
    pub(crate) fn new(duty: &Duty) -> Self {
        let (search, receiver) = (SlipSearch::new(&duty.cell), DownlinkReceiver::new(&duty.cell));
        Self { search, receiver, kept: None, is_misnumbered: false }
    }

    /// Follows the parent's zone of each frame. If it moves the tracker, it gives the samples that were lost.
    pub(crate) fn follow(
        &mut self,
        window: &mut Window,
        tracker: &mut Tracker,
        (frame, duty): (FrameNumber, &Duty),
        frames_missed: u32,
    ) -> Option<i64> {
        let first = self.kept.take_if(|first| frames_missed == 0 || frame >= *first + KEPT_FRAMES);
        let lost = first
            .filter(|_| frames_missed > 0)
            .and_then(|first| self.retime(window, tracker, first, duty));
        if lost.is_none() && frames_missed > 0 && is_due(frames_missed + KEPT_FRAMES) {
            self.kept = Some(frame);
        }
        self.is_misnumbered &= self.kept.is_some();
        window.keep_from(self.kept.map(|first| span(&tracker.clock(), first, duty).start));
        lost
    }

    fn retime(
        &mut self,
        window: &Window,
        tracker: &mut Tracker,
        frame: FrameNumber,
        duty: &Duty,
    ) -> Option<i64> {
        let (fft, samples) = (duty.cell.fft, window.held());
        let delay = self.search.find(samples, &tracker.clock(), frame)?;
        // The tracker follows so small a step by itself.
        let (frame_samples, least) =
            (fft.samples(FRAME_TICKS) as f64, fft.cyclic_prefix() as f64 / 4.0);
        if !self.is_misnumbered && !(least..frame_samples - least).contains(&delay) {
            return None;
        }
        let mut moved = tracker.clone();
        moved.delay(delay);
        let (measured, report) = self.receiver.receive(
            samples,
            &moved.clock(),
            frame,
            &DownlinkPlan::default(),
            &mut NoFaults,
        );
        let number = Map::parse(&report.map?.bytes).ok()?.0.whole_frame();
        moved.delay(measured.delay.unwrap_or(0.0));
        moved.renumber(frame, number);
        let lost = tracker.clock().time(frame, 0) - moved.clock().time(frame, 0);
        FRAMES_AHEAD.contains(&(number.0 - frame.0)).then(|| {
            *tracker = moved;
            lost.round() as i64
        })
    }
}
