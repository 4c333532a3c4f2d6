//! How a front end follows a run, and what it may ask of the stations meanwhile.

use std::path::Path;

use hoplab_station::{Change, Station, Status, View};
use hoplab_wire::StationId;
use serde::{Deserialize, Serialize};

/// What may be asked of a station that is running.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Request {
    /// A new value for one of its settings.
    Change(Change),
    /// A picture of each zone in which it receives.
    Views,
}

impl Request {
    /// Puts the request to a station of this process.
    pub fn make_of(self, station: &Station) {
        match self {
            Self::Change(change) => station.change(change),
            Self::Views => station.ask_for_views(),
        }
    }
}

/// Follows a run's progress, on the thread that runs it. `()` ignores everything.
pub trait Observer {
    /// The stations are about to start, and will log to this folder. A run of a fixed length has so
    /// many frames.
    fn started(&mut self, _folder: &Path, _frames: Option<u64>) {}

    /// A station's latest status. Each station gives one about ten times a second.
    fn progressed(&mut self, _station: StationId, _status: Status) {}

    /// A picture that was asked for.
    fn viewed(&mut self, _station: StationId, _view: View) {}

    /// The next thing to ask of a station.
    fn poll_request(&mut self) -> Option<(StationId, Request)> {
        None
    }

    /// The stations have stopped, and their results are about to be summed up.
    fn stopped(&mut self) {}
}

impl Observer for () {}

/// An observer, and perhaps a second one. Only the second may ask for anything.
impl<A: Observer, B: Observer> Observer for (A, Option<B>) {
    fn started(&mut self, folder: &Path, frames: Option<u64>) {
        self.0.started(folder, frames);
        self.1.iter_mut().for_each(|second| second.started(folder, frames));
    }

    fn progressed(&mut self, station: StationId, status: Status) {
        self.1.iter_mut().for_each(|second| second.progressed(station, status.clone()));
        self.0.progressed(station, status);
    }

    fn viewed(&mut self, station: StationId, view: View) {
        if let Some(second) = &mut self.1 {
            second.viewed(station, view);
        }
    }

    fn poll_request(&mut self) -> Option<(StationId, Request)> {
        self.1.as_mut()?.poll_request()
    }

    fn stopped(&mut self) {
        self.0.stopped();
        self.1.iter_mut().for_each(Observer::stopped);
    }
}
