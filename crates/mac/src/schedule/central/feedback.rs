//! How rounds end: by a word, a burst, a relay's report, or the lack of one.

use hoplab_wire::{Acid, Direction, FrameNumber, HarqChannelId, ReportKind, RsReport, StationId};

use super::packet::{ScheduledPacket, Stage};
use super::{CentralScheduler, FlowState};
use crate::output::Output;
use crate::schedule::map_history::{Feedback, FeedbackChannel};
use crate::scheme::{Retention, RoundFeedback, Verdict};
use crate::{Closure, FlowId, HarqProcessId, Kind, Network, Reception};

impl CentralScheduler {
    fn packet_mut(&mut self, flow: FlowId, acid: Acid) -> Option<&mut ScheduledPacket> {
        self.flows[flow.0].channels.get_mut(usize::from(acid.0))?.packet.as_mut()
    }

    /// Takes in what the zone in hand brought of a channel's round, if it was expected now.
    pub(crate) fn handle_heard(
        &mut self,
        direction: Direction,
        channel: HarqChannelId,
        heard: RoundFeedback,
        out: &mut Output,
    ) {
        let kind = if let RoundFeedback::Word { kind, .. } = heard { kind } else { None };
        let Some(flow) = self.network.flow(channel.cid, direction) else { return };
        let Some(packet) = self.packet(flow, channel.acid) else { return };
        if !packet.expects(kind, out.frame) {
            return;
        }
        let verdict = self.network.harq.scheme.verdict(packet.progress, heard, &self.network.harq);
        if verdict != Verdict::Arrived
            && let Some(ScheduledPacket { stage: Stage::Started(round), .. }) =
                self.packet_mut(flow, channel.acid)
            && round.has_receipts
        {
            round.failure = Some(heard);
            return;
        }
        if verdict == Verdict::Arrived {
            self.registry.handle_heard(self.network.flows[flow.0].mobile, out.frame);
        }
        let is_early = matches!(kind, Some(ReportKind::Dedicated(_) | ReportKind::Recovery(_)));
        if is_early && verdict != Verdict::Pending {
            let packet = self.packet_id(flow, channel.acid);
            let fields = self.builder.cancel(self.network.flows[flow.0].mobile, packet);
            out.log(Kind::Cancel { lane: HarqProcessId::of(packet), fields });
        }
        self.conclude(flow, channel.acid, verdict, out.frame, out);
    }

    /// Takes in a word or a field of the zone in hand.
    pub(crate) fn handle_feedback(&mut self, Feedback { asked, word }: Feedback, out: &mut Output) {
        let FeedbackChannel { direction, channel, kind, .. } = asked;
        if let Some(ReportKind::Receipt { depth, member }) = kind {
            let flow = self.network.flow(channel.cid, direction);
            let packet = flow.and_then(|flow| self.packet_mut(flow, channel.acid));
            if let Some(packet) = packet.filter(|packet| packet.expects(kind, out.frame)) {
                packet.note_receipt(depth, member, word);
            }
        } else if direction == Direction::Downlink || self.network.features.has_dedicated_channels {
            self.handle_heard(direction, channel, RoundFeedback::Word { kind, word }, out);
        }
    }

    /// Takes in the HARQ RS Reports of one PDU.
    pub(crate) fn handle_reports(
        &mut self,
        relay: StationId,
        reports: &[RsReport],
        out: &mut Output,
    ) {
        self.registry.handle_heard(relay, out.frame);
        self.rs_reports.note_reports(reports.len());
        for &RsReport { packet: id, spid, stop } in reports {
            let (HarqChannelId { cid, acid }, depth) = (id.channel, self.network.depth(relay));
            let Some(flow) = self.network.flow(cid, id.direction) else { continue };
            if self.network.next_toward(relay, cid).is_none() {
                continue;
            }
            out.log(Kind::HearReport {
                lane: HarqProcessId::of(id),
                relay: Network::basic_cid(relay),
                spid,
                stop,
            });
            if let Some(stop) = stop {
                let hops = self.network.depth(self.network.flows[flow.0].mobile);
                let lapses = stop.then(|| out.frame + self.network.stop_lifetime(hops));
                self.flows[flow.0].throttle.handle_flag(relay, lapses);
            } else if self
                .packet(flow, acid)
                .is_some_and(|it| matches!(it.stage, Stage::Unexplained(_)))
                && self.packet_id(flow, acid) == id
            {
                self.packet_mut(flow, acid)
                    .into_iter()
                    .for_each(|it| it.advance(depth, Some(spid)));
                let verdict = Verdict::Retry { holder: depth, combined_on: None };
                self.conclude(flow, acid, verdict, out.frame, out);
            }
        }
    }

    /// Ends a round of which nothing more will be heard before the wave in hand.
    pub(crate) fn handle_time(&mut self, flow: FlowId, acid: Acid, out: &mut Output) {
        let (Network { harq, delays, .. }, now) = (&*self.network, out.frame);
        let Some(packet) = &mut self.flows[flow.0].channels[usize::from(acid.0)].packet else {
            return;
        };
        let progress = packet.progress;
        if let Stage::Unexplained(timer) = &mut packet.stage {
            // No relay has it, so it failed on the mobile's own hop.
            if self.rs_reports.is_over(timer, now) {
                let verdict =
                    Verdict::Retry { holder: progress.hops, combined_on: Some(progress.hops) };
                self.conclude(flow, acid, verdict, now - delays.reaction, out);
            }
        } else if let Stage::Started(round) = packet.stage
            && round.ends + delays.reaction <= now
        {
            // A zone that was never reported, after a gap in the samples, reads as silence.
            let silence = match progress.direction {
                Direction::Downlink => RoundFeedback::Word { kind: None, word: None },
                Direction::Uplink => RoundFeedback::Burst {
                    reception: Reception::Empty,
                    status: None,
                    is_futile: false,
                },
            };
            let verdict = harq.scheme.verdict(progress, round.failure.unwrap_or(silence), harq);
            self.conclude(flow, acid, verdict, round.ends, out);
        }
    }

    /// Acts on a verdict that was reached in `frame`.
    fn conclude(
        &mut self,
        flow: FlowId,
        acid: Acid,
        verdict: Verdict,
        frame: FrameNumber,
        out: &mut Output,
    ) {
        let (id, network) = (self.packet_id(flow, acid), &*self.network);
        let FlowState { channels, is_crowded, .. } = &mut self.flows[flow.0];
        let Some(packet) = &mut channels[usize::from(acid.0)].packet else { return };
        *is_crowded = matches!(verdict, Verdict::Crowded | Verdict::Refused)
            || *is_crowded && verdict != Verdict::Arrived;
        let mobile = network.flows[flow.0].mobile;
        let closure = match verdict {
            Verdict::Pending => return,
            Verdict::Arrived | Verdict::Crowded => Some(Closure::Acknowledged),
            Verdict::Refused => {
                packet.forward_from(
                    packet.progress.holder,
                    frame + network.delays.reaction,
                    &network.harq,
                );
                None
            }
            Verdict::Unexplained => {
                packet.stage =
                    Stage::Unexplained(self.rs_reports.start_timer(frame, packet.progress.hops));
                None
            }
            Verdict::Forward { holder } => {
                packet.forward_from(holder, frame + network.delays.reaction, &network.harq);
                None
            }
            Verdict::Retry { holder, combined_on } => {
                // An assisted packet has one receiver at its end, whoever sends.
                let all = 1..=packet.progress.hops;
                let hops = combined_on
                    .map(|hop| if network.is_assisted(mobile) { all } else { hop..=hop });
                hops.into_iter().flatten().for_each(|hop| packet.advance(hop, None));
                let goes_on = packet.retry_from(holder, frame, &network.harq, &network.delays);
                (!goes_on).then_some(Closure::GivenUp)
            }
        };
        let is_told = match (network.features.retention, id.direction, closure) {
            (Retention::None | Retention::UntilPassed, ..) => false,
            // Such a round was booked with its result.
            (_, Direction::Uplink, _) if !network.is_transparent() => {
                closure.is_none().then(|| self.builder.cancel(mobile, id));
                false
            }
            // The relays have passed the mobile's ACK on.
            (Retention::UntilDelivered, Direction::Downlink, Some(Closure::Acknowledged)) => false,
            _ => closure.is_some(),
        };
        if is_told {
            self.builder.reserve_result(frame + network.delays.reaction, mobile, id);
        }
        closure.into_iter().for_each(|closure| self.close(flow, acid, closure, out));
    }
}
