//! What the other cells of a zone put on the subcarriers of one.

use hoplab_flowgraph::subchannels_in_use;
use hoplab_wire::{Cell, Direction, Slots, StationId, SubchannelGroups, UplinkZone};

use crate::Place;
use crate::band::{major_group, rotated};
use crate::curve::ratio;

/// The major groups of a downlink zone.
const GROUPS: usize = 6;
/// The share of a full cell's power that is in its pilots, which it sends even with no data.
const PILOT_LOAD: f32 = 8.0 / 35.0;
/// The power of a downlink pilot over that of data.
pub(crate) const PILOT_POWER: f32 = 16.0 / 9.0;

/// The subcarriers that one station sends on in a zone.
#[derive(Clone, Debug)]
pub struct Footprint {
    pub(crate) from: StationId,
    /// The server of the cell in which it sends.
    pub(crate) server: StationId,
    /// The downlink's major groups, or the uplink's subchannels.
    lanes: usize,
    /// For each column and lane, the power against that of a sender that fills the band.
    powers: Vec<f32>,
}

impl Footprint {
    /// Of a server that fills these slots, each with its gain in dB.
    pub(crate) fn downlink(cell: &Cell, filled: impl Iterator<Item = (Slots, f32)>) -> Self {
        let mut this = Self::silent(cell.server, cell, Direction::Downlink);
        // Each cell has its own permutation within a group, so a slot spreads over all of it.
        let width = |group| f32::from(SubchannelGroups::width(cell.fft, group as u8));
        for (slots, gain_db) in filled {
            let gain = ratio(gain_db) * (1.0 - PILOT_LOAD);
            for (column, group) in spots(cell, Direction::Downlink, Place::Slots(slots)) {
                this.add(column, group, gain / width(group));
            }
        }
        for column in 0..usize::from(cell.downlink.columns()) {
            cell.groups.from(0).for_each(|group| this.add(column, group.into(), PILOT_LOAD));
        }
        this
    }

    /// Of a client that sends at this gain.
    pub(crate) fn uplink(from: StationId, cell: &Cell, zone: &UplinkZone, gain_db: f32) -> Self {
        let mut this = Self::silent(from, cell, Direction::Uplink);
        let gain = ratio(gain_db);
        for (column, in_use) in subchannels_in_use(zone, cell).into_iter().enumerate() {
            for logical in (0..cell.subchannels.len()).filter(|logical| in_use >> logical & 1 == 1)
            {
                this.add(column, rotated(cell, logical, column).into(), gain);
            }
        }
        this
    }

    fn silent(from: StationId, cell: &Cell, direction: Direction) -> Self {
        let (zone, lanes) = match direction {
            Direction::Downlink => (cell.downlink, GROUPS),
            Direction::Uplink => (cell.uplink, cell.fft.uplink_subchannels().into()),
        };
        let powers = vec![0.0; lanes * usize::from(zone.columns())];
        Self { from, server: cell.server, lanes, powers }
    }

    fn add(&mut self, column: usize, lane: usize, power: f32) {
        if let Some(sum) = self.powers.get_mut(column * self.lanes + lane) {
            *sum += power;
        }
    }

    /// The share of a cell's downlink subchannels on which this server sends pilots.
    pub(crate) fn pilot_overlap(&self, cell: &Cell) -> f32 {
        let shared = cell.groups.from(0).filter(|&group| self.power((0, group.into())) > 0.0);
        let width: u8 = shared.map(|group| SubchannelGroups::width(cell.fft, group)).sum();
        f32::from(width) / f32::from(cell.downlink_height())
    }

    /// The power at one of the [`spots`] of a place.
    pub(crate) fn power(&self, (column, lane): (usize, usize)) -> f32 {
        self.powers.get(column * self.lanes + lane).copied().unwrap_or(0.0)
    }
}

/// The column and the lane of each slot of a place.
pub(crate) fn spots(
    cell: &Cell,
    direction: Direction,
    place: Place,
) -> impl Iterator<Item = (usize, usize)> {
    let (height, columns) =
        (usize::from(cell.downlink_height()), usize::from(cell.uplink.columns()));
    let slots = match place {
        Place::Slots(slots) => slots.range(),
        Place::Word(channel, _) => {
            let slot = usize::from(channel / 2) * columns;
            slot..slot + 1
        }
    };
    slots.map(move |slot| match direction {
        Direction::Downlink => {
            (slot / height, major_group(cell, slot % height).unwrap_or(0).into())
        }
        Direction::Uplink => (slot % columns, rotated(cell, slot / columns, slot % columns).into()),
    })
}
