//! When the bursts and the feedback of one round fall, in frames after its wave.

use std::ops::RangeInclusive;

use hoplab_wire::{Direction, ReportKind};

use crate::scheme::{PathProgress, Reach, Round};
use crate::{AssistedFeedback, Delays, Flow, Network};

#[derive(Clone, Copy)]
pub(crate) struct RoundTiming {
    direction: Direction,
    hops: u32,
    holder: u32,
    reach: Reach,
    assistance: Option<AssistedFeedback>,
    delays: Delays,
}

impl RoundTiming {
    pub(crate) fn new(network: &Network, progress: &PathProgress, reach: Reach) -> Self {
        let PathProgress { direction, hops, holder, assistance, .. } = *progress;
        Self { direction, hops, holder, reach, assistance, delays: network.delays }
    }

    /// The hops that get a burst. One that passes the relay by is named by the mobile's hop.
    pub(crate) fn hops(&self) -> RangeInclusive<u32> {
        match (self.reach, self.direction) {
            (Reach::Direct, _) => self.hops..=self.hops,
            (Reach::OneHop, Direction::Downlink) => self.holder + 1..=self.holder + 1,
            (Reach::OneHop, Direction::Uplink) => self.holder..=self.holder,
            (Reach::Whole, Direction::Downlink) => self.holder + 1..=self.hops,
            (Reach::Whole, Direction::Uplink) => 1..=self.holder,
        }
    }

    /// The downlink burst that a station at this depth receives. The holder's own would have come
    /// a forwarding delay before it sends. An overhearing relay counts from the mobile's burst.
    pub(crate) fn downlink_burst(&self, depth: u32) -> u32 {
        let first = self.delays.notice(self.holder);
        if self.assistance.is_some() {
            return first;
        }
        (first + depth * self.delays.forward)
            .saturating_sub((self.holder + 1) * self.delays.forward)
    }

    /// The MAP that names the burst on the mobile's own hop, if the round has such a burst.
    pub(crate) fn mobile_burst(&self) -> Option<u32> {
        // Under relays with MAPs of their own, a downlink packet stays in one wave.
        let is_later = self.direction == Direction::Downlink && self.delays.is_transparent;
        let frames = if is_later { self.downlink_burst(self.hops) } else { 0 };
        self.hops().contains(&self.hops).then_some(frames)
    }

    /// The hops that the feedback from this depth crosses. The MR-BS may hear a mobile itself.
    pub(crate) fn feedback_hops(&self, from: u32) -> RangeInclusive<u32> {
        let is_overheard = from == self.hops && self.assistance == Some(AssistedFeedback::Direct);
        if is_overheard { from..=from } else { 1..=from }
    }

    /// The downlink feedback from a depth, as it crosses a hop.
    pub(crate) fn downlink_feedback(&self, from: u32, hop: u32) -> u32 {
        self.downlink_burst(from) + (from - hop + 1) * self.delays.ack
    }

    /// The MAP that grants the uplink burst on a hop, and the feedback that travels beside it.
    pub(crate) fn uplink_grant(&self, hop: u32) -> u32 {
        (self.holder - hop) * self.delays.uplink_step()
    }

    /// When the MR-BS gets some feedback, or without a kind the destination's own result.
    pub(crate) fn arrival(&self, kind: Option<ReportKind>) -> u32 {
        let from = match kind {
            Some(
                ReportKind::Dedicated(depth)
                | ReportKind::Recovery(depth)
                | ReportKind::Receipt { depth, .. },
            ) => depth.into(),
            _ => self.hops,
        };
        match (self.direction, self.reach, kind) {
            (Direction::Downlink, ..) => {
                self.downlink_feedback(from, *self.feedback_hops(from).start())
            }
            (Direction::Uplink, Reach::Direct, None) => self.delays.uplink_advance,
            (Direction::Uplink, ..) => self.delays.uplink_after(self.holder),
        }
    }

    /// When it has had all that it will get.
    pub(crate) fn end(&self, round: &Round) -> u32 {
        let last = round.feedback.iter().map(|ask| self.arrival(ask.kind)).max();
        last.unwrap_or_else(|| self.arrival(None))
    }
}

/// One round of a packet's way through, with its wave counted from the first round's.
pub(crate) struct Step {
    pub(crate) start: u32,
    /// The first wave that knows how it went.
    pub(crate) known: u32,
    pub(crate) progress: PathProgress,
    pub(crate) round: Round,
}

impl Network {
    /// The rounds of a packet that every relay on its path decodes, and has to send on.
    pub(crate) fn steps(&self, flow: &Flow) -> Vec<Step> {
        let mut progress = PathProgress::starting(self, flow);
        progress.watched = self.watched(flow.mobile, |_, _| true);
        let mut steps: Vec<Step> = Vec::new();
        loop {
            progress.groups.select_senders(self, flow.mobile, progress.holder, |_| true);
            let round = self.harq.scheme.round(progress, &self.harq);
            let start = steps.last().map_or(0, |last| last.known);
            let known = start
                + RoundTiming::new(self, &progress, round.reach).end(&round)
                + self.delays.reaction;
            let is_last = round.reach == Reach::Whole
                || self.features.has_dedicated_channels
                || progress.crossed() + 1 == progress.hops;
            steps.push(Step { start, known, progress, round });
            if is_last {
                return steps;
            }
            progress.holder = progress.receiver();
        }
    }
}
