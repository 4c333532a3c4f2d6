//! What a relay says of its packets: words, report fields and HARQ RS Reports.

use hoplab_wire::{
    Allocation, Direction, FrameNumber, HarqChannelId, PacketId, ReportKind, RsReport,
};

use super::{Held, Passage, RelayBuffer};
use crate::harq::{ACK, Packet};
use crate::output::Output;
use crate::schedule::map_history::{Feedback, FeedbackChannel};
use crate::scheme::RelayObservation;
use crate::{FlowId, Network, Release};

/// How full one flow's queue is.
#[derive(Clone, Copy)]
pub(crate) struct QueueState {
    pub(crate) held: usize,
    /// Whether any of its packets has had to wait for a retransmission.
    pub(crate) is_stuck: bool,
}

impl RelayBuffer {
    /// Notes a word or a field that came from below.
    pub(crate) fn handle_feedback(&mut self, Feedback { asked, word }: Feedback, now: FrameNumber) {
        let oldest = now - self.network.delays.ack.max(self.network.delays.forward);
        if let Some((observed, word)) = self.observed(asked.channel).zip(word) {
            observed.heard.add(oldest, now, (question(asked.kind), word));
        }
    }

    /// What to send up for a channel, if it is this relay's to answer and it has something to say.
    pub(crate) fn answer(&mut self, asked: FeedbackChannel, out: &mut Output) -> Option<u8> {
        let FeedbackChannel { direction, channel: id, kind, .. } = asked;
        let (network, now) = (self.network.clone(), out.frame);
        let (depth, delays) = (network.depth(self.relay), network.delays);
        let is_peers = matches!(kind, Some(ReportKind::Receipt { depth: at, .. }) if u32::from(at) == depth)
            && asked.relay != Some(Network::basic_cid(self.relay));
        let &mut Passage { hops, lifetime, ref mut harq, ref mut observed } =
            self.passage(id).filter(|_| !is_peers)?;
        let (burst_frame, word_frame) = match (direction, question(kind)) {
            (Direction::Uplink, _) => (now - delays.forward, now - delays.forward),
            (_, Some(_)) => (now - delays.ack, now - delays.ack),
            _ if network.features.assistance.is_some() => (now - 2 * delays.ack, now - delays.ack),
            _ => (now - delays.answered_after(hops - depth + 1), now - delays.ack),
        };
        let (observed, held) = (&mut observed[usize::from(id.acid.0)], harq.get_mut(id.acid));
        let received = observed.received.filter(|&(frame, ..)| frame == burst_frame);
        let heard = observed.heard.at(word_frame).find(|(answered, _)| *answered == question(kind));
        let seen = RelayObservation {
            direction,
            hops,
            depth,
            is_transparent: delays.is_transparent,
            assistance: network.assistance(id.cid, direction),
            kind,
            received: received.map(|(_, reception, _)| reception),
            may_be_amplified: received.is_some_and(|(.., may_be)| may_be),
            dummy: observed
                .dummy
                .filter(|&(frame, _)| frame == burst_frame + delays.forward)
                .map(|(_, dummy)| dummy),
            heard: heard.map(|&(_, word)| word),
            holds: held
                .as_ref()
                .is_some_and(|held| asked.ai_sn.is_none_or(|meant| meant == held.ai_sn())),
        };
        let reply = network.harq.scheme.reply(seen, &network.harq);
        observed.subpackets.take_if(|_| question(kind).is_none() && reply.word == Some(ACK));
        if let Some(subpackets) = observed.subpackets.as_mut().filter(|_| reply.advances) {
            subpackets.next = (subpackets.last + 1) % 4;
        }
        // After an early retransmission, the copy may be newer than the round that is answered.
        match held.filter(|held| held.came <= burst_frame) {
            Some(held) if reply.keeps => {
                let reaches_base = now + (depth - 1) * delays.ack;
                held.extra.reuses_slots_in = Some(reaches_base + delays.retransmission_from(depth));
                held.extra.is_stuck = true;
                held.keep(now, lifetime);
            }
            Some(_) => self.release(id, Release::Passed, out),
            None => {}
        }
        reply.word
    }

    /// The uplink packets that went unacknowledged and are not reported yet, the oldest first.
    pub(crate) fn unreported(&self, now: FrameNumber) -> Vec<RsReport> {
        let is_due = |held: &Packet<Held>| held.extra.report_from.is_some_and(|frame| frame <= now);
        let mut due: Vec<_> = self.copies().filter(|(_, held)| is_due(held)).collect();
        due.sort_by_key(|(_, held)| held.extra.report_from);
        let reports = due.into_iter().map(|(channel, held)| RsReport {
            packet: PacketId { direction: self.direction, channel, ai_sn: held.ai_sn() },
            // If its grant was lost, 3 makes the MR-BS go on with 0.
            spid: held.burst.map_or(3, |sent| sent.coding().increment.spid().unwrap_or(0)),
            stop: None,
        });
        reports.collect()
    }

    pub(crate) fn note_reported(&mut self, id: HarqChannelId) {
        if let Some(held) = self.passage(id).and_then(|passage| passage.harq.get_mut(id.acid)) {
            (held.extra.report_from, held.extra.is_stuck) = (None, true);
        }
    }

    /// The copy that an allocation is for, if the relay has it.
    pub(crate) fn copy_for(
        &mut self,
        grant: Allocation,
    ) -> Option<&mut Packet<impl Sized + use<>>> {
        let (id, info) = grant.channel().zip(grant.harq)?;
        self.passage(id)?.harq.get_mut(id.acid).filter(|held| held.ai_sn() == info.ai_sn)
    }

    /// Makes a PDU part of that copy, for the rest of its way.
    pub(crate) fn append(&mut self, grant: Allocation, pdu: &[u8]) {
        self.copy_for(grant).into_iter().for_each(|copy| copy.payload.data.extend(pdu));
    }

    /// A flow's queue, if it passes here.
    pub(crate) fn queue(&self, flow: FlowId, now: FrameNumber) -> Option<QueueState> {
        let held = self.flows.get(flow.0)?.as_ref()?.harq.packets();
        let is_stuck = |it: &Packet<Held>| {
            it.extra.is_stuck || it.extra.report_from.is_some_and(|from| from <= now)
        };
        Some(QueueState { held: held.len(), is_stuck: held.iter().any(is_stuck) })
    }
}

/// A mobile's ACK channel answers the same question as a relay's status field.
fn question(kind: Option<ReportKind>) -> Option<ReportKind> {
    kind.filter(|kind| !matches!(kind, ReportKind::Status(_)))
}
