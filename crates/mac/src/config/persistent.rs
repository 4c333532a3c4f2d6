//! The slots that keep their place from frame to frame: dedicated channels, and timed grants.
//!
//! The top of an uplink zone is set aside for them, so that management never meets them.

use hoplab_wire::{Direction, PersistentReserve, Slots};

use crate::Network;

/// Subchannels that stay free for ranging, and beside those for feedback where there is any.
const RANGING_SUBCHANNELS: u8 = 6;
const FEEDBACK_SUBCHANNELS: u8 = 2;

impl Network {
    pub(super) fn reserve_persistent_slots(&mut self) {
        let mut shared = PersistentReserve::default();
        for index in 0..self.cells.len() {
            let cell = &self.cells[index];
            let mut reserve =
                if self.is_transparent() { shared } else { PersistentReserve::default() };
            let own = &mut reserve.subchannels[cell.uplink.kind as usize];
            *own = self.persistent_subchannels(index).max(*own);
            let own = match cell.server_zone() == cell.map_zone() {
                true => &mut reserve.downlink_slots,
                false => &mut reserve.transparent_slots[(cell.hop - 1) as usize % 2],
            };
            *own = self.dch_downlink_slots(cell).unwrap_or(*own);
            (self.cells[index].reserve, shared) = (reserve, reserve);
        }
        if self.is_transparent() {
            self.cells.iter_mut().for_each(|cell| cell.reserve = shared);
        }
    }

    fn persistent_subchannels(&self, index: usize) -> u8 {
        let (cell, uplinks) = (&self.cells[index], self.flows_in(index, Direction::Uplink).count());
        let has_feedback = self.flows_in(index, Direction::Downlink).next().is_some()
            || uplinks > 0 && !self.is_distributed();
        // In a narrow cell a second subchannel of ACKs would leave standing slots only their headers.
        let is_narrow = cell.subchannels.len()
            < usize::from(
                RANGING_SUBCHANNELS + FEEDBACK_SUBCHANNELS + self.useful_subchannels(index),
            );
        let kept = RANGING_SUBCHANNELS
            + u8::from(has_feedback) * if is_narrow { 1 } else { FEEDBACK_SUBCHANNELS };
        let spare = (cell.subchannels.len() as u8).saturating_sub(kept);
        let timed = usize::from(spare) * self.timed_flows(index) / uplinks.max(1);
        self.dch_subchannels(cell, spare).unwrap_or(timed as u8)
    }

    /// The subchannels that a cell's standing slots should have before its ACKs get a second one.
    fn useful_subchannels(&self, cell: usize) -> u8 {
        let mut uplinks = self.flows_in(cell, Direction::Uplink);
        match self.cells[cell].is_access() {
            false if self.is_distributed() && !self.revision.shares_relay_queues() => 3,
            // The control words of soft handover take up to two.
            true if self.revision.refines_soft_handover()
                && uplinks.any(|it| self.has_active_set(it.mobile)) =>
            {
                4
            }
            _ => 0,
        }
    }

    /// How many of a cell's own mobiles have an uplink with a timing.
    fn timed_flows(&self, cell: usize) -> usize {
        let flows = self.flows_in(cell, Direction::Uplink);
        flows.filter(|flow| self.cells[cell].is_access() && self.timing(flow).is_some()).count()
    }

    /// The subchannels that a cell keeps for its mobiles in soft handover, and whether they take
    /// turns with them. They do where a part of their own would be mostly control channel and headers.
    pub(crate) fn handover_subchannels(&self, cell: usize) -> (u16, bool) {
        let owners =
            self.flows_in(cell, Direction::Uplink).filter(|it| self.has_active_set(it.mobile));
        let (owners, words) = owners.fold((0, 1), |(count, words), flow| {
            (count + 1, words.max(self.control_words(flow).len() as u16))
        });
        let flows = self.timed_flows(cell).max(1) as u16;
        let all = u16::from(self.cells[cell].reserve.subchannels[0]);
        let takes_turns = all / flows < words + 2 && self.revision.refines_soft_handover();
        (if takes_turns { all * owners / flows } else { all / flows * owners }, takes_turns)
    }

    /// The slots of a cell that its server grants to the other timed flows.
    pub(crate) fn timed_slots(&self, cell: usize) -> Slots {
        let taken = self.handover_subchannels(cell).0 * self.cells[cell].uplink.columns();
        let reserved = self.cells[cell].reserved_uplink();
        Slots { first: reserved.first + taken, count: reserved.count - taken }
    }
}
