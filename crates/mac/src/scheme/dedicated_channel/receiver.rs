//! The receiving end of a relay's dedicated channel.
//!
//! It answers every failure with a NAK, however many went before. After a lost NAK the two ends
//! count differently, and only the sender knows whose transmission it was.

use std::sync::Arc;

use hoplab_fec::Profile;
use hoplab_wire::{
    Acid, Allocation, Boosting, Burst, BurstOutcome, BurstRequest, BurstResult, DchAssignment,
    DchChange, DchHarqControlHeader, Direction, FrameNumber, HarqInfo, MacUnit, Management,
    StationId, UplinkPlan, UplinkSchedule, mac_units,
};

use super::area::{DchArea, downlink_profile};
use super::blocks::{DchBlocks, DchBurst, NakBit};
use crate::calendar::Calendar;
use crate::flow::UplinkQueue;
use crate::harq::{NAK, Receiver, SoftBuffer};
use crate::output::Output;
use crate::schedule::{CellMap, Hop};
use crate::{Combining, Field, Flow, HarqProcessId, Network};

/// An idle block has pilots alone. Under this SNR a burst may look the same, and gets a NAK.
const IDLE_SNR_DB: f32 = 3.0;

/// A NAK that is owed, with the SPID that is to come next.
#[derive(Clone, Copy)]
struct Nak {
    acid: Acid,
    bit: NakBit,
    spid: u8,
}

#[derive(Clone)]
pub(super) struct DchReceiver {
    network: Arc<Network>,
    relay: StationId,
    pub(super) cell: usize,
    pub(super) blocks: DchBlocks,
    pub(super) area: DchArea,
    harq: Receiver,
    /// The first slot of each burst that has been listened for, with the bit that would answer it.
    awaited: Calendar<(u16, Option<NakBit>)>,
    naks: Calendar<Nak>,
}

impl DchReceiver {
    pub(super) fn new(network: &Arc<Network>, relay: StationId) -> Self {
        Self {
            network: network.clone(),
            relay,
            cell: network.parent_index(relay),
            blocks: DchBlocks::new(network, Network::basic_cid(relay)),
            area: network.dch_area(relay),
            harq: Receiver::new(network.delays.uplink_ack),
            awaited: Calendar::default(),
            naks: Calendar::default(),
        }
    }

    pub(super) fn listen(
        &mut self,
        uplink: Option<&UplinkSchedule>,
        plan: &mut UplinkPlan,
        frame: FrameNumber,
    ) {
        let Network { harq: settings, cells, delays, .. } = &*self.network;
        let keep_frames = (settings.max_transmissions + 1) * settings.dch.cycle();
        for DchBurst { allocation, bit, spid } in
            self.blocks.bursts(uplink, &cells[self.cell], frame)
        {
            let placed = allocation.above_regions(plan.region_slots);
            let mut request = BurstRequest::new(placed, self.relay, keep_frames);
            if let Some((harq, bit)) = allocation.harq.zip(bit) {
                let (buffer, is_turn) =
                    (self.harq.buffers.entry(harq.acid).or_default(), !bit.is_for_retransmissions);
                if is_turn && settings.dch.is_asynchronous() {
                    buffer.flush();
                }
                let spid = spid.unwrap_or(if is_turn { buffer.copies } else { buffer.heard }) % 4;
                let increment = harq.increment.with_spid(spid);
                request.allocation.harq = Some(HarqInfo { ai_sn: buffer.ai_sn, increment, ..harq });
                (request.may_be_new, buffer.failed_in) = (is_turn, None);
            }
            self.awaited.add(frame - delays.reaction, frame, (request.allocation.slots.first, bit));
            plan.bursts.push(request);
        }
    }

    /// Whether a burst of the zone in hand lies in this channel.
    pub(super) fn has(&self, burst: &Allocation, frame: FrameNumber) -> bool {
        burst.cid == self.blocks.cid
            && self.awaited.at(frame).any(|&(first, _)| first == burst.slots.first)
    }

    /// Takes in a burst, and gives its ACID and next SPID if it needs room for a retransmission.
    pub(super) fn handle_burst(
        &mut self,
        result: &BurstResult,
        is_taken: bool,
        now: FrameNumber,
    ) -> Option<(Acid, u8)> {
        let (Allocation { harq, slots, .. }, settings) = (result.allocation, &self.network.harq);
        let (harq, bit) =
            harq.zip(self.awaited.at(now).find(|&&(first, _)| first == slots.first)?.1)?;
        let is_empty = result.outcome == BurstOutcome::Empty;
        let is_idle = is_empty && result.snr_db.is_some_and(|snr_db| snr_db >= IDLE_SNR_DB);
        // The ACID's next turn may have been planned since a late retransmission was.
        let (buffer, mut past) = (self.harq.buffers.get_mut(&harq.acid)?, SoftBuffer::default());
        let is_current = buffer.ai_sn == harq.ai_sn;
        let buffer = if is_current { buffer } else { &mut past };
        if is_taken || is_idle {
            if is_taken || !bit.is_for_retransmissions {
                buffer.flush();
            }
            return None;
        }
        (buffer.failures, buffer.heard) = (buffer.failures + 1, buffer.heard + u8::from(!is_empty));
        buffer.copies =
            if matches!(result.outcome, BurstOutcome::Decoded(_)) { 0 } else { result.copies };
        if buffer.failures >= settings.max_transmissions || !is_current {
            buffer.flush();
        }
        let nak = Nak { acid: harq.acid, bit, spid: buffer.copies % 4 };
        self.naks.add(now, now + self.network.delays.uplink_ack, nak);
        // Where nothing came at all, the relay may have gone. If not, it has its next turn.
        let needs_room = settings.dch.is_asynchronous() && buffer.failures > 0 && !is_empty;
        buffer.failed_in = needs_room.then_some(now);
        needs_room.then_some((harq.acid, buffer.copies))
    }

    /// Whether retransmissions are waiting for room, which new data would only add to.
    fn is_behind(&self, now: FrameNumber) -> bool {
        let late =
            now - self.network.harq.dch.cycle()..=now - self.network.retry_frames(self.relay);
        let failures = self.harq.buffers.values().filter_map(|buffer| buffer.failed_in);
        failures.filter(|frame| late.contains(frame)).count() > 1
    }

    /// The blocks whose flows have filled their queues here, as bits.
    fn full_blocks(&self, queue: &UplinkQueue) -> u8 {
        let is_full = |class: usize| {
            let own = self.area.blocks.iter().filter(|block| block.class == class);
            let is_its = |flow: &Flow| {
                flow.profile.bytes_in(1) == class && self.network.sends(self.relay, flow)
            };
            queue.room(&is_its, own.map(|block| block.format.room()).sum()) == 0
        };
        self.area.blocks.iter().rfold(0, |bits, block| bits << 1 | u8::from(is_full(block.class)))
    }

    /// Sends on its downlink channel, if there is anything to say. A server with a MAP of its own
    /// moves the relay's ranging correction there, and codes the channel faster for that frame.
    pub(super) fn downlink(&self, hop: &Hop, map: Option<&mut CellMap>, out: &mut Output) {
        let (network, now) = (&self.network, out.frame);
        let channel = self.blocks.downlink_in(now).filter(|_| self.blocks.count() > 0);
        let Some((mut allocation, boosting)) = channel else { return };
        let full = self.full_blocks(&hop.queue);
        let is_pause = full.count_ones() as usize == self.area.blocks.len() || self.is_behind(now);
        let mut headers = [
            DchHarqControlHeader { is_pause, ..Default::default() },
            DchHarqControlHeader { is_for_retransmissions: true, ..Default::default() },
        ];
        let has_spids =
            network.flows[0].combining != Combining::Chase && !network.harq.dch.is_asynchronous();
        for &Nak { acid, bit, spid } in self.naks.at(now) {
            let header = &mut headers[usize::from(bit.is_for_retransmissions)];
            header.bitmap |= 1 << bit.place;
            header.spids =
                has_spids.then(|| header.spids.unwrap_or(0) | u16::from(spid) << (2 * bit.place));
            let lane = HarqProcessId { direction: Direction::Uplink, cid: self.blocks.cid, acid };
            out.say(lane, Field::Bitmap, NAK);
        }
        // The channel holds two headers, so NAKs may put off the pause of some blocks by a frame.
        if !is_pause && full != 0 && headers[1].bitmap == 0 {
            (headers[1].is_pause, headers[1].bitmap) = (true, full);
        }
        let mut data = Vec::new();
        for header in headers.into_iter().filter(|header| header.bitmap != 0 || header.is_pause) {
            header.emit(&mut data);
        }
        let faster =
            Allocation { profile: downlink_profile(allocation.profile.code(), 1), ..allocation };
        let room = faster.bytes().saturating_sub(data.len());
        if let Some(message) =
            map.and_then(|map| self.take_correction(map, (faster.profile, boosting), room, now))
        {
            allocation = faster;
            data.extend(message);
        }
        if !data.is_empty() {
            out.zone.bursts.push(Burst { allocation, data });
            out.boosted.extend((boosting.db() != 0).then_some((allocation.slots, boosting)));
        }
    }

    /// Takes the RNG-RSP for this relay's periodic code out of a MAP's burst, if it is there.
    fn take_correction(
        &self,
        map: &mut CellMap,
        (profile, boosting): (Profile, Boosting),
        room: usize,
        now: FrameNumber,
    ) -> Option<Vec<u8>> {
        let (cell, mut end) = (&self.network.cells[self.cell], 0);
        let is_own = |unit| {
            let Ok(MacUnit::Pdu(pdu)) = unit else { return false };
            let message = pdu.message().map(Management::parse);
            let Some(Ok(Management::RngRspAdjust { answered, .. })) = message else { return false };
            let sent = now - u32::from((now.low_bits(8) as u8).wrapping_sub(answered.frame_bits));
            answered.code == cell.periodic_code()
                && self.network.ranging_turn(cell, sent) == Some(self.relay)
        };
        let mut units = mac_units(&map.schedule().management.pdus, Direction::Downlink);
        let message = units.find_map(|(bytes, unit)| {
            end += bytes.len();
            (bytes.len() <= room && is_own(unit)).then(|| bytes.to_vec())
        })?;
        drop(units);
        let (relay, change) = (self.blocks.cid, DchChange::DownlinkUpdate(profile, boosting));
        let is_moved = map.add(|schedule| {
            schedule.management.pdus.drain(end - message.len()..end);
            let part = schedule.uplink_mut(cell.uplink.kind).persistent.get_or_insert_default();
            part.cid_bits = self.network.harq.dch.cid_bits;
            part.dch_assignments.push(DchAssignment { relay, resource: 0, change, service: None });
        });
        is_moved.then_some(message)
    }
}
