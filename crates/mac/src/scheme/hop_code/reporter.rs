//! HARQ RS Reports at a relay: when its queues call for one, the grants that may
//! carry it, and asking for room by a CDMA code.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, BurstOutcome, BurstResult, Direction, FrameNumber, HARQ_CRC_BYTES,
    HarqChannelId, PacketId, Pdu, RsReport, StationId, unpadded_bytes,
};

use super::allocator::REPORTS_PER_CODE;
use crate::calendar::Calendar;
use crate::output::Output;
use crate::schedule::RelayBuffer;
use crate::{FlowId, HarqProcessId, Kind, Network};

#[derive(Clone)]
pub(crate) struct RsReporter {
    pub(crate) network: Arc<Network>,
    relay: StationId,
    /// For each flow, the frame in which this relay last told it to stop, unless it has resumed.
    stopped: Vec<Option<FrameNumber>>,
    /// The frames of its codes that have not brought room yet.
    asked: VecDeque<FrameNumber>,
    /// The codes of relays below, by the frame in which to send them on.
    passing: Calendar<u8>,
    /// The reports of relays below that came in place of a packet, with its channel, by the frame of
    /// that packet's next allocation.
    stand_ins: Calendar<(HarqChannelId, Vec<u8>)>,
    /// What there is to say in the zone in hand, the most urgent first.
    pending: Vec<RsReport>,
}

impl RsReporter {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId) -> Self {
        let (stopped, (asked, passing, stand_ins, pending)) =
            (vec![None; network.flows.len()], Default::default());
        Self { network: network.clone(), relay, stopped, asked, passing, stand_ins, pending }
    }

    pub(crate) fn handle_code(&mut self, code: u8, frame: FrameNumber) {
        self.passing.add(frame, frame + self.network.delays.forward, code);
    }

    /// Takes in a HARQ burst from below. If it holds reports and no packet, it is left empty.
    pub(crate) fn handle_burst(&mut self, result: &mut BurstResult, frame: FrameNumber) {
        if let Some(channel) =
            result.allocation.channel().filter(|_| self.network.holds_only_reports(result))
            && let BurstOutcome::Decoded(mut data) =
                std::mem::replace(&mut result.outcome, BurstOutcome::Empty)
        {
            data.truncate(unpadded_bytes(&data));
            self.stand_ins.add(frame, frame + self.network.delays.forward, (channel, data));
        }
    }

    /// Finds what there is to say. Call it first in each uplink zone.
    pub(crate) fn survey(&mut self, buffers: &[RelayBuffer; 2], now: FrameNumber) {
        if !self.network.has_rs_reports() {
            return;
        }
        self.pending = buffers[Direction::Uplink as usize].unreported(now);
        let Some(limit) = self.network.features.queue_packets.map(usize::from) else { return };
        for (index, flow) in self.network.flows.iter().enumerate() {
            let Some(queue) = buffers[flow.direction as usize].queue(FlowId(index), now) else {
                continue;
            };
            // A stop is repeated before it lapses, and may have been lost.
            let refresh = self.network.stop_lifetime(self.network.depth(flow.mobile)) / 2;
            let stop = match self.stopped[index] {
                Some(_) if 2 * queue.held <= limit => false,
                Some(since) if since + refresh <= now => true,
                None if queue.held >= limit && queue.is_stuck => true,
                _ => continue,
            };
            let channel = HarqChannelId { cid: Network::basic_cid(flow.mobile), acid: Acid(0) };
            let packet = PacketId { direction: flow.direction, channel, ai_sn: false };
            self.pending.push(RsReport { packet, spid: 0, stop: Some(stop) });
        }
    }

    /// The reports for one of this relay's grants outside HARQ, if it has any and they fit.
    pub(crate) fn fill(
        &mut self,
        grant: &Allocation,
        uplink: &mut RelayBuffer,
        out: &mut Output,
    ) -> Option<Vec<u8>> {
        if grant.cid.code().is_some() {
            self.asked.pop_front();
        }
        self.take_reports(grant.bytes(), uplink, out)
    }

    /// Uses a HARQ allocation of a packet that passes here, if that is allowed. Reports follow the
    /// packet as far as it leaves room, or take its place if the relay lacks it.
    pub(crate) fn use_harq(
        &mut self,
        grant: Allocation,
        uplink: &mut RelayBuffer,
        out: &mut Output,
    ) {
        let passes = |id: &HarqChannelId| self.network.next_toward(self.relay, id.cid).is_some();
        let Some(channel) =
            grant.channel().filter(|id| self.network.has_reports_in_harq() && passes(id))
        else {
            return;
        };
        let room = grant.bytes() - HARQ_CRC_BYTES;
        match uplink.copy_for(grant).map(|copy| (copy.burst, copy.payload.data.len())) {
            // A retransmission must have the bits of the first, or the copies would not combine.
            Some((Some(_), _)) => {}
            Some((None, bytes)) => {
                let pdu = self.take_reports(room.saturating_sub(bytes), uplink, out);
                uplink.append(grant, &pdu.unwrap_or_default());
            }
            None => {
                let fitting = (self.stand_ins.at(out.frame))
                    .find(|(id, data)| *id == channel && data.len() <= room);
                let mut data = fitting.map_or(Vec::new(), |(_, data)| data.clone());
                data.extend(self.take_reports(room - data.len(), uplink, out).unwrap_or_default());
                out.send_message(grant, Some(data).filter(|data| !data.is_empty()));
            }
        }
    }

    /// A PDU of at most so many bytes with the most urgent reports, which then count as sent.
    fn take_reports(
        &mut self,
        bytes: usize,
        uplink: &mut RelayBuffer,
        out: &mut Output,
    ) -> Option<Vec<u8>> {
        let fitting = (1..=self.pending.len().min(REPORTS_PER_CODE))
            .rfind(|&count| Pdu::bytes_of_reports(count) <= bytes)?;
        let reports: Vec<_> = self.pending.drain(..fitting).collect();
        for &RsReport { packet, spid, stop } in &reports {
            out.log(Kind::Report { lane: HarqProcessId::of(packet), hop: out.hop, spid, stop });
            match stop.zip(self.network.flow(packet.channel.cid, packet.direction)) {
                Some((stop, flow)) => self.stopped[flow.0] = stop.then_some(out.frame),
                None => uplink.note_reported(packet.channel),
            }
        }
        let mut pdu = Vec::new();
        Pdu::of_reports(Network::basic_cid(self.relay), reports).emit(Direction::Uplink, &mut pdu);
        Some(pdu)
    }

    /// The codes to send once the grants are filled: those from below, and its own if it must.
    pub(crate) fn codes(&mut self, own: Option<u8>, out: &mut Output) -> Vec<u8> {
        let (now, patience) = (out.frame, self.network.report_patience());
        self.asked.retain(|&frame| now < frame + patience);
        let own = own.filter(|_| self.pending.len() > REPORTS_PER_CODE * self.asked.len());
        self.asked.extend(own.map(|_| now));
        let codes: Vec<_> = self.passing.at(now).copied().chain(own).collect();
        codes.iter().for_each(|&code| out.log(Kind::Request { hop: out.hop, code }));
        codes
    }
}
