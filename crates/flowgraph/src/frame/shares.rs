//! Divides a zone by need among cells that hear each other.

use std::cmp::Reverse;

use hoplab_mac::Network;
use hoplab_wire::{Cell, Direction, SubchannelGroups};

use super::load::Load;

/// The least slots of a cell's downlink and uplink: with no client, and with clients that must enter.
const LEAST_SLOTS: [[u16; 2]; 2] = [[12, 0], [30, 20]];
/// The least uplink subchannels: for ranging alone, with polls beside it, and with ACKs too.
const LEAST_SUBCHANNELS: [u8; 3] = [5, 8, 10];
/// The uplink subchannels of a cell in which nobody sends.
const IDLE_SUBCHANNELS: u8 = 1;

/// How cells that hear each other divide their zone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shares {
    ByNeed,
    Even,
}

impl Shares {
    pub(crate) const ALL: [Self; 2] = [Self::ByNeed, Self::Even];

    pub(crate) fn name(self) -> &'static str {
        if self == Self::ByNeed { "by-need" } else { "even" }
    }
}

pub(super) struct Sharing<'a> {
    /// A network whose cells have even shares.
    pub(super) network: &'a Network,
    /// For each cell, those whose subcarriers it must keep off.
    pub(super) clashes: &'a [Vec<usize>],
    pub(super) load: &'a Load,
}

impl Sharing<'_> {
    /// Turns the even shares of the network's cells, in any layout, into shares by need.
    pub(super) fn apply(&self, cells: &mut [Cell]) {
        self.share_groups(cells);
        let mut is_done = vec![false; cells.len()];
        for first in (0..cells.len()).filter(|&index| !self.clashes[index].is_empty()) {
            let mut connected = Vec::new();
            let mut open = vec![first];
            while let Some(index) = open.pop() {
                if !std::mem::replace(&mut is_done[index], true) {
                    connected.push(index);
                    open.extend(&self.clashes[index]);
                }
            }
            self.share_subchannels(cells, &connected);
        }
    }

    fn has_clients(&self, index: usize) -> bool {
        self.network.sites.iter().any(|site| site.follows(&self.network.cells[index]))
    }

    /// Whether all who follow a cell are in soft handover, and send in another member's share.
    fn has_only_guests(&self, index: usize) -> bool {
        let cell = &self.network.cells[index];
        self.has_clients(index) && !self.network.sites.iter().any(|site| site.is_client_of(cell))
    }

    /// Orders cells by how much they want more than so many subchannels of so many columns, the neediest first.
    fn rank(&self, index: usize, direction: Direction, [height, columns]: [u16; 2]) -> (u8, i64) {
        let (area, slots) = (self.load.area(index, direction), height * columns);
        let is_silent = direction == Direction::Uplink && self.has_only_guests(index);
        let is_used = self.has_clients(index) && !is_silent;
        let least = LEAST_SLOTS[usize::from(is_used)][direction as usize];
        let (tier, value) = area.satisfaction(area.slots(height, columns).into());
        if slots < least { (0, slots.into()) } else { (1 + tier, (value * 1e3) as i64) }
    }

    /// Each cell keeps the major group that holds its FCH (8.4.4.5), and the neediest takes the next.
    fn share_groups(&self, cells: &mut [Cell]) {
        let fft = cells[0].fft;
        let single = |group: u8| SubchannelGroups::new(fft, group..group + 1);
        for (cell, _) in cells.iter_mut().zip(self.clashes).filter(|(_, others)| !others.is_empty())
        {
            let wide = cell.groups.from(0).find(|group| group % 2 == 0);
            cell.groups = wide.map_or(cell.groups, single);
        }
        loop {
            let is_free = |index: usize, group: u8| {
                let mut holders = self.clashes[index].iter().chain([&index]);
                SubchannelGroups::width(fft, group) > 0
                    && !holders.any(|&other| cells[other].groups.overlaps(single(group)))
            };
            // A group that the neighbours could not have anyway costs them nothing.
            let best_group = |index: usize| {
                (0..6).filter(|&group| is_free(index, group)).min_by_key(|&group| {
                    let rivals = self.clashes[index].iter().filter(|&&it| is_free(it, group));
                    (rivals.count(), Reverse(SubchannelGroups::width(fft, group)))
                })
            };
            let wishes = (0..cells.len()).filter_map(|index| Some((index, best_group(index)?)));
            let rank = |index: usize| {
                self.rank(index, Direction::Downlink, [cells[index].downlink_slots(), 1])
            };
            let Some((index, group)) = wishes.min_by_key(|&(index, _)| rank(index)) else { return };
            cells[index].groups = cells[index].groups.union(single(group));
        }
    }

    /// An uplink share is one range, so cells with the same even share keep having the same.
    fn share_subchannels(&self, cells: &mut [Cell], connected: &[usize]) {
        let mut connected = connected.to_vec();
        connected.sort_by_key(|&index| cells[index].subchannels.start);
        let alike = connected.chunk_by(|&a, &b| cells[a].subchannels == cells[b].subchannels);
        let least = |&index: &usize| {
            if self.has_only_guests(index) {
                return IDLE_SUBCHANNELS;
            }
            let has_acks = self.load.area(index, Direction::Downlink).has_flows();
            let needs = usize::from(self.has_clients(index)) + usize::from(has_acks);
            LEAST_SUBCHANNELS[needs].min(cells[index].subchannels.len() as u8)
        };
        let mut parts: Vec<_> =
            alike.map(|alike| (alike, alike.iter().map(least).max().unwrap_or(0))).collect();
        let taken: u8 = parts.iter().map(|&(_, width)| width).sum();
        for _ in taken..cells[0].fft.uplink_subchannels() {
            let neediest = parts.iter_mut().min_by_key(|(alike, width)| {
                let size = [u16::from(*width), cells[alike[0]].uplink.columns()];
                alike.iter().map(|&index| self.rank(index, Direction::Uplink, size)).min()
            });
            neediest.into_iter().for_each(|(_, width)| *width += 1);
        }
        let mut start = 0;
        for (alike, width) in parts {
            alike.iter().for_each(|&index| cells[index].subchannels = start..start + width);
            start += width;
        }
    }
}
