//! Scheduling policies: which flows get new packets first.
//!
//! A policy holds no HARQ state and cannot break the protocol. Management and retransmissions go
//! before its choice, and only what fits is booked.

use std::cmp::Ordering;
use std::collections::VecDeque;

use dyn_clone::{DynClone, clone_trait_object};
use hoplab_wire::FrameNumber;
use serde::{Deserialize, Serialize};

use crate::{FlowId, MAX_HOPS};

/// For each hop from the MR-BS on, the place of an MCS in [`hoplab_fec::Mcs::ALL`].
pub type HopMcs = [u8; MAX_HOPS as usize];

/// What a scheduler knows of a flow that could start a packet now.
///
/// Where a relay sends several flows up in shared bursts, the first of them stands for all. A flow in
/// soft handover has a view for each member that sends it up.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct FlowView {
    /// The flow.
    pub flow: FlowId,
    /// The bytes that wait. On the uplink, those that were asked for and not granted yet.
    pub backlog_bytes: usize,
    /// How long the oldest of them has waited, in frames: at the source since it arrived, at a relay
    /// since it came there, and on the uplink since it was asked for.
    pub wait_frames: f32,
    /// How long after its arrival an SDU should be delivered, in frames.
    pub deadline_frames: Option<f32>,
    /// The flow's priority. Of flows that share a relay's bursts, it is the lowest.
    pub priority: u8,
    /// The lowest SNR that is known on its hops.
    pub snr_db: Option<f32>,
    /// The same for each hop that this scheduler books, from the MR-BS on.
    pub hop_snr_db: [Option<f32>; MAX_HOPS as usize],
    /// The bytes a frame that it could expect to deliver now, if it had the network to itself.
    pub rate: f32,
    /// The same for what it has been given, averaged over about a second.
    pub served_rate: f32,
    /// How far its service is ahead of the least served flow's, in frames of sending alone.
    pub lead_frames: f32,
    /// Rises with each packet that the scheduler starts, and is that of this flow's last.
    pub last_packet: u64,
    /// The packets that this scheduler has started for it.
    pub packets: u32,
    /// The retransmissions that it has booked on the flow's HARQ channels.
    pub retransmissions: u32,
}

impl FlowView {
    /// The order in which the least served comes first.
    fn by_service(&self, other: &Self) -> Ordering {
        self.lead_frames
            .total_cmp(&other.lead_frames)
            .then(self.last_packet.cmp(&other.last_packet))
    }
}

/// A flow that may start packets, with the MCSs that its policy prescribes. Without any, or if the
/// flow does not adapt, they are chosen as usual.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pick {
    /// The flow.
    pub flow: FlowId,
    /// The MCSs of its new packets.
    pub mcs: Option<HopMcs>,
}

impl From<&FlowView> for Pick {
    fn from(view: &FlowView) -> Self {
        Self { flow: view.flow, mcs: None }
    }
}

/// Decides the order in which flows get new packets.
pub trait Policy: DynClone + Send + Sync {
    /// Some of `flows`, the best first. Each takes all the room that it can use before the next is
    /// asked, and one that is left out gets no new packet.
    fn rank(&mut self, frame: FrameNumber, flows: &[FlowView]) -> Vec<Pick>;
}

clone_trait_object!(Policy);

/// The policies that a flowgraph can name. Under each, a higher priority goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BuiltInPolicy {
    /// The flow that has had the smallest part of what it would get alone goes first.
    RoundRobin,
    /// The flow whose rate is highest against what it has been getting goes first.
    ProportionalFair,
    /// The flow with the highest rate goes first, even if others then get nothing.
    MaxRate,
    /// The flow whose oldest SDU is nearest to its deadline goes first, and those without one last.
    Deadline,
}

impl BuiltInPolicy {
    /// Whether it ranks by the channel, so that stations must report their SNR as it changes.
    pub fn follows_fades(self) -> bool {
        matches!(self, Self::ProportionalFair | Self::MaxRate)
    }
}

impl Policy for BuiltInPolicy {
    fn rank(&mut self, _: FrameNumber, flows: &[FlowView]) -> Vec<Pick> {
        let cost = |flow: &FlowView| match self {
            Self::RoundRobin => 0.0,
            Self::ProportionalFair => flow.served_rate / flow.rate,
            Self::MaxRate => -flow.rate.round(),
            Self::Deadline => {
                flow.deadline_frames.map_or(f32::INFINITY, |it| it - flow.wait_frames)
            }
        };
        let mut order: Vec<_> = flows.iter().collect();
        order.sort_by(|a, b| {
            let by_cost = b.priority.cmp(&a.priority).then(cost(a).total_cmp(&cost(b)));
            by_cost.then(a.by_service(b))
        });
        order.into_iter().map(Pick::from).collect()
    }
}

/// The order that a policy gave some flows in one frame. A capture keeps it for its replay.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision {
    /// The frame that was being planned.
    pub frame: FrameNumber,
    /// The flows that may start packets, the best first.
    pub order: Vec<Pick>,
}

/// A station's policy, with the decisions that a capture records or gives back.
#[derive(Clone)]
pub(crate) struct Decider {
    pub(crate) policy: Box<dyn Policy>,
    /// The decisions that have not been polled yet, if any are wanted.
    pub(crate) recorded: Option<Vec<Decision>>,
    /// Decisions to take in place of the policy's, the earliest first.
    pub(crate) replayed: VecDeque<Decision>,
}

impl Decider {
    /// As [`Policy::rank`], but by the indexes of `flows`, with none twice and none unknown.
    pub(super) fn rank(
        &mut self,
        frame: FrameNumber,
        flows: &[FlowView],
    ) -> VecDeque<(usize, Option<HopMcs>)> {
        self.replayed.retain(|decision| decision.frame >= frame);
        let is_replayed = self.replayed.front().is_some_and(|decision| decision.frame == frame);
        let picks = match is_replayed.then(|| self.replayed.pop_front()).flatten() {
            Some(decision) => decision.order,
            None => self.policy.rank(frame, flows),
        };
        // Each pick of a flow takes the least served of its views that is left.
        let mut unranked: Vec<_> = flows.iter().enumerate().collect();
        unranked.sort_by(|(_, a), (_, b)| a.flow.0.cmp(&b.flow.0).then_with(|| a.by_service(b)));
        let place = |pick: Pick| {
            let first = unranked.partition_point(|(_, view)| view.flow.0 < pick.flow.0);
            unranked.get(first).filter(|(_, view)| view.flow == pick.flow)?;
            Some((unranked.remove(first).0, pick.mcs))
        };
        let order: VecDeque<_> = picks.into_iter().filter_map(place).collect();
        if let Some(recorded) = &mut self.recorded {
            let picks = order.iter().map(|&(index, mcs)| Pick { flow: flows[index].flow, mcs });
            recorded.push(Decision { frame, order: picks.collect() });
        }
        order
    }
}
