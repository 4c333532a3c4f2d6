//! The receiving end of a relay's dedicated channel.
//!
//! It answers every failure with a NAK, however many went before. After a lost NAK the two ends
//! count differently, and only the sender knows whose transmission it was.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    Acid, Allocation, Assignment, Burst, BurstRequest, BurstResult, Change, Cid, Direction,
    FrameNumber, Harq, Management, NakHeader, Outcome, StationId, Unit, UplinkPlan, UplinkSchedule,
    units,
};

use super::table::Table;
use super::{downlink_profile, parted};
use crate::hopwise::page::Page;
use crate::output::Output;
use crate::scheme::NAK;
use crate::{Field, Lane, Network};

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
pub(crate) struct Landing {
    network: Arc<Network>,
    relay: StationId,
    pub(crate) cell: usize,
    table: Table,
    channels: BTreeMap<Acid, Inbound>,
    /// The blocks' turns that have been listened for, and are not reported yet.
    turns: Vec<(FrameNumber, u16)>,
    /// The turns that failed, each with the SPID to come.
    failed: Vec<(FrameNumber, Acid, u8)>,
    /// When it last saw the relay send. Retransmissions are not asked of one that has gone.
    seen: Option<FrameNumber>,
    keep_frames: u32,
}

impl Landing {
    pub(crate) fn new(network: &Arc<Network>, relay: StationId) -> Self {
        let (channels, turns, failed, seen) = Default::default();
        Self {
            network: network.clone(),
            relay,
            cell: network.parent_cell(relay).expect("a relay has a parent"),
            table: Table::new(network, Network::basic_cid(relay)),
            channels,
            turns,
            failed,
            seen,
            keep_frames: (network.harq.max_transmissions + 1) * network.harq.dedication.cycle(),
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
        let is_asynchronous = self.network.harq.dedication.is_asynchronous();
        let retries = uplink
            .map_or_else(Vec::new, |it| self.table.retries(it, &self.network.cells[self.cell]));
        let turns = self.table.turns(frame);
        let is_new = |burst: &Allocation| turns.iter().any(|it| it.channel() == burst.channel());
        let retries = retries.into_iter().filter(|(burst, _)| !is_new(burst));
        let all = turns
            .iter()
            .map(|&burst| (burst, None, true))
            .chain(retries.map(|(burst, spid)| (burst, spid, false)));
        self.turns.retain(|&(at, _)| frame <= at + self.network.delays.reaction);
        for (burst, spid, is_turn) in all {
            let mut request = BurstRequest::new(
                burst.above_regions(plan.region_slots),
                self.relay,
                self.keep_frames,
            );
            if let Some(harq) = burst.harq {
                let channel = self.channels.entry(harq.acid).or_default();
                if is_turn && is_asynchronous {
                    channel.reset();
                } else if !is_turn && channel.asked.take().is_none() {
                    continue;
                }
                let spid = spid.unwrap_or(if is_turn { channel.copies } else { channel.heard });
                request.allocation.harq = Some(Harq {
                    ai_sn: channel.generation,
                    increment: harq.increment.with_spid(spid % 4),
                    ..harq
                });
                request.may_be_new = is_turn;
            }
            self.turns.extend(is_turn.then_some((frame, request.allocation.slots.first)));
            plan.bursts.push(request);
        }
    }

    /// Whether a burst of the zone in hand lies in its channel.
    pub(crate) fn has(&self, burst: &Allocation, frame: FrameNumber) -> bool {
        burst.cid == self.cid()
            && (burst.harq.is_some() || self.turns.contains(&(frame, burst.slots.first)))
    }

    /// Takes in a burst, and gives its ACID and next SPID if it needs room for a retransmission.
    pub(crate) fn handle_burst(
        &mut self,
        result: &BurstResult,
        is_taken: bool,
        now: FrameNumber,
    ) -> Option<(Acid, u8)> {
        let (harq, dedication) = (result.allocation.harq?, self.network.harq.dedication);
        let is_empty = result.outcome == Outcome::Empty;
        let is_idle = is_empty && result.snr_db.is_some_and(|snr_db| snr_db >= IDLE_SNR_DB);
        self.seen = self.seen.max((is_idle || !is_empty).then_some(now));
        let channel = self.channels.get_mut(&harq.acid).filter(|it| it.generation == harq.ai_sn)?;
        if is_taken || is_idle {
            channel.reset();
            return None;
        }
        channel.failures += 1;
        channel.heard += u8::from(!is_empty);
        channel.copies =
            if matches!(result.outcome, Outcome::Decoded(_)) { 0 } else { result.copies };
        if channel.failures >= self.network.harq.max_transmissions {
            channel.reset();
        }
        if self.turns.contains(&(now, result.allocation.slots.first)) {
            self.failed.push((now, harq.acid, channel.copies % 4));
        }
        let is_there = self.seen.is_some_and(|seen| now <= seen + 2 * dedication.cycle());
        channel.asked =
            Some(now).filter(|_| dedication.is_asynchronous() && channel.failures > 0 && is_there);
        channel.asked.map(|_| (harq.acid, channel.copies))
    }

    /// The retransmissions whose request must have been lost. They count as asked for again.
    pub(crate) fn overdue(&mut self, now: FrameNumber) -> Vec<(Acid, u8)> {
        let patience = 2 * self.network.retry_frames(self.relay);
        let late = self
            .channels
            .iter_mut()
            .filter(|(_, it)| it.asked.is_some_and(|asked| asked + patience <= now));
        late.filter(|_| self.table.blocks() > 0)
            .map(|(&acid, channel)| {
                channel.asked = Some(now);
                (acid, channel.copies)
            })
            .collect()
    }

    /// Whether retransmissions are waiting for room, which new data would only add to.
    fn is_behind(&self, now: FrameNumber) -> bool {
        let frames = self.network.retry_frames(self.relay);
        self.channels
            .values()
            .filter(|it| it.asked.is_some_and(|asked| asked + frames <= now))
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
        let mut header =
            NakHeader { is_pause: is_crowded || self.is_behind(out.frame), ..NakHeader::default() };
        for (_, acid, spid) in due {
            let (resource, _) = parted(acid);
            header.bitmap |= 1 << resource;
            if network.flows[0].combining != crate::Combining::Chase
                && !network.harq.dedication.is_asynchronous()
            {
                *header.spids.get_or_insert(0) |= u16::from(spid) << (2 * resource);
            }
            out.say(
                Lane { direction: Direction::Uplink, cid: self.cid(), acid },
                network.depth(self.relay),
                Field::Bitmap,
                NAK,
            );
        }
        let mut data = Vec::new();
        if header != NakHeader::default() {
            header.emit(&mut data);
        }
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
            let Ok(Unit::Pdu(pdu)) = unit else { return false };
            let Some(Ok(Management::Correction { answered, .. })) =
                pdu.message().map(Management::parse)
            else {
                return false;
            };
            let sent = now - u32::from((now.low_bits(8) as u8).wrapping_sub(answered.frame_bits));
            answered.code == cell.periodic_code()
                && self.network.ranging_turn(cell, sent) == Some(self.relay)
        };
        let message =
            units(&page.schedule.sequel.pdus, Direction::Downlink).find_map(|(bytes, unit)| {
                start += bytes.len();
                (bytes.len() <= room && is_own(unit)).then(|| bytes.to_vec())
            })?;
        let update = Assignment {
            relay: channel.cid,
            resource: 0,
            change: Change::DownlinkUpdate(channel.profile),
            service: None,
        };
        let is_moved = page.add(|schedule| {
            schedule.sequel.pdus.drain(start - message.len()..start);
            let standing = schedule.uplink_mut(cell.uplink.tier).standing.get_or_insert_default();
            standing.cid_bits = self.network.harq.dedication.cid_bits;
            standing.assignments.push(update);
        });
        is_moved.then_some(message)
    }
}
