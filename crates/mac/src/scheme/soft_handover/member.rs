//! A relay in a mobile's active set. It schedules and decodes that mobile, and knows nothing of
//! what the other members do.

use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, BurstOutcome, BurstRequest, BurstResult, Cid, Direction, FeedbackWordRequest,
    FeedbackWordResult, FrameNumber, StationId, UplinkPlan,
};

use super::control::{ControlChannel, Indicator};
use crate::output::Output;
use crate::schedule::Page;
use crate::{Flow, HarqProcessId, Kind, Listening, Network, Timing};

#[derive(Clone, Copy, Default)]
struct Channel {
    /// The indicator of the packet that it last heard of, with the frame of that one's first burst.
    packet: Option<(u8, FrameNumber)>,
    /// Toggles to empty the soft buffer.
    generation: bool,
    /// The copies in that, and the frame of the first.
    kept: Option<(u8, FrameNumber)>,
    /// Its failures on this packet, and the frame of the last.
    failures: Option<(u32, FrameNumber)>,
    /// Where it listens only to its own grants, the new-data bit that should come next.
    expected: Option<u8>,
}

#[derive(Clone)]
pub(crate) struct Member {
    network: Arc<Network>,
    mobile: StationId,
    pub(crate) cid: Cid,
    /// The anchor's cell.
    pub(crate) cell: usize,
    control: ControlChannel,
    grant: Allocation,
    keep_frames: u32,
    channels: Vec<Channel>,
    /// The frames of the bursts that it has granted, and of those that it will decode.
    granted: Vec<FrameNumber>,
    announced: Vec<(FrameNumber, Allocation)>,
}

impl Member {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId, flow: &Flow) -> Option<Self> {
        let (cid, timing) = (Network::basic_cid(flow.mobile), network.timing(flow)?);
        let place = network.sites[flow.mobile.0]
            .parents
            .iter()
            .position(|&it| it == relay)
            .filter(|_| network.has_active_set(flow.mobile))?;
        let control = ControlChannel::new(network, flow, timing);
        let slots = *control.berth.places.get(place).or(control.berth.places.last())?;
        Some(Self {
            network: network.clone(),
            mobile: flow.mobile,
            cid,
            cell: network.parent_cell(flow.mobile)?,
            grant: Allocation {
                slots,
                ..control.berth.format.allocation(cid, Some((Acid(0), false)))
            },
            control,
            keep_frames: network.packet_lifetime(Direction::Uplink, network.depth(flow.mobile)),
            channels: vec![Channel::default(); network.harq.channels.into()],
            granted: Vec::new(),
            announced: Vec::new(),
        })
    }

    /// Whether a synchronous retransmission is due in `frame`, as far as it knows.
    fn expects_retransmission(&self, frame: FrameNumber) -> bool {
        let (channels, most) = (self.channels.len() as u32, self.network.harq.max_transmissions);
        let is_due =
            |(failures, last): (u32, FrameNumber)| failures < most && last + channels == frame;
        self.control.timing == Timing::Synchronous
            && self.channels.iter().any(|it| it.failures.is_some_and(is_due))
    }

    /// Grants the berth, which nobody else could use. A mobile with nothing to send stays silent.
    pub(crate) fn schedule(&mut self, page: &mut Page, now: FrameNumber) {
        let frame = now + self.network.delays.uplink_advance + self.network.control_lead();
        self.granted.retain(|&at| at >= now);
        if !self.expects_retransmission(frame)
            && page.add(|it| {
                it.uplink.persistent.get_or_insert_default().timed_grants.push(self.grant)
            })
        {
            self.granted.push(frame);
        }
    }

    pub(crate) fn listen(&mut self, frame: FrameNumber, plan: &mut UplinkPlan) {
        let words = self.control.berth.words.iter();
        plan.words.extend(words.map(|&(channel, codebook)| FeedbackWordRequest {
            channel,
            codebook,
            from: self.mobile,
        }));
        for (_, burst) in
            self.announced.extract_if(.., |it| it.0 <= frame).filter(|it| it.0 == frame)
        {
            plan.bursts.push(BurstRequest::new(
                burst.above_regions(plan.region_slots),
                self.mobile,
                self.keep_frames,
            ));
        }
    }

    /// Reads the control channel, and decides what to do with the burst that it announces.
    pub(crate) fn handle_words(&mut self, words: &[FeedbackWordResult], now: FrameNumber) {
        let frame = now + self.network.control_lead();
        let Some(Indicator { sequence, channel: acid, spid }) = self.control.read(words, frame)
        else {
            return;
        };
        let is_own = self.granted.contains(&frame) || self.expects_retransmission(frame);
        let (count, is_wary) =
            (self.channels.len() as i64, self.network.harq.listening == Listening::Scheduled);
        let Some(channel) =
            self.channels.get_mut(usize::from(acid.0)).filter(|_| is_own || !is_wary)
        else {
            return;
        };
        let is_wrong =
            is_wary && channel.expected.replace(sequence).is_some_and(|bit| bit != sequence);
        if channel.packet.is_none_or(|(known, _)| known != sequence) {
            (channel.packet, channel.kept, channel.failures) =
                (Some((sequence, frame)), None, None);
            // A buffer is emptied only by a burst that is listened for, so one toggle must do.
            channel.generation ^= !is_wrong;
        }
        if is_wrong {
            return (channel.packet, channel.expected) = (None, None);
        }
        let turns = channel.packet.map_or(0, |(_, first)| (frame.0 - first.0) / count);
        let burst =
            self.control.berth.format.allocation(self.cid, Some((acid, channel.generation)));
        let burst = burst.with_spid(spid.unwrap_or((turns % 4) as u8));
        self.announced.push((frame, Allocation { slots: self.grant.slots, ..burst }));
    }

    pub(crate) fn handle_burst(&mut self, result: &BurstResult, out: &mut Output) {
        let Some(id) = result.allocation.channel() else { return };
        let (channel, now) = (&mut self.channels[usize::from(id.acid.0)], out.frame);
        let is_decoded = matches!(result.outcome, BurstOutcome::Decoded(_));
        let kept = channel.kept.filter(|&(_, since)| now <= since + self.keep_frames);
        if let Some((_, since)) = kept.filter(|&(copies, _)| is_decoded || result.copies > copies) {
            out.log(Kind::Combine { lane: HarqProcessId::new(Direction::Uplink, id), since });
        }
        channel.kept = (!is_decoded && result.copies > 0)
            .then(|| (result.copies, kept.map_or(now, |it| it.1)));
        let failures = 1 + channel.failures.map_or(0, |it| it.0);
        channel.failures = (result.outcome == BurstOutcome::Failed).then_some((failures, now));
        match result.outcome {
            // The mobile took another member's grant.
            BurstOutcome::Empty => channel.expected = None,
            BurstOutcome::Failed if failures < self.network.harq.max_transmissions => {}
            _ => channel.expected = channel.expected.map(|bit| bit ^ 1),
        }
    }
}
