//! What the two halves of a radio know of each other. Counts are of the radio's samples.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::setup::Setup;
use super::timeline::Timeline;
use crate::Error;

/// The start of a stream is junk.
const SETTLING_S: f64 = 0.01;

/// In lockstep, a packet is read only once the mark is this far past its start. That covers the
/// packet, what the virtual radio then promises its neighbours, and the TX-to-RX delay. It is in
/// the station's samples.
pub(super) const LOCKSTEP_LEAD: u64 = 4096;

pub(super) struct Shared {
    args: String,
    pub(super) lockstep: bool,
    /// Whether reading waits for the mark.
    gated: bool,
    lockstep_lead: u64,
    state: Mutex<State>,
    mark_moved: Condvar,
    turn: Mutex<()>,
}

pub(super) struct State {
    pub(super) timeline: Timeline,
    pub(super) mark: u64,
    /// The mark is final.
    pub(super) finished: bool,
    /// Under automatic gain, when the receiver will hear the radio's own bursts.
    pub(super) own_bursts: Option<VecDeque<Range<i64>>>,
}

impl State {
    /// Whether one of the radio's own bursts touches `span`. Those before it are forgotten.
    pub(super) fn is_sending(&mut self, span: Range<i64>) -> bool {
        let Some(bursts) = &mut self.own_bursts else { return false };
        bursts.retain(|burst| burst.end > span.start);
        bursts.front().is_some_and(|burst| burst.start < span.end)
    }
}

impl Shared {
    pub(super) fn new(setup: &Setup) -> Self {
        let &Setup { settings, speed, radio_rate: rate, .. } = setup;
        let lockstep = speed.is_none();
        let lockstep_lead = (LOCKSTEP_LEAD as f64 * rate / settings.sample_rate) as u64;
        let own_bursts = settings.has_automatic_gain().then(VecDeque::new);
        let first = -(SETTLING_S * rate).round() as i64;
        let timeline = Timeline::new(rate, speed.unwrap_or(0.0), first);
        let mark = if lockstep { lockstep_lead } else { 0 };
        Self {
            args: settings.args.clone(),
            lockstep,
            gated: lockstep && settings.transmits,
            state: Mutex::new(State { timeline, mark, finished: false, own_bursts }),
            lockstep_lead,
            mark_moved: Condvar::new(),
            turn: Mutex::new(()),
        }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// In lockstep the halves take turns at the device, so that a step of its clock cannot fall
    /// between working out a burst's time and writing it.
    pub(super) fn take_turn(&self) -> Option<MutexGuard<'_, ()>> {
        self.lockstep.then(|| self.turn.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(super) fn advance(&self, mark: u64, finish: bool) {
        let mut state = self.state();
        if !state.finished {
            (state.mark, state.finished) = (state.mark.max(mark), finish);
        }
        if self.gated {
            self.mark_moved.notify_one();
        }
    }

    /// Tells whether the packet that starts at `next` may be read.
    pub(super) fn wait_for_mark(&self, next: i64, timeout: Duration) -> bool {
        let needed = self.lockstep_lead.saturating_add_signed(next);
        let is_behind = |state: &mut State| state.mark < needed && !state.finished;
        !self.gated || {
            let waited = self.mark_moved.wait_timeout_while(self.state(), timeout, is_behind);
            !is_behind(&mut waited.unwrap_or_else(PoisonError::into_inner).0)
        }
    }

    pub(super) fn lost(&self, cause: String) -> Error {
        Error::RadioLost { args: self.args.clone(), cause }
    }

    pub(super) fn failed(&self, action: &str, error: soapysdr::Error) -> Error {
        let said =
            if error.message.is_empty() { format!("{:?}", error.code) } else { error.message };
        self.lost(format!("{action} failed: {said}"))
    }
}
