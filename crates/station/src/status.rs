//! What a running station shows of itself. Nothing in the signal path reads it.

use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

/// How far a station has come in finding its parent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum State {
    /// It is looking for its parent's preamble.
    #[default]
    Searching,
    /// It has the preamble, but no MAP yet.
    Synchronising,
    /// It follows the frame, or as the MR-BS sets it.
    Running,
}

/// A snapshot of a station.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    /// Its own time.
    pub samples: u64,
    /// Its state.
    pub state: State,
    /// The best state that it has reached.
    pub best_state: State,
    /// The SNR of its parent's signal.
    pub snr_db: Option<f32>,
    /// How far its parent's carrier is above its own.
    pub cfo_hz: f64,
    /// User data that has arrived here.
    pub received_bytes: u64,
    /// The part of that which belongs to files.
    pub file_bytes: u64,
    /// Zones that missed their time and were not sent.
    pub late_bursts: u64,
    /// Gaps in the received samples.
    pub overflows: u64,
}

#[derive(Clone, Default)]
pub(crate) struct SharedStatus(Arc<Mutex<Status>>);

impl SharedStatus {
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut Status) -> T) -> T {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(crate) fn set_state(&self, state: State) {
        self.update(|status| {
            (status.state, status.best_state) = (state, status.best_state.max(state))
        });
    }
}
