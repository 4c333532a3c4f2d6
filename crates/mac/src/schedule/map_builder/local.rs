//! The MAP of one cell and one frame, while its own server completes it.

use std::sync::Arc;

use hoplab_wire::{
    Allocation, Cell, Cid, FrameNumber, HarqChannelId, PersistentAllocations, Schedule,
};

use super::rounds::{insert_burst, last_free};
use super::{MapBuilder, Page};
use crate::Network;

#[derive(Clone)]
pub(crate) struct CellMap {
    builder: MapBuilder,
    /// The cell's index in the network.
    pub(crate) index: usize,
}

/// A cell's own MAP is always for the frame in hand, so one wave number does for all.
const NOW: FrameNumber = FrameNumber(0);

impl CellMap {
    pub(crate) fn new(network: &Arc<Network>, index: usize) -> Self {
        Self { builder: MapBuilder::empty(network, Some((index, 0))), index }
    }

    /// Starts a frame's MAP from what the MR-BS planned, and so many bytes of other cells' MAPs.
    pub(crate) fn open(&mut self, schedule: Schedule, relayed_bytes: usize) {
        self.builder.local = Some((self.index, relayed_bytes));
        self.builder.waves.insert(NOW, vec![Page { schedule, ..Page::default() }]);
    }

    pub(crate) fn close(&mut self) -> Schedule {
        self.builder.take(NOW).pop().unwrap_or_default()
    }

    pub(crate) fn cell(&self) -> &Cell {
        self.builder.cell(0)
    }

    pub(crate) fn schedule(&self) -> &Schedule {
        &self.builder.waves[&NOW][0].schedule
    }

    /// Makes a change, if all still fits.
    pub(crate) fn add(&mut self, change: impl FnOnce(&mut Schedule)) -> bool {
        self.builder.add(NOW, self.index, change)
    }

    /// Adds to what the UL-MAP says of slots that keep their place, if all still fits.
    pub(crate) fn add_persistent(&mut self, add: impl FnOnce(&mut PersistentAllocations)) -> bool {
        self.add(|schedule| add(schedule.uplink.persistent.get_or_insert_default()))
    }

    /// Whether a client has a grant outside HARQ.
    pub(crate) fn polls(&self, cid: Cid) -> bool {
        self.schedule().uplink.split_grants().0.iter().any(|grant| grant.cid == cid)
    }

    /// Gives a downlink burst slots, and if it `is_answered_here` an ACK channel in the same MAP.
    pub(crate) fn add_burst(
        &mut self,
        burst: Allocation,
        is_answered_here: bool,
    ) -> Option<Allocation> {
        let (cell, taken) = (self.cell(), &self.schedule().downlink);
        let zone = 0..cell.downlink_slots() - cell.reserve.downlink_slots;
        let burst = Allocation { slots: last_free(taken, burst.slots.count, zone, 1)?, ..burst };
        let (answered, is_access) =
            (burst.channel().filter(|_| is_answered_here), cell.is_access());
        let add = |schedule: &mut Schedule| {
            insert_burst(schedule, burst);
            if let Some(channel) = answered {
                add_ack_channel(schedule, channel, is_access, schedule.downlink.len());
            }
        };
        self.add(add).then_some(burst)
    }
}

/// Adds the `count`-th ACK channel. Those of an access cell follow the DL-MAP, and need no name.
pub(crate) fn add_ack_channel(
    schedule: &mut Schedule,
    channel: HarqChannelId,
    is_access: bool,
    count: usize,
) {
    schedule.uplink.ack_channels.extend((!is_access).then_some(channel));
    schedule.uplink.ack_slots = count.div_ceil(2) as u8;
}
