//! Pictures of a receiver's zones that are taken only when somebody asks, for the live page.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::{Receiver, Sender, bounded};
use hoplab_phy::{Samples, Scope};
use hoplab_wire::{Duty, FrameNumber};

use super::View;
use super::views::{POINTS, Spectrum};

/// A picture is taken with the points that have come after so many frames.
const FRAMES: u32 = 60;
/// The zones whose spectra are averaged.
const ZONES: u32 = 2;
/// More than a station has zones. Pictures that nobody collects are dropped.
const WAITING: usize = 16;

/// The asking end, for any thread.
pub(crate) struct ViewRequests {
    is_asked: Arc<AtomicBool>,
    taken: Sender<View>,
    views: Receiver<View>,
}

impl Default for ViewRequests {
    fn default() -> Self {
        let (taken, views) = bounded(WAITING);
        Self { is_asked: Arc::default(), taken, views }
    }
}

impl ViewRequests {
    pub(crate) fn ask(&self) {
        self.is_asked.store(true, Ordering::Relaxed);
    }

    pub(crate) fn poll(&self) -> impl Iterator<Item = View> {
        self.views.try_iter()
    }

    /// The listener's end, for a station with so many duties.
    pub(crate) fn glimpses(&self, duties: usize) -> Glimpses {
        let zones = (0..duties).map(|_| Glimpse::Unwanted).collect();
        Glimpses { is_asked: self.is_asked.clone(), taken: self.taken.clone(), zones }
    }
}

pub(crate) struct Glimpses {
    is_asked: Arc<AtomicBool>,
    taken: Sender<View>,
    /// By duty.
    zones: Vec<Glimpse>,
}

enum Glimpse {
    Unwanted,
    Wanted,
    Gathering { since: FrameNumber, points: usize, spectrum: Spectrum },
}

impl Glimpses {
    /// Follows each zone that has been received.
    pub(crate) fn look(
        &mut self,
        scope: &mut Scope,
        samples: Samples,
        frame: FrameNumber,
        (index, duty): (usize, &Duty),
    ) {
        if self.is_asked.swap(false, Ordering::Relaxed) {
            let idle = self.zones.iter_mut().filter(|zone| matches!(zone, Glimpse::Unwanted));
            idle.for_each(|zone| *zone = Glimpse::Wanted);
        }
        match &mut self.zones[index] {
            Glimpse::Unwanted => {}
            zone @ Glimpse::Wanted => {
                scope.arm(POINTS);
                *zone =
                    Glimpse::Gathering { since: frame, points: 0, spectrum: Spectrum::default() };
            }
            Glimpse::Gathering { since, points, spectrum } => {
                let count = scope.points().map_or(0, |(_, points)| points.len());
                let is_over = count == POINTS || !(*since..*since + FRAMES).contains(&frame);
                // A zone with a burst in it shows more than an empty one.
                if count != *points && spectrum.zones() < ZONES || is_over && spectrum.zones() == 0
                {
                    spectrum.add(samples);
                }
                *points = count;
                if is_over {
                    let _ = self.taken.try_send(View::of(duty, *since, scope, spectrum));
                    self.zones[index] = Glimpse::Unwanted;
                }
            }
        }
    }

    /// A station that is searching has only a spectrum to show.
    pub(crate) fn look_unlocked(&mut self, samples: Samples, duty: &Duty) {
        if self.is_asked.swap(false, Ordering::Relaxed) {
            let mut spectrum = Spectrum::default();
            spectrum.add(samples);
            let _ =
                self.taken.try_send(View::of(duty, FrameNumber(0), &Scope::default(), &spectrum));
        }
    }
}
