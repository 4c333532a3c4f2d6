//! What a relay says of its packets: words, report fields and HARQ RS Reports.

use hoplab_wire::{Direction, FrameNumber, HarqChannelId, PacketId, ReportKind, RsReport};

use super::RelayBuffer;
use crate::output::Output;
use crate::schedule::FeedbackChannel;
use crate::scheme::{ACK, RelayObservation};
use crate::{FlowId, Network, Release};

/// How full one flow's queue is.
#[derive(Clone, Copy)]
pub(crate) struct Queue {
    pub(crate) held: usize,
    pub(crate) limit: usize,
    /// Whether any of its packets has had to wait for a retransmission.
    pub(crate) is_stuck: bool,
}

impl RelayBuffer {
    /// Notes a word or a field that came from below.
    pub(crate) fn handle_feedback(
        &mut self,
        id: HarqChannelId,
        kind: Option<ReportKind>,
        word: Option<u8>,
        frame: FrameNumber,
    ) {
        let oldest = frame - self.network.delays.ack.max(self.network.delays.forward);
        let Some(channel) = self.channel(id) else { return };
        channel.heard.retain(|&(at, ..)| (oldest..=frame).contains(&at));
        channel.heard.extend(word.map(|word| (frame, question(kind), word)));
    }

    /// What to send up for a channel, if it is this relay's to answer and it has something to say.
    pub(crate) fn answer(&mut self, asked: FeedbackChannel, out: &mut Output) -> Option<u8> {
        let FeedbackChannel { channel: id, kind, .. } = asked;
        let (flow, acid) = self.find(id)?;
        let (network, now, hops) = (&self.network, out.frame, self.flows[flow].hops);
        let (depth, delays, lifetime) =
            (network.depth(self.relay), network.delays, self.lifetime(hops));
        let is_peers = matches!(kind, Some(ReportKind::Receipt { depth: at, .. }) if u32::from(at) == depth)
            && asked.relay != Some(Network::basic_cid(self.relay));
        if is_peers {
            return None;
        }
        let (burst_frame, word_frame) = match (self.direction, kind) {
            (Direction::Uplink, _) => (now - delays.forward, now - delays.forward),
            (
                _,
                Some(
                    ReportKind::Dedicated(_) | ReportKind::Recovery(_) | ReportKind::Receipt { .. },
                ),
            ) => (now - delays.ack, now - delays.ack),
            _ if network.features.assistance.is_some() => (now - 2 * delays.ack, now - delays.ack),
            _ => (now - delays.answered_after(hops - depth + 1), now - delays.ack),
        };
        let channel = &mut self.flows[flow].channels[acid];
        let received = channel.received.filter(|&(frame, ..)| frame == burst_frame);
        let heard = channel.heard.iter().find(|it| (it.0, it.1) == (word_frame, question(kind)));
        let is_meant = |ai_sn| asked.ai_sn.is_none_or(|meant| meant == ai_sn);
        let seen = RelayObservation {
            direction: self.direction,
            hops,
            depth,
            kind,
            received: received.map(|(_, reception, _)| reception),
            may_be_amplified: received.is_some_and(|(.., may_be)| may_be),
            dummy: channel.dummy.filter(|it| it.0 == burst_frame + delays.forward).map(|it| it.1),
            heard: heard.map(|&(.., word)| word),
            holds: channel.held.as_ref().is_some_and(|held| is_meant(held.ai_sn)),
            is_crowded: self.is_crowded,
        };
        let reply = network.harq.scheme.reply(seen, &network.harq);
        channel.subpackets.take_if(|_| question(kind).is_none() && reply.word == Some(ACK));
        if let Some(subpackets) = channel.subpackets.as_mut().filter(|_| reply.advances) {
            subpackets.next = (subpackets.last + 1) % 4;
        }
        // After an early retransmission, the copy may be newer than the round that is answered.
        match channel.held.as_mut().filter(|held| held.came <= burst_frame) {
            Some(held) if reply.keeps => {
                let reaches_base = now + (depth - 1) * delays.ack;
                held.reuses_slots_in = Some(reaches_base + delays.retransmission_from(depth));
                (held.expires, held.is_stuck) = (now + lifetime, true);
            }
            Some(_) => self.release(id, Release::Passed, out),
            None => {}
        }
        reply.word
    }

    /// The uplink packets that went unacknowledged and are not reported yet, the oldest first.
    pub(crate) fn unreported(&self, now: FrameNumber) -> Vec<RsReport> {
        let mut due: Vec<_> = (self.copies())
            .filter(|(_, held)| held.report_from.is_some_and(|frame| frame <= now))
            .collect();
        due.sort_by_key(|(_, held)| held.report_from);
        let reports = due.into_iter().map(|(channel, held)| RsReport {
            packet: PacketId { direction: self.direction, channel, ai_sn: held.ai_sn },
            // If its grant was lost, 3 makes the MR-BS go on with 0.
            spid: held.sent_in.map_or(3, |sent| sent.coding().increment.spid().unwrap_or(0)),
            stop: None,
        });
        reports.collect()
    }

    pub(crate) fn note_reported(&mut self, id: HarqChannelId) {
        if let Some(held) = self.channel(id).and_then(|channel| channel.held.as_mut()) {
            (held.report_from, held.is_stuck) = (None, true);
        }
    }

    /// A flow's queue, if it passes here and has a limit.
    pub(crate) fn queue(&self, FlowId(flow): FlowId, now: FrameNumber) -> Option<Queue> {
        let (limit, channels) = (self.network.features.queue_packets?, &self.flows[flow].channels);
        let held = || channels.iter().filter_map(|channel| channel.held.as_ref());
        let is_stuck =
            held().any(|it| it.is_stuck || it.report_from.is_some_and(|from| from <= now));
        (!channels.is_empty()).then(|| Queue {
            held: held().count(),
            limit: limit.into(),
            is_stuck,
        })
    }
}

/// A mobile's ACK channel answers the same question as a relay's status field.
fn question(kind: Option<ReportKind>) -> Option<ReportKind> {
    kind.filter(|kind| !matches!(kind, ReportKind::Status(_)))
}
