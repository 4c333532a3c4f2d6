//! The blocks of one relay, as either end has read them from the MAPs.

use hoplab_wire::{
    Acid, Allocation, Boosting, Cell, Cid, DchAssignment, DchBlock, DchBlockSettings, DchChange,
    DchDownlink, FrameNumber, HarqInfo, Slots, UplinkSchedule,
};

use super::area::MAX_BLOCKS;
use crate::Network;

/// A block lapses once its assignment has not been repeated in so many of its turns.
const MISSED_REFRESHES: u32 = 3;

/// The bit of a HARQ control header that answers a burst.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct NakBit {
    /// Whether it is in the header for a frame's asynchronous retransmissions.
    pub(super) is_for_retransmissions: bool,
    pub(super) place: u8,
}

/// One burst of a dedicated channel, counted as if its zone had no regions.
pub(super) struct DchBurst {
    pub(super) allocation: Allocation,
    /// None in a block without HARQ.
    pub(super) bit: Option<NakBit>,
    /// The SPID, if an ASYNC RETX IE gives it.
    pub(super) spid: Option<u8>,
}

/// One number for a block and one of its ACIDs, by which soft buffers and events name it.
pub(super) fn joined(resource: u8, acid: u8) -> Acid {
    Acid(resource << 5 | acid)
}

/// The block and the ACID that [`joined`] made a number of.
pub(super) fn parted(Acid(joined): Acid) -> (u8, u8) {
    (joined >> 5, joined & 31)
}

#[derive(Clone, Copy)]
struct Lease {
    block: DchBlock,
    /// The frame of its first turn, which has ACID 0.
    start: FrameNumber,
    renewed: FrameNumber,
}

#[derive(Clone)]
pub(super) struct DchBlocks {
    pub(super) cid: Cid,
    entries: [Option<Lease>; MAX_BLOCKS as usize],
    /// Blocks that were removed, each with the first frame that it lacks. The relay has filled its
    /// turns up to then before it can know.
    removed: [Option<(Lease, FrameNumber)>; MAX_BLOCKS as usize],
    removes_at_once: bool,
    /// The downlink channel, with a frame in which it has a turn.
    downlink: Option<(DchDownlink, FrameNumber)>,
    /// From a burst to its NAK.
    ack_delay: u32,
    lease: u32,
}

impl DchBlocks {
    pub(super) fn new(network: &Network, cid: Cid) -> Self {
        let lease = MISSED_REFRESHES * u32::from(MAX_BLOCKS) * network.refresh_frames();
        let ((entries, removed), removes_at_once) =
            (Default::default(), network.revision.shares_relay_queues());
        Self {
            cid,
            entries,
            removed,
            removes_at_once,
            downlink: None,
            ack_delay: network.delays.uplink_ack,
            lease,
        }
    }

    pub(super) fn count(&self) -> u8 {
        self.entries.iter().flatten().count() as u8
    }

    /// The downlink channel's burst and its boosting, if the channel has a turn in `frame`.
    pub(super) fn downlink_in(&self, frame: FrameNumber) -> Option<(Allocation, Boosting)> {
        let (DchDownlink { slots, profile, boosting, period }, turn) = self.downlink?;
        let burst = Allocation { cid: self.cid, slots, profile, harq: None };
        ((frame.0 - turn.0) % i64::from(period) == 0).then_some((burst, boosting))
    }

    /// The frames between two turns of the downlink channel, in which nothing new can be heard.
    pub(super) fn silent_frames(&self) -> u32 {
        self.downlink.map_or(0, |(channel, _)| u32::from(channel.period) - 1)
    }

    /// Forgets the blocks from this one on.
    pub(super) fn truncate(&mut self, resource: u8) {
        self.entries[resource.into()..].fill(None);
    }

    pub(super) fn assignments<'a>(
        &self,
        uplink: &'a UplinkSchedule,
    ) -> impl Iterator<Item = &'a DchAssignment> + use<'a> {
        let cid = self.cid;
        uplink
            .persistent
            .iter()
            .flat_map(|part| &part.dch_assignments)
            .filter(move |it| it.relay == cid)
    }

    /// Takes in the MAP that describes the uplink of frame `start`.
    pub(super) fn read(&mut self, uplink: &UplinkSchedule, start: FrameNumber) {
        for entry in &mut self.entries {
            entry.take_if(|it| it.renewed + self.lease < start);
        }
        for &DchAssignment { resource, change, .. } in self.assignments(uplink) {
            let old = self.entries[usize::from(resource)];
            let block = match change {
                DchChange::Incremental(DchBlock { period: 0, .. })
                | DchChange::DownlinkUpdate(..) => {
                    continue;
                }
                DchChange::Downlink(channel) => {
                    // The IE has no field for a first frame. It is that of the answer to this uplink.
                    self.downlink = channel.map(|channel| (channel, start + self.ack_delay));
                    continue;
                }
                DchChange::Incremental(block) => Some(block),
                DchChange::Aggregate(block) => {
                    self.truncate(0);
                    block.filter(|it| it.period > 0)
                }
                DchChange::Removal => {
                    self.removed[usize::from(resource)] =
                        old.filter(|_| !self.removes_at_once).map(|old| (old, start));
                    None
                }
                DchChange::Update(settings, coded) => old
                    .filter(|it| [0, it.block.slots.count].contains(&coded))
                    .map(|it| DchBlock { settings, ..it.block }),
            };
            // A repeated assignment must not interrupt its block.
            let start_of = |block| old.filter(|it| it.block == block).map_or(start, |it| it.start);
            self.entries[usize::from(resource)] =
                block.map(|block| Lease { block, start: start_of(block), renewed: start });
        }
    }

    fn burst(&self, block: u8, acid: u8, settings: DchBlockSettings, slots: Slots) -> Allocation {
        let harq = settings.harq.map(|it| HarqInfo {
            acid: joined(block, acid),
            ai_sn: false,
            increment: it.increment,
        });
        Allocation { cid: self.cid, slots, profile: settings.profile, harq }
    }

    /// The bursts of a frame: the blocks' turns, then the retransmissions that its MAP grants.
    pub(super) fn bursts(
        &self,
        uplink: Option<&UplinkSchedule>,
        cell: &Cell,
        frame: FrameNumber,
    ) -> Vec<DchBurst> {
        let turns = (0..).zip(&self.entries).filter_map(|(place, lease)| {
            let removed = self.removed[usize::from(place)]
                .filter(|&(_, end)| frame < end)
                .map(|(old, _)| old);
            let Lease { block, start, .. } =
                lease.or(removed).filter(|lease| lease.start <= frame)?;
            let (age, period) = (frame.0 - start.0, i64::from(block.period));
            let acid = block.settings.harq.map_or(0, |harq| age / period % i64::from(harq.acids));
            let allocation = self.burst(place, acid as u8, block.settings, block.slots);
            let bit = allocation.harq.map(|_| NakBit { is_for_retransmissions: false, place });
            (age % period == 0).then_some(DchBurst { allocation, bit, spid: None })
        });
        let mut bursts: Vec<_> = turns.collect();
        let Some(uplink) = uplink else { return bursts };
        let listed = uplink.dch_retransmissions().filter_map(|(retry, slots)| {
            let block = self.entries[usize::from(retry.resource)]
                .filter(|_| retry.relay == self.cid)?
                .block;
            let slots =
                Slots { first: slots.first + u16::from(uplink.region_slots(cell)), ..slots };
            let suits = block.settings.harq.is_some() && block.slots.count == slots.count;
            suits.then(|| {
                (self.burst(retry.resource, retry.acid, block.settings, slots), retry.spid)
            })
        });
        // Such an assignment has no field for an ACID, so that for their number gives it, from 1.
        let assigned = self.assignments(uplink).filter_map(|assignment| {
            let DchChange::Incremental(DchBlock { settings, slots, period: 0 }) = assignment.change
            else {
                return None;
            };
            Some((self.burst(assignment.resource, settings.harq?.acids - 1, settings, slots), None))
        });
        // A NAK bitmap has bits for no more than there can be blocks.
        let turns = bursts.len();
        for (place, (allocation, spid)) in (0..MAX_BLOCKS).zip(listed.chain(assigned)) {
            if bursts[..turns].iter().all(|turn| turn.allocation.channel() != allocation.channel())
            {
                let bit = Some(NakBit { is_for_retransmissions: true, place });
                bursts.push(DchBurst { allocation, bit, spid });
            }
        }
        bursts
    }
}
