//! What a receiver needs if its links change: the time of frame 0, and a gain that gives way.

use std::sync::mpsc;
use std::time::Instant;

use hoplab_channel::Oscillator;

use super::air::FULL_RMS;
use super::directory::find_live_ring;
use super::neighbour::Neighbour;
use super::ring::Ring;
use super::{Air, POLL};
use crate::{Controls, Error};

/// Tells a receiver that is running to hear a neighbour louder or softer than their link says.
#[derive(Clone)]
pub struct LinkOffsets(mpsc::Sender<(usize, f64)>);

impl Controls for LinkOffsets {
    fn offset_link(&self, sender: usize, offset_db: f64) -> Result<(), String> {
        self.0.send((sender, offset_db)).map_err(|_| "its receiver has stopped".into())
    }
}

pub(super) struct ChangingLinks {
    /// Whether no link has a course, and none has been given an offset.
    are_steady: bool,
    offsets: mpsc::Receiver<(usize, f64)>,
    /// The MR-BS, if the time of frame 0 follows from when its ring appears.
    awaited: Option<usize>,
    base_ring: Option<Ring>,
    next_search: Instant,
    /// The true time of frame 0. Until it is known, the links stay as they are at that time.
    epoch_s: f64,
    noise_power: f32,
}

impl ChangingLinks {
    pub(super) fn new(air: &Air, station: usize, oscillator: Oscillator) -> (Self, LinkOffsets) {
        let are_steady =
            air.links.iter().all(|it| !it.between.contains(&station) || it.course.is_steady());
        let (sender, offsets) = mpsc::channel();
        let base = air.stations.iter().position(|it| it.parent.is_none()).unwrap_or(station);
        let base_start_s = match air.realtime {
            false => air.unpaced_start_s(base),
            true if base == station => oscillator.start_s,
            true => f64::INFINITY,
        };
        let links = Self {
            are_steady,
            offsets,
            awaited: base_start_s.is_infinite().then_some(base),
            base_ring: None,
            next_search: Instant::now(),
            epoch_s: air.epoch_s(base_start_s),
            noise_power: air.noise_power(station) as f32,
        };
        (links, LinkOffsets(sender))
    }

    /// Gives the neighbours the offsets that have come.
    pub(super) fn take_offsets(&mut self, neighbours: &mut [Neighbour]) {
        for (sender, offset_db) in self.offsets.try_iter() {
            let own = neighbours.iter_mut().filter(|neighbour| neighbour.station == sender);
            own.for_each(|neighbour| neighbour.amplitude = 10f32.powf(offset_db as f32 / 20.0));
            self.are_steady = false;
        }
    }

    /// Brings the links to the block at `start`. It gives the power gain, of at most one, at which
    /// the noise and all neighbours at once are no more than a full signal.
    pub(super) fn update(
        &mut self,
        air: &Air,
        neighbours: &mut [Neighbour],
        start: u64,
    ) -> Result<f32, Error> {
        if self.are_steady {
            return Ok(1.0);
        }
        self.search(air)?;
        let (full_power, mut power) = ((FULL_RMS * FULL_RMS) as f32, self.noise_power);
        for (amplitude, link) in
            neighbours.iter_mut().filter_map(|it| Some((it.amplitude, it.link()?)))
        {
            link.set_epoch(self.epoch_s);
            power += full_power * link.power(start) * amplitude * amplitude;
        }
        Ok((full_power / power).min(1.0))
    }

    /// An MR-BS that starts again counts its frames anew, and so the links start again too.
    fn search(&mut self, air: &Air) -> Result<(), Error> {
        let Some(base) = self.awaited.filter(|_| Instant::now() >= self.next_search) else {
            return Ok(());
        };
        self.next_search = Instant::now() + POLL;
        if !self.base_ring.as_ref().is_some_and(Ring::owner_lives) {
            self.base_ring = find_live_ring(air, base)?;
        }
        if let Some(ring) = &self.base_ring {
            self.epoch_s = air.epoch_s(ring.oscillator().start_s);
        }
        Ok(())
    }
}
