//! Another station as one receiver sees it.

use std::time::{Duration, Instant};

use hoplab_channel::{Link, Oscillator, Path};
use num_complex::Complex32;

use super::directory::find_live_ring;
use super::ring::{Content, Ring, State};
use super::{Air, POLL};
use crate::Error;

/// Whether a station's part in a block is known yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    Known,
    Pending,
    /// The stream ends before this block.
    EndOfRun,
    Dead,
}

/// A station that the receiver hears, or whose end of the run it obeys.
pub(super) struct Neighbour {
    pub(super) station: usize,
    is_parent: bool,
    path: Path,
    /// What the user's offset makes of the link's gain.
    pub(super) amplitude: f32,
    receiver: usize,
    oscillator: Oscillator,
    contact: Option<Contact>,
    /// In real time: it missed a block, and is not waited for until it has caught up.
    pub(super) lagging: bool,
    next_search: Instant,
    source: Vec<Complex32>,
}

/// One incarnation of the neighbour.
struct Contact {
    ring: Ring,
    link: Link,
    lock_released: bool,
}

impl Neighbour {
    /// Returns `None` if `station` means nothing to `receiver`.
    pub(super) fn new(
        air: &Air,
        station: usize,
        receiver: usize,
        oscillator: Oscillator,
    ) -> Option<Self> {
        let is_parent = air.stations[receiver].parent == Some(station);
        let unheard = Path { sample_rate: air.sample_rate, frequency_hz: 0.0, gain: 0.0 };
        Some(Self {
            station,
            is_parent,
            path: air.path(station, receiver).or(is_parent.then_some(unheard))?,
            amplitude: 1.0,
            receiver,
            oscillator,
            contact: None,
            lagging: false,
            next_search: Instant::now(),
            source: Vec::new(),
        })
    }

    pub(super) fn attach(&mut self, air: &Air, ring: Ring) {
        ring.populate();
        let plain = Link::new(ring.oscillator(), self.path, self.oscillator);
        let link = air.roughen(plain, self.station, self.receiver);
        self.contact = Some(Contact { ring, link, lock_released: false });
    }

    /// The link from the incarnation that is heard, if one is.
    pub(super) fn link(&mut self) -> Option<&mut Link> {
        self.contact.as_mut().map(|contact| &mut contact.link)
    }

    /// Looks now and then for a new incarnation, if there is nothing more to hear from this one.
    pub(super) fn search(&mut self, air: &Air, start: u64) -> Result<(), Error> {
        let is_spent = |contact: &Contact| contact.ring.progress().1 < contact.needed_mark(start);
        if !self.contact.as_ref().is_none_or(is_spent) || Instant::now() < self.next_search {
            return Ok(());
        }
        self.next_search = Instant::now() + POLL;
        let known = self.contact.as_ref().map(|contact| contact.ring.incarnation());
        if let Some(ring) = find_live_ring(air, self.station)?
            && Some(ring.incarnation()) != known
            && self.status(start) != Status::EndOfRun
        {
            tracing::debug!("{} is on the air", air.name(self.station));
            self.attach(air, ring);
        }
        Ok(())
    }

    pub(super) fn status(&self, start: u64) -> Status {
        let Some(contact) = &self.contact else { return Status::Known };
        match contact.ring.progress() {
            (_, mark) if mark >= contact.needed_mark(start) => Status::Known,
            (State::EndedRun, _) if self.is_parent => Status::EndOfRun,
            (State::EndedRun | State::Finished, _) => Status::Known,
            (State::Running, _) if !contact.lock_released => Status::Pending,
            (State::Running | State::Abandoned, _) => Status::Dead,
        }
    }

    /// Sleeps until the status of the block at `start` may have changed.
    pub(super) fn wait(&mut self, start: u64, timeout: Duration) {
        let Some(contact) = &mut self.contact else { return };
        let needed = contact.needed_mark(start);
        contact.ring.wait(needed, timeout);
        if contact.ring.progress().1 < needed {
            contact.lock_released = !contact.ring.owner_lives();
        }
    }

    /// Adds its part to a block whose status is [`Status::Known`].
    pub(super) fn add(
        &mut self,
        air: &Air,
        start: u64,
        block: &mut [Complex32; Link::BLOCK],
    ) -> Result<(), Error> {
        let audible = self.contact.as_ref().filter(|_| self.path.gain > 0.0);
        let Some(Contact { ring, link, .. }) = audible else { return Ok(()) };
        let span = link.source_span(start);
        match ring.read(span.clone(), &mut self.source) {
            Content::Silence => {}
            Content::Signal => {
                if self.amplitude != 1.0 {
                    self.source.iter_mut().for_each(|sample| *sample *= self.amplitude);
                }
                link.add(start, &self.source, block)
            }
            Content::Overwritten => {
                let station = air.name(self.station).to_owned();
                return Err(Error::Overrun { station, sample: span.start.max(0) });
            }
        }
        Ok(())
    }
}

impl Contact {
    fn needed_mark(&self, start: u64) -> u64 {
        self.link.source_span(start).end.max(0) as u64
    }
}
