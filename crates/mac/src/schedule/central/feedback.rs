//! How rounds end under centralised scheduling: by a word, a burst, a relay's report, or silence.

use hoplab_wire::{
    Acid, Direction, FrameNumber, HarqChannelId, PacketId, ReportKind, RsReport, StationId,
};

use super::{CentralScheduler, FlowState, Journey};
use crate::harq::{ACK, Packet, State};
use crate::output::Output;
use crate::schedule::map_history::Feedback;
use crate::scheme::{RoundFeedback, Verdict};
use crate::{Budget, Closure, FlowId, HarqProcessId, Kind, Network, Reception};

impl Journey {
    /// Makes the next burst on a hop the subpacket after `spid`, or after the last one there.
    fn advance(&mut self, hop: u32, spid: Option<u8>) {
        let increment = &mut self.formats[hop as usize - 1].increment;
        *increment = increment.with_spid(spid.or(increment.spid()).map_or(0, |spid| spid + 1));
    }
}

impl CentralScheduler {
    /// The packet whose round brings the MR-BS this feedback in `frame`. Without a `kind`, that is
    /// the destination's own result.
    fn expecting(
        &mut self,
        id: HarqProcessId,
        kind: Option<ReportKind>,
        frame: FrameNumber,
    ) -> Option<&mut Packet<Journey>> {
        let packet =
            self.flows[self.network.flow(id.cid, id.direction)?.0].harq.get_mut(id.acid)?;
        (packet.sent_in + packet.extra.round?.timing.arrival(kind) == frame).then_some(packet)
    }

    /// Takes in what the zone in hand brought of a channel's round, if it was expected now.
    pub(crate) fn end_round(&mut self, id: HarqProcessId, heard: RoundFeedback, out: &mut Output) {
        let kind = if let RoundFeedback::Word { kind, .. } = heard { kind } else { None };
        let network = self.network.clone();
        let Some(FlowId(flow)) = network.flow(id.cid, id.direction) else { return };
        let Some(packet) = self.expecting(id, kind, out.frame) else { return };
        let verdict = network.harq.scheme.verdict(packet.extra.progress, heard, &network.harq);
        let (mobile, ai_sn) = (network.flows[flow].mobile, packet.ai_sn());
        if verdict == Verdict::Arrived {
            self.registry.handle_heard(mobile, out.frame);
        } else if let Some(round) = packet.extra.round.as_mut().filter(|round| round.has_receipts) {
            return round.failure = Some(heard);
        }
        let is_early = matches!(kind, Some(ReportKind::Dedicated(_) | ReportKind::Recovery(_)));
        if is_early && verdict != Verdict::Pending {
            let channel = HarqChannelId { cid: id.cid, acid: id.acid };
            let fields = self.builder.cancel(PacketId { direction: id.direction, channel, ai_sn });
            out.log(Kind::Cancel { lane: id, fields });
        }
        self.conclude(id, verdict, out.frame, out);
    }

    /// Takes in a word or a field of the zone in hand.
    pub(crate) fn handle_feedback(&mut self, Feedback { asked, word }: Feedback, out: &mut Output) {
        let (id, kind) = (asked.lane(), asked.kind);
        if let Some(ReportKind::Receipt { depth, member }) = kind {
            if let Some(packet) = self.expecting(id, kind, out.frame) {
                packet.extra.progress.groups.note(depth, member, word.map(|word| word == ACK));
            }
        // An uplink round that reaches the MR-BS is judged with its burst.
        } else if id.direction == Direction::Downlink || self.network.has_per_hop_harq() {
            self.end_round(id, RoundFeedback::Word { kind, word }, out);
        }
    }

    /// Takes in the HARQ RS Reports of one PDU.
    pub(crate) fn handle_reports(&mut self, relay: StationId, all: &[RsReport], out: &mut Output) {
        let (network, depth) = (self.network.clone(), self.network.depth(relay));
        self.registry.handle_heard(relay, out.frame);
        self.rs_reports.note_reports(all.len());
        for &RsReport { packet: id, spid, stop } in all {
            let HarqChannelId { cid, acid } = id.channel;
            let flow = network.flow(cid, id.direction);
            let Some(FlowId(flow)) = flow.filter(|_| network.next_toward(relay, cid).is_some())
            else {
                continue;
            };
            let (lane, state) = (HarqProcessId::of(id), &mut self.flows[flow]);
            out.log(Kind::HearReport { lane, relay: Network::basic_cid(relay), spid, stop });
            if let Some(stop) = stop {
                let lifetime = network.stop_lifetime(network.depth(network.flows[flow].mobile));
                state.control.handle_flag(relay, stop.then_some(out.frame + lifetime));
            } else if let Some(packet) = state.harq.get_mut(acid)
                && packet.extra.report_timer.is_some()
                && packet.ai_sn() == id.ai_sn
            {
                packet.extra.advance(depth, Some(spid));
                let verdict = Verdict::Retry { holder: depth, combined_on: None };
                self.conclude(lane, verdict, out.frame, out);
            }
        }
    }

    /// Ends a round of which nothing more will be heard before the wave in hand.
    pub(super) fn handle_timeout(&mut self, flow: usize, acid: Acid, out: &mut Output) {
        let Network { harq, delays, .. } = &*self.network;
        let Some(packet) = self.flows[flow].harq.get_mut(acid) else { return };
        let (Journey { progress, round, report_timer, .. }, now) = (&mut packet.extra, out.frame);
        let State::Awaiting(mut deadline) = packet.state else { return };
        // A zone that was never reported, after a gap in the samples, reads as silence.
        let silence = match progress.direction {
            Direction::Downlink => RoundFeedback::Word { kind: None, word: None },
            Direction::Uplink => {
                RoundFeedback::Burst { reception: Reception::Empty, status: None, is_futile: false }
            }
        };
        let verdict = match report_timer.as_mut().map(|timer| self.rs_reports.extend(timer, now)) {
            Some(Some(later)) => return packet.state = State::Awaiting(later),
            // No relay has it, so it failed on the mobile's own hop.
            Some(None) => (deadline = now, progress.resume_at(progress.hops)).1,
            None => harq.scheme.verdict(
                *progress,
                round.and_then(|it| it.failure).unwrap_or(silence),
                harq,
            ),
        };
        self.conclude(self.flows[flow].harq.id(acid), verdict, deadline - delays.reaction, out);
    }

    /// Acts on a verdict that was reached in the frame `at`.
    fn conclude(&mut self, id: HarqProcessId, verdict: Verdict, at: FrameNumber, out: &mut Output) {
        let (Some(FlowId(flow)), acid) = (self.network.flow(id.cid, id.direction), id.acid) else {
            return;
        };
        let (network, FlowState { harq, is_crowded, adapter, control, .. }) =
            (&*self.network, &mut self.flows[flow]);
        let Some(id) = harq.get(acid).map(|packet| harq.packet_id(packet)) else { return };
        let Some(packet) = harq.get_mut(acid).filter(|_| verdict != Verdict::Pending) else {
            return;
        };
        *is_crowded = matches!(verdict, Verdict::Crowded | Verdict::Refused)
            || *is_crowded && verdict != Verdict::Arrived;
        let (mobile, delays, journey) =
            (network.flows[flow].mobile, network.delays, &mut packet.extra);
        (journey.round, journey.report_timer) = (None, None);
        if let Some(adapter) =
            adapter.as_mut().filter(|_| !matches!(verdict, Verdict::Forward { .. }))
        {
            let has_failed = verdict != Verdict::Arrived;
            journey
                .expectation
                .take_if(|it| it.is_settled(packet.rounds, has_failed))
                .into_iter()
                .for_each(|it| adapter.outer_loop.handle_answer(it, has_failed));
            journey.fallback.take().into_iter().for_each(|formats| journey.formats = formats);
        }
        let (mut due, mut closure) = (at + delays.reaction, None);
        match verdict {
            Verdict::Arrived | Verdict::Crowded => closure = Some(Closure::Acknowledged),
            Verdict::Forward { holder } => journey.progress.holder = holder,
            Verdict::Retry { holder, combined_on } => {
                // An assisted packet has one receiver at its end, whoever sends.
                let all = 1..=journey.progress.hops;
                let hops = combined_on
                    .map(|hop| if network.is_assisted(mobile) { all } else { hop..=hop });
                hops.into_iter().flatten().for_each(|hop| journey.advance(hop, None));
                // A relay's downlink frames are later than their waves.
                let depth = if id.direction == Direction::Downlink { holder } else { 0 };
                if depth > 0 && network.revision.counts_packets_in_relays() {
                    control.note_repair(at);
                }
                due = at + delays.retransmission_from(depth) - delays.notice(depth);
                journey.progress.holder = holder;
            }
            Verdict::Unexplained | Verdict::Refused | Verdict::Pending => {}
        }
        journey.progress.is_retry = matches!(verdict, Verdict::Retry { .. });
        if network.budget() == Budget::Hop && journey.progress.crossed() > journey.furthest {
            packet.budget = network.harq.max_transmissions - 1;
        }
        journey.furthest = journey.furthest.max(journey.progress.crossed());
        closure = closure
            .or((journey.progress.is_retry && packet.budget == 0).then_some(Closure::GivenUp));
        packet.state = State::Due(due);
        if verdict == Verdict::Unexplained {
            let (timer, deadline) = self.rs_reports.start_timer(at, journey.progress.hops);
            (journey.report_timer, packet.state) = (Some(timer), State::Awaiting(deadline));
        }
        if let Some((adapter, closure)) = adapter.as_mut().zip(closure) {
            adapter.outer_loop.handle_end(closure == Closure::GivenUp);
        }
        self.builder.settle(at + delays.reaction, id, closure);
        closure.into_iter().for_each(|closure| harq.close(acid, closure, out));
    }
}
