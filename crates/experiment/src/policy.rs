//! A policy that lives in the program which runs the experiment, and not in the stations.

use std::sync::Arc;

use hoplab_mac::{BuiltInPolicy, FlowView, Pick, Policy};
use hoplab_wire::{FrameNumber, StationId};

/// Answers for the schedulers of all stations, on the thread that runs the experiment.
pub trait OutsidePolicy: Send + Sync {
    /// As [`Policy::rank`]. It may fall back on the flowgraph's `own` policy.
    fn rank(
        &self,
        station: StationId,
        frame: FrameNumber,
        flows: &[FlowView],
        own: BuiltInPolicy,
    ) -> Vec<Pick>;

    /// At burst fidelity, an SDU has reached its user. No station knows that of all flows, so it
    /// is for a reward in training, and not for ranking.
    fn note_delivery(&self, _flow: usize, _bytes: usize) {}
}

/// A station's way to such a policy in its own process.
#[derive(Clone)]
pub(crate) struct DirectPolicy {
    pub(crate) outside: Arc<dyn OutsidePolicy>,
    pub(crate) station: StationId,
    pub(crate) own: BuiltInPolicy,
}

impl Policy for DirectPolicy {
    fn rank(&mut self, frame: FrameNumber, flows: &[FlowView]) -> Vec<Pick> {
        self.outside.rank(self.station, frame, flows, self.own)
    }
}
