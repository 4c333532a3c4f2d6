//! The receiving end of a relay's dedicated channel.
//!
//! It answers every failure with a NAK, however many went before. After a lost NAK the two ends
//! count differently, and only the sender knows whose transmission it was.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, Burst, BurstOutcome, BurstRequest, BurstResult, Cid, DchAssignment,
    DchChange, DchHarqControlHeader, Direction, FrameNumber, HarqInfo, MacUnit, Management,
    StationId, UplinkPlan, UplinkSchedule, mac_units,
};

use super::blocks::DchBlocks;
use super::{NakBit, downlink_profile};
use crate::output::Output;
use crate::schedule::Page;
use crate::scheme::NAK;
use crate::{Combining, Field, HarqProcessId, Network};

/// An idle block has pilots alone. Under this SNR a burst may look the same, and gets a NAK.
const IDLE_SNR_DB: f32 = 3.0;

#[derive(Clone, Copy, Default)]
struct Inbound {
    /// Toggles to empty the soft buffer.
    generation: bool,
    failures: u32,
    /// Those in which a burst was there, and the copies that are kept of them.
    heard: u8,
    copies: u8,
    /// When an asynchronous retransmission was asked for, until it is granted.
    asked: Option<FrameNumber>,
}

impl Inbound {
    fn reset(&mut self) {
        *self = Self { generation: !self.generation, ..Self::default() };
    }
}

#[derive(Clone)]
pub(crate) struct DchReceiver {
    network: Arc<Network>,
    relay: StationId,
    pub(crate) cell: usize,
    table: DchBlocks,
    channels: BTreeMap<Acid, Inbound>,
    /// The bursts that have been listened for and are not reported yet, by their first slots.
    awaited: Vec<(FrameNumber, u16, Option<NakBit>)>,
    /// Those that failed, each with the SPID to come.
    failed: Vec<(FrameNumber, Acid, NakBit, u8)>,
    keep_frames: u32,
}

impl DchReceiver {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId) -> Self {
        let (channels, awaited, failed) = Default::default();
        Self {
            network: network.clone(),
            relay,
            cell: network.parent_cell(relay).expect("a relay has a parent"),
            table: DchBlocks::new(network, Network::basic_cid(relay)),
            channels,
            awaited,
            failed,
            keep_frames: (network.harq.max_transmissions + 1) * network.harq.dch.cycle(),
        }
    }

    pub(crate) fn cid(&self) -> Cid {
        self.table.cid
    }

    pub(crate) fn is_open(&self) -> bool {
        self.table.blocks() > 0
    }

    /// Takes in the UL-MAP that was sent in `frame`.
    pub(crate) fn handle_map(&mut self, uplink: &UplinkSchedule, frame: FrameNumber) {
        self.table.read(uplink, frame + self.network.delays.uplink_advance);
    }

    pub(crate) fn listen(
        &mut self,
        uplink: Option<&UplinkSchedule>,
        frame: FrameNumber,
        plan: &mut UplinkPlan,
    ) {
        let is_asynchronous = self.network.harq.dch.is_asynchronous();
        let retries = uplink
            .map_or_else(Vec::new, |it| self.table.retries(it, &self.network.cells[self.cell]));
        let turns = self.table.turns(frame);
        let is_new = |burst: &Allocation| turns.iter().any(|it| it.channel() == burst.channel());
        let retries = (0..).zip(retries).filter(|(_, (burst, _))| !is_new(burst));
        let all = turns
            .iter()
            .map(|&burst| (burst, None, None))
            .chain(retries.map(|(place, (burst, spid))| (burst, spid, Some(place))));
        self.awaited.retain(|it| frame <= it.0 + self.network.delays.reaction);
        for (burst, spid, retry) in all {
            let mut request = BurstRequest::new(
                burst.above_regions(plan.region_slots),
                self.relay,
                self.keep_frames,
            );
            if let Some(harq) = burst.harq {
                let channel = self.channels.entry(harq.acid).or_default();
                if retry.is_none() && is_asynchronous {
                    channel.reset();
                }
                let spid =
                    spid.unwrap_or(if retry.is_none() { channel.copies } else { channel.heard });
                request.allocation.harq = Some(HarqInfo {
                    ai_sn: channel.generation,
                    increment: harq.increment.with_spid(spid % 4),
                    ..harq
                });
                (request.may_be_new, channel.asked) = (retry.is_none(), None);
            }
            let bit =
                burst.harq.map(|harq| retry.map_or(NakBit::of_turn(harq.acid), NakBit::of_retry));
            self.awaited.push((frame, request.allocation.slots.first, bit));
            plan.bursts.push(request);
        }
    }

    fn awaited(&self, burst: &Allocation, frame: FrameNumber) -> Option<Option<NakBit>> {
        self.awaited
            .iter()
            .find(|it| (it.0, it.1, self.cid()) == (frame, burst.slots.first, burst.cid))
            .map(|it| it.2)
    }

    /// Whether a burst of the zone in hand lies in its channel.
    pub(crate) fn has(&self, burst: &Allocation, frame: FrameNumber) -> bool {
        self.awaited(burst, frame).is_some()
    }

    /// Takes in a burst, and gives its ACID and next SPID if it needs room for a retransmission.
    pub(crate) fn handle_burst(
        &mut self,
        result: &BurstResult,
        is_taken: bool,
        now: FrameNumber,
    ) -> Option<(Acid, u8)> {
        let (harq, bit) = result.allocation.harq.zip(self.awaited(&result.allocation, now)?)?;
        let (is_empty, dch) = (result.outcome == BurstOutcome::Empty, self.network.harq.dch);
        let is_idle = is_empty && result.snr_db.is_some_and(|snr_db| snr_db >= IDLE_SNR_DB);
        // The ACID's next turn may have been planned since a late retransmission was.
        let (channel, mut past) = (self.channels.get_mut(&harq.acid)?, Inbound::default());
        let is_current = channel.generation == harq.ai_sn;
        let channel = if is_current { channel } else { &mut past };
        if is_taken || is_idle {
            if is_taken || !bit.is_of_retries {
                channel.reset();
            }
            return None;
        }
        channel.failures += 1;
        channel.heard += u8::from(!is_empty);
        channel.copies =
            if matches!(result.outcome, BurstOutcome::Decoded(_)) { 0 } else { result.copies };
        if channel.failures >= self.network.harq.max_transmissions || !is_current {
            channel.reset();
        }
        self.failed.push((now, harq.acid, bit, channel.copies % 4));
        // Where nothing came at all, the relay may have gone. If not, it has its next turn.
        channel.asked =
            Some(now).filter(|_| dch.is_asynchronous() && channel.failures > 0 && !is_empty);
        channel.asked.map(|_| (harq.acid, channel.copies))
    }

    /// Whether retransmissions are waiting for room, which new data would only add to.
    fn is_behind(&self, now: FrameNumber) -> bool {
        let late =
            now - self.network.harq.dch.cycle()..=now - self.network.retry_frames(self.relay);
        self.channels
            .values()
            .filter(|it| it.asked.is_some_and(|asked| late.contains(&asked)))
            .count()
            > 1
    }

    /// The burst of its downlink channel, if there is anything to say. A server with a MAP of its own
    /// moves the relay's ranging correction there, and codes the channel faster for that frame.
    pub(crate) fn downlink(
        &mut self,
        is_crowded: bool,
        page: Option<&mut Page>,
        out: &mut Output,
    ) -> Option<Burst> {
        let (network, answered) =
            (self.network.clone(), out.frame - self.network.delays.uplink_ack);
        let due: Vec<_> = self
            .failed
            .extract_if(.., |it| it.0 <= answered)
            .filter(|it| it.0 == answered)
            .collect();
        let mut allocation = self.table.downlink.filter(|_| self.is_open())?;
        let is_pause = is_crowded || self.is_behind(out.frame);
        let mut headers = [
            DchHarqControlHeader { is_pause, ..DchHarqControlHeader::default() },
            DchHarqControlHeader {
                is_for_retransmissions: true,
                ..DchHarqControlHeader::default()
            },
        ];
        let has_spids =
            network.flows[0].combining != Combining::Chase && !network.harq.dch.is_asynchronous();
        for (_, acid, NakBit { is_of_retries, place }, spid) in due {
            let header = &mut headers[usize::from(is_of_retries)];
            header.bitmap |= 1 << place;
            header.spids =
                has_spids.then(|| header.spids.unwrap_or(0) | u16::from(spid) << (2 * place));
            out.say(
                HarqProcessId { direction: Direction::Uplink, cid: self.cid(), acid },
                network.depth(self.relay),
                Field::Bitmap,
                NAK,
            );
        }
        let mut data = Vec::new();
        headers
            .into_iter()
            .filter(|it| it.bitmap != 0 || it.is_pause)
            .for_each(|it| it.emit(&mut data));
        if let Some(page) = page {
            let faster = Allocation {
                profile: downlink_profile(allocation.profile.code(), 1),
                ..allocation
            };
            if let Some(message) = self.take_correction(
                page,
                faster,
                faster.bytes().saturating_sub(data.len()),
                out.frame,
            ) {
                allocation = faster;
                data.extend(message);
            }
        }
        (!data.is_empty()).then_some(Burst { allocation, data })
    }

    fn take_correction(
        &self,
        page: &mut Page,
        channel: Allocation,
        room: usize,
        now: FrameNumber,
    ) -> Option<Vec<u8>> {
        let (cell, mut start) = (&self.network.cells[self.cell], 0);
        let is_own = |unit| {
            let Ok(MacUnit::Pdu(pdu)) = unit else { return false };
            let Some(Ok(Management::RngRspAdjust { answered, .. })) =
                pdu.message().map(Management::parse)
            else {
                return false;
            };
            let sent = now - u32::from((now.low_bits(8) as u8).wrapping_sub(answered.frame_bits));
            answered.code == cell.periodic_code()
                && self.network.ranging_turn(cell, sent) == Some(self.relay)
        };
        let message = mac_units(&page.schedule.management.pdus, Direction::Downlink).find_map(
            |(bytes, unit)| {
                start += bytes.len();
                (bytes.len() <= room && is_own(unit)).then(|| bytes.to_vec())
            },
        )?;
        let update = DchAssignment {
            relay: channel.cid,
            resource: 0,
            change: DchChange::DownlinkUpdate(channel.profile),
            service: None,
        };
        let is_moved = page.add(|schedule| {
            schedule.management.pdus.drain(start - message.len()..start);
            let standing = schedule.uplink_mut(cell.uplink.kind).persistent.get_or_insert_default();
            standing.cid_bits = self.network.harq.dch.cid_bits;
            standing.dch_assignments.push(update);
        });
        is_moved.then_some(message)
    }
}
