//! HARQ RS Reports at a relay: when its queues call for one, and asking for room by a CDMA code.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, Direction, FrameNumber, HarqChannelId, PacketId, Pdu, RsReport, StationId,
};

use super::allocator::REPORTS_PER_CODE;
use crate::calendar::Calendar;
use crate::output::Output;
use crate::schedule::RelayBuffer;
use crate::{FlowId, HarqProcessId, Kind, Network};

#[derive(Clone)]
pub(crate) struct RsReporter {
    network: Arc<Network>,
    relay: StationId,
    /// For each flow, the frame in which this relay last told it to stop, unless it has resumed.
    stopped: Vec<Option<FrameNumber>>,
    /// The frames of its codes that have not brought room yet.
    asked: VecDeque<FrameNumber>,
    /// The codes of relays below, by the frame in which to send them on.
    passing: Calendar<u8>,
    /// What there is to say in the zone in hand, the most urgent first.
    pending: Vec<RsReport>,
}

impl RsReporter {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId) -> Self {
        let (stopped, (asked, passing, pending)) =
            (vec![None; network.flows.len()], Default::default());
        Self { network: network.clone(), relay, stopped, asked, passing, pending }
    }

    pub(crate) fn handle_code(&mut self, code: u8, frame: FrameNumber) {
        self.passing.add(frame, frame + self.network.delays.forward, code);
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
        let fitting = (1..=self.pending.len().min(REPORTS_PER_CODE))
            .rfind(|&count| Pdu::bytes_of_reports(count) <= grant.bytes())?;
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
