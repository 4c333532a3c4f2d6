//! The blocks of one relay, as either end has read them from the MAPs.

use hoplab_wire::{
    Allocation, Cell, Cid, DchAssignment, DchBlock, DchBlockSettings, DchChange, DchHarq,
    FrameNumber, HarqInfo, Slots, UplinkSchedule,
};

use super::joined;
use crate::Network;
use crate::config::MAX_BLOCKS;

/// A block lapses once its assignment has not been repeated in so many of its turns.
const MISSED_REFRESHES: u32 = 3;

#[derive(Clone, Copy)]
struct Entry {
    block: DchBlock,
    /// The frame of its first turn, which has ACID 0.
    start: FrameNumber,
    renewed: FrameNumber,
}

#[derive(Clone)]
pub(crate) struct DchBlocks {
    pub(crate) cid: Cid,
    entries: [Option<Entry>; MAX_BLOCKS as usize],
    pub(crate) downlink: Option<Allocation>,
    lease: u32,
}

impl DchBlocks {
    pub(crate) fn new(network: &Network, cid: Cid) -> Self {
        let lease = MISSED_REFRESHES * u32::from(MAX_BLOCKS) * network.refresh_frames();
        Self { cid, entries: Default::default(), downlink: None, lease }
    }

    pub(crate) fn blocks(&self) -> u8 {
        self.entries.iter().flatten().count() as u8
    }

    /// Forgets the blocks from this one on.
    pub(crate) fn truncate(&mut self, resource: u8) {
        self.entries[resource.into()..].fill(None);
    }

    pub(crate) fn assignments<'a>(
        &self,
        uplink: &'a UplinkSchedule,
    ) -> impl Iterator<Item = &'a DchAssignment> + use<'a> {
        let cid = self.cid;
        uplink
            .persistent
            .iter()
            .flat_map(|standing| &standing.dch_assignments)
            .filter(move |it| it.relay == cid)
    }

    /// Takes in the MAP that describes the uplink of frame `start`.
    pub(crate) fn read(&mut self, uplink: &UplinkSchedule, start: FrameNumber) {
        for entry in &mut self.entries {
            entry.take_if(|it| it.renewed + self.lease < start);
        }
        for &DchAssignment { resource, change, .. } in self.assignments(uplink) {
            let old = self.entries[usize::from(resource)];
            let block = match change {
                DchChange::Incremental(DchBlock { period: 0, .. })
                | DchChange::DownlinkUpdate(_) => {
                    continue;
                }
                DchChange::Downlink(channel) => {
                    self.downlink = channel.map(|(slots, profile)| Allocation {
                        cid: self.cid,
                        slots,
                        profile,
                        harq: None,
                    });
                    continue;
                }
                DchChange::Incremental(block) => Some(block),
                DchChange::Aggregate(block) => {
                    self.truncate(0);
                    block.filter(|it| it.period > 0)
                }
                DchChange::Removal => None,
                DchChange::Update(settings, coded) => old
                    .filter(|it| [0, it.block.slots.count].contains(&coded))
                    .map(|it| DchBlock { settings, ..it.block }),
            };
            // A repeated assignment must not interrupt its block.
            let start_of = |block| old.filter(|it| it.block == block).map_or(start, |it| it.start);
            self.entries[usize::from(resource)] =
                block.map(|block| Entry { block, start: start_of(block), renewed: start });
        }
    }

    fn burst(
        &self,
        resource: u8,
        acid: u8,
        settings: DchBlockSettings,
        slots: Slots,
    ) -> Allocation {
        let harq = settings.harq.map(|it| HarqInfo {
            acid: joined(resource, acid),
            ai_sn: false,
            increment: it.increment,
        });
        Allocation { cid: self.cid, slots, profile: settings.profile, harq }
    }

    /// The bursts of a frame, counted as if its zone had no regions.
    pub(crate) fn turns(&self, frame: FrameNumber) -> Vec<Allocation> {
        let turns = (0..).zip(&self.entries).filter_map(|(resource, entry)| {
            let Entry { block, start, .. } = entry.filter(|it| it.start <= frame)?;
            let (age, period) = (frame.0 - start.0, i64::from(block.period));
            let acid = block.settings.harq.map_or(0, |it| age / period % i64::from(it.acids));
            (age % period == 0)
                .then(|| self.burst(resource, acid as u8, block.settings, block.slots))
        });
        turns.collect()
    }

    /// The asynchronous retransmissions that a MAP grants, counted alike, each with any SPID. A NAK
    /// bitmap has bits for no more than there can be blocks.
    pub(crate) fn retries(
        &self,
        uplink: &UplinkSchedule,
        cell: &Cell,
    ) -> Vec<(Allocation, Option<u8>)> {
        let listed = uplink
            .dch_retransmissions()
            .filter(|(retry, _)| retry.relay == self.cid)
            .filter_map(|(retry, slots)| {
                let block = self.entries[usize::from(retry.resource)]?.block;
                let slots =
                    Slots { first: slots.first + u16::from(uplink.region_slots(cell)), ..slots };
                let suits = block.settings.harq.is_some() && block.slots.count == slots.count;
                suits.then(|| {
                    (self.burst(retry.resource, retry.acid, block.settings, slots), retry.spid)
                })
            });
        // Such an assignment has no field for an ACID, so that for their number gives it, from 1.
        let assigned = self.assignments(uplink).filter_map(|it| match it.change {
            DchChange::Incremental(DchBlock {
                settings: settings @ DchBlockSettings { harq: Some(DchHarq { acids, .. }), .. },
                slots,
                period: 0,
            }) => Some((self.burst(it.resource, acids - 1, settings, slots), None)),
            _ => None,
        });
        listed.chain(assigned).take(MAX_BLOCKS.into()).collect()
    }
}
