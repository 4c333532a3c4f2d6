//! The MAP of one cell and one frame, while its own server completes it.

use std::sync::Arc;

use hoplab_wire::{
    Allocation, Cell, Cid, FrameNumber, HarqChannelId, PersistentAllocations, Schedule,
};

use super::rounds::{ack_slots, insert_burst, last_free};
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
        self.builder.waves.insert(NOW, vec![Page { schedule: schedule.into(), ..Page::default() }]);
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

    /// Gives a downlink burst slots, and if it `has_ack` an ACK channel in the same MAP.
    pub(crate) fn add_burst(&mut self, burst: Allocation, has_ack: bool) -> Option<Allocation> {
        let (cell, taken) = (self.cell(), &self.schedule().downlink);
        let zone = cell.unreserved_downlink(0);
        let (burst, count) = (last_free(taken, burst, zone, 1)?, taken.len() + 1);
        let acknowledge = self.ack_channel(burst.channel()?, count);
        let add = |schedule: &mut Schedule| {
            insert_burst(schedule, burst);
            has_ack.then(|| acknowledge(schedule));
        };
        self.add(add).then_some(burst)
    }

    /// The change that adds the `count`-th ACK channel. Those of an access cell follow the DL-MAP,
    /// and need no name.
    pub(crate) fn ack_channel(
        &self,
        id: HarqChannelId,
        count: usize,
    ) -> impl Fn(&mut Schedule) + use<> {
        let named = (!self.cell().is_access()).then_some(id);
        move |schedule| {
            schedule.uplink.ack_channels.extend(named);
            schedule.uplink.ack_slots = ack_slots(count);
        }
    }
}
