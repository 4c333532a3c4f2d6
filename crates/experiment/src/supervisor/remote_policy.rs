//! A station's way to a policy in its supervisor's process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crossbeam_channel::Receiver;
use hoplab_mac::{BuiltInPolicy, FlowView, Pick, Policy};
use hoplab_station::Status;
use hoplab_wire::FrameNumber;

use super::pipe::Outbox;
use super::protocol::Report;
use crate::process::TICK;

/// The decisions that were needed, and those of them that came too late.
#[derive(Clone, Default)]
pub(super) struct DecisionCounts(Arc<[AtomicU64; 2]>);

impl DecisionCounts {
    pub(super) fn enter_in(&self, status: &mut Status) {
        [status.decisions, status.late_decisions] = self.0.each_ref().map(|it| it.load(Relaxed));
    }
}

#[derive(Clone)]
pub(super) struct RemotePolicy {
    pub(super) outbox: Outbox,
    pub(super) answers: Receiver<Vec<Pick>>,
    /// How long a station in real time can wait.
    pub(super) patience: Option<Duration>,
    /// Decides where no answer comes.
    pub(super) own: BuiltInPolicy,
    pub(super) stop: Arc<AtomicBool>,
    pub(super) counts: DecisionCounts,
    /// Whether a late answer has yet to come. Asking again meanwhile would make every answer late.
    pub(super) is_owed: bool,
}

impl RemotePolicy {
    /// `None` if the answer is late.
    fn ask(&mut self, frame: FrameNumber, flows: &[FlowView]) -> Option<Vec<Pick>> {
        if self.is_owed {
            self.answers.try_recv().ok()?;
        }
        let question = Report::Question { frame, flows: flows.into() };
        let may_wait = || self.patience.is_none() && !self.stop.load(Relaxed);
        self.is_owed = match self.patience {
            None => self.outbox.send(&question, &[], may_wait).is_ok(),
            Some(_) => self.outbox.has_room() && self.outbox.send(&question, &[], may_wait).is_ok(),
        };
        while self.is_owed {
            match self.answers.recv_timeout(self.patience.unwrap_or(TICK)) {
                Ok(answer) => {
                    self.is_owed = false;
                    return Some(answer);
                }
                Err(error) if error.is_timeout() && may_wait() => {}
                Err(_) => break,
            }
        }
        None
    }
}

impl Policy for RemotePolicy {
    fn rank(&mut self, frame: FrameNumber, flows: &[FlowView]) -> Vec<Pick> {
        let answer = self.ask(frame, flows);
        let [needed, late] = &*self.counts.0;
        needed.fetch_add(1, Relaxed);
        late.fetch_add((answer.is_none() && self.patience.is_some()).into(), Relaxed);
        answer.unwrap_or_else(|| self.own.rank(frame, flows))
    }
}
