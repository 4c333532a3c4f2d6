//! How rounds end: by a word, a burst, a relay's report, or the lack of one.

use hoplab_wire::{Acid, ChannelId, Direction, FrameNumber, RsReport, StationId, Topic};

use super::Scheduler;
use crate::output::Output;
use crate::packet::{Packet, Stage};
use crate::scheme::{Custody, Heard, Verdict};
use crate::{Closure, FlowId, Kind, Lane, Network, Reception};

impl Scheduler {
    fn packet_mut(&mut self, flow: FlowId, acid: Acid) -> Option<&mut Packet> {
        self.flows[flow.0].channels.get_mut(usize::from(acid.0))?.packet.as_mut()
    }

    /// Takes in what the zone in hand brought of a channel's round, if it was expected now.
    pub(crate) fn handle_heard(&mut self, channel: ChannelId, heard: Heard, out: &mut Output) {
        let (direction, topic) = match heard {
            Heard::Word { topic, .. } => (Direction::Downlink, topic),
            Heard::Burst { .. } => (Direction::Uplink, None),
        };
        let Some(flow) = self.network.flow(channel.cid, direction) else { return };
        let Some(packet) = self.packet(flow, channel.acid) else { return };
        if packet.expected(topic, &self.network.delays) != Some(out.frame) {
            return;
        }
        let verdict = self.network.harq.scheme.verdict(packet.journey, heard);
        if verdict == Verdict::Arrived {
            self.registry.handle_heard(self.network.flows[flow.0].mobile, out.frame);
        }
        let is_early = matches!(topic, Some(Topic::Dedicated(_) | Topic::Recovery(_)));
        if is_early && verdict != Verdict::Pending {
            let packet = self.packet_id(flow, channel.acid);
            let fields = self.ledger.cancel(self.network.flows[flow.0].mobile, packet);
            out.log(Kind::Cancel { lane: Lane::of(packet), fields });
        }
        self.conclude(flow, channel.acid, verdict, out.frame, out);
    }

    /// Takes in the HARQ RS Reports of one PDU.
    pub(crate) fn handle_reports(
        &mut self,
        relay: StationId,
        reports: &[RsReport],
        out: &mut Output,
    ) {
        self.registry.handle_heard(relay, out.frame);
        self.desk.note_reports(reports.len());
        for &RsReport { packet: id, spid, stop } in reports {
            let (ChannelId { cid, acid }, depth) = (id.channel, self.network.depth(relay));
            let Some(flow) = self.network.flow(cid, id.direction) else { continue };
            if self.network.next_toward(relay, cid).is_none() {
                continue;
            }
            out.log(Kind::HearReport {
                lane: Lane::of(id),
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
    pub(super) fn handle_time(&mut self, flow: FlowId, acid: Acid, out: &mut Output) {
        let (Network { harq, delays, .. }, now) = (&*self.network, out.frame);
        let Some(packet) = &mut self.flows[flow.0].channels[usize::from(acid.0)].packet else {
            return;
        };
        let journey = packet.journey;
        if let Stage::Unexplained(vigil) = &mut packet.stage {
            // No relay has it, so it failed on the mobile's own hop.
            if self.desk.is_over(vigil, now) {
                let verdict =
                    Verdict::Retry { holder: journey.hops, combined_on: Some(journey.hops) };
                self.conclude(flow, acid, verdict, now - delays.reaction, out);
            }
        } else if let Some(frame) =
            packet.expected(None, delays).filter(|&it| it + delays.reaction <= now)
        {
            // A zone that was never reported, after a gap in the samples, reads as silence.
            let heard = match journey.direction {
                Direction::Downlink => Heard::Word { topic: None, word: None },
                Direction::Uplink => {
                    Heard::Burst { reception: Reception::Empty, status: None, is_futile: false }
                }
            };
            self.conclude(flow, acid, harq.scheme.verdict(journey, heard), frame, out);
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
        let Some(packet) = &mut self.flows[flow.0].channels[usize::from(acid.0)].packet else {
            return;
        };
        let closure = match verdict {
            Verdict::Pending => return,
            Verdict::Arrived => Some(Closure::Acknowledged),
            Verdict::Unexplained => {
                packet.stage = Stage::Unexplained(self.desk.vigil(frame, packet.journey.hops));
                None
            }
            Verdict::Retry { holder, combined_on } => {
                combined_on.into_iter().for_each(|hop| packet.advance(hop, None));
                let goes_on = packet.retry_from(holder, frame, &network.harq, &network.delays);
                (!goes_on).then_some(Closure::GivenUp)
            }
        };
        let mobile = network.flows[flow.0].mobile;
        match (id.direction, closure) {
            _ if network.conduct.custody != Custody::UntilDelivered => {}
            (Direction::Uplink, None) => _ = self.ledger.cancel(mobile, id),
            (Direction::Downlink, Some(Closure::GivenUp)) => {
                self.ledger.reserve_result(frame + network.delays.reaction, mobile, id);
            }
            _ => {}
        }
        closure.into_iter().for_each(|closure| self.close(flow, acid, closure, out));
    }
}
