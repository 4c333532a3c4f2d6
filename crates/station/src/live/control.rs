//! The way of a change from the user to the radio, the listener and the logs.
//!
//! A radio is changed on the caller's thread, since its driver may take milliseconds. The listener
//! then takes note between two zones, at a sample time that a capture keeps for the replay.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_channel::{Receiver, Sender, unbounded};
use hoplab_capture::Capture;
use hoplab_flowgraph::Flowgraph;
use hoplab_radio::{Chain, Controls};
use hoplab_wire::StationId;

use super::{Change, Key};
use crate::Error;
use crate::recorder::Notes;
use crate::status::SharedStatus;

/// The user's end.
pub(crate) struct LiveControl {
    /// Absent while the radio is not open.
    radio: Mutex<Option<Box<dyn Controls>>>,
    made: Sender<Change>,
    unnoted: Receiver<Change>,
}

impl Default for LiveControl {
    fn default() -> Self {
        let (made, unnoted) = unbounded();
        Self { radio: Mutex::default(), made, unnoted }
    }
}

impl LiveControl {
    fn radio(&self) -> MutexGuard<'_, Option<Box<dyn Controls>>> {
        self.radio.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Keeps the controls of a radio that has opened, until the result is dropped.
    pub(crate) fn attach(&self, radio: Box<dyn Controls>, status: &SharedStatus) -> Attached<'_> {
        let gains = [Chain::Transmit, Chain::Receive].map(|chain| radio.gain(chain));
        *self.radio() = Some(radio);
        status.update(|status| [status.first_tx_gain, status.first_rx_gain] = gains);
        Attached(self)
    }

    /// Makes a change that has been checked, and gives it with the value that the radio took.
    pub(crate) fn make(
        &self,
        flowgraph: &Flowgraph,
        own: StationId,
        change: Change,
    ) -> Result<Change, String> {
        let (Change { setting, mut value }, radio) = (change, self.radio());
        let radio = radio.as_ref().ok_or("its radio is not open")?;
        if let Some(chain) = setting.key.chain() {
            radio.set_gain(chain, value)?;
            value = radio.gain(chain).map_or(value, |gain| gain.db);
        } else if setting.key == Key::Snr {
            let link = &flowgraph.links[setting.entry];
            radio.offset_link(link.far_end(own).0, value - link.snr_db)?;
        }
        let made = Change { setting, value };
        self.made.send(made).expect("it holds the receiver too");
        Ok(made)
    }

    pub(crate) fn source(&self) -> ChangeSource {
        ChangeSource::User { unnoted: self.unnoted.clone(), last_sample: 0 }
    }
}

/// Lets go of a radio's controls, which would keep the device open.
pub(crate) struct Attached<'a>(&'a LiveControl);

impl Drop for Attached<'_> {
    fn drop(&mut self) {
        *self.0.radio() = None;
    }
}

/// The listener's end.
pub(crate) enum ChangeSource {
    User { unnoted: Receiver<Change>, last_sample: u64 },
    Capture(VecDeque<(u64, Change)>),
}

impl ChangeSource {
    pub(crate) fn recorded(capture: &Capture, flowgraph: &Flowgraph) -> Result<Self, Error> {
        let changes = capture.changes().iter().enumerate().map(|(row, record)| {
            let unknown = || Error::UnknownChange { path: capture.samples().path().into(), row };
            let change = Change::recorded(record, flowgraph).ok_or_else(unknown)?;
            Ok((record.sample, change))
        });
        changes.collect::<Result<_, _>>().map(Self::Capture)
    }

    /// The changes that take effect at sample `now`.
    pub(crate) fn due(&mut self, now: u64, notes: &Notes) -> Vec<Change> {
        match self {
            // Of two zones that start together, a replay could not tell the second from the first.
            Self::User { last_sample, .. } if now <= *last_sample => Vec::new(),
            Self::User { unnoted, last_sample } => {
                *last_sample = now;
                unnoted.try_iter().inspect(|change| notes.change(change.record(now))).collect()
            }
            Self::Capture(changes) => {
                let count = changes.iter().take_while(|(sample, _)| *sample <= now).count();
                changes.drain(..count).map(|(_, change)| change).collect()
            }
        }
    }
}
