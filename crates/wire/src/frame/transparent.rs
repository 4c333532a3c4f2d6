//! The frame of a network whose relays are transparent.
//!
//! Only the MR-BS sends a preamble and MAPs, and every station reads them. Relays send their
//! downlink bursts in *transparent zones*, which follow the MR-BS's own under dedicated pilots.

use std::ops::Range;

use crate::frame::layout::SYMBOL_TICKS;
use crate::{Cell, Direction, FrameLayout, StationId, Zone, ZoneKind};

/// A slot is two symbols long, and so is the gap in which a relay turns round.
const GAP_SYMBOLS: u8 = 2;

/// What all the cells of a network with transparent relays have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TransparentFrame {
    /// The MR-BS.
    pub base: StationId,
    /// The zones. Those of the downlink after the first are transparent zones.
    pub layout: FrameLayout,
    /// The ticks by which this cell's server rotates each of its symbols. Two relays that send the
    /// same burst then cannot cancel on every subcarrier at once.
    pub cyclic_delay: u8,
}

impl TransparentFrame {
    /// The place among the downlink's zones of that in which the stations at this depth send. With
    /// relays at several depths there are two transparent zones, and the odd depths have the later.
    pub fn zone_index(self, depth: u32) -> usize {
        match depth {
            0 => 0,
            _ if depth % 2 == 1 && self.layout.symbols[0][2] > 0 => 2,
            _ => 1,
        }
    }

    /// The zone in which the stations at this depth send.
    pub fn zone_of(self, depth: u32) -> Zone {
        let (index, lengths) = (self.zone_index(depth), self.layout.symbols[0]);
        let earlier: u8 = lengths[..index].iter().map(|symbols| symbols + GAP_SYMBOLS).sum();
        let (kind, first) =
            if index == 0 { (ZoneKind::Access, 0) } else { (ZoneKind::Transparent, 1 + earlier) };
        let start = u32::from(first) * SYMBOL_TICKS;
        Zone { direction: Direction::Downlink, kind, symbols: lengths[index], start }
    }

    /// The transparent zones, the earliest first.
    pub(crate) fn transparent_zones(self) -> impl Iterator<Item = Zone> {
        (1..self.layout.zone_count() as u32).rev().map(move |depth| self.zone_of(depth))
    }

    /// The whole downlink as a client hears it, gaps included. Its slots are counted in one run.
    pub fn downlink(self) -> Zone {
        let last = self.zone_of(1);
        Zone { symbols: last.first_symbol() + last.symbols - 1, ..self.zone_of(0) }
    }
}

impl Cell {
    /// The same cell in a frame of another layout, which must have as many zones.
    pub fn in_layout(&self, layout: FrameLayout) -> Self {
        let zone = |direction| layout.zone(direction, self.uplink.kind).expect("the zone is there");
        let transparent = self.transparent.map(|frame| TransparentFrame { layout, ..frame });
        let downlink =
            transparent.map_or_else(|| zone(Direction::Downlink), TransparentFrame::downlink);
        Self { downlink, uplink: zone(Direction::Uplink), transparent, ..self.clone() }
    }

    /// The part of the cell's downlink in which its server sends.
    pub fn server_zone(&self) -> Zone {
        self.transparent.map_or(self.downlink, |transparent| transparent.zone_of(self.hop - 1))
    }

    /// The part of the cell's downlink that starts with the MAP.
    pub fn map_zone(&self) -> Zone {
        self.transparent.map_or(self.downlink, |transparent| transparent.zone_of(0))
    }

    /// The station that sends the cell's reference symbol and MAPs.
    pub fn map_sender(&self) -> StationId {
        self.transparent.map_or(self.server, |transparent| transparent.base)
    }

    /// The slots that one part of the cell's downlink holds.
    pub fn slots_of(&self, part: Zone) -> Range<u16> {
        let columns_before = u16::from(part.first_symbol() - self.downlink.first_symbol()) / 2;
        let height = self.downlink_height();
        columns_before * height..(columns_before + part.columns()) * height
    }

    /// The transparent zone in which a downlink slot lies, if it lies in one.
    pub fn transparent_zone_at(&self, slot: u16) -> Option<Zone> {
        self.transparent?.transparent_zones().find(|&zone| self.slots_of(zone).contains(&slot))
    }

    /// The same cell with an uplink zone of another kind, if the relays are transparent and the
    /// frame has such a zone.
    pub(crate) fn with_uplink(&self, kind: ZoneKind) -> Option<Self> {
        let uplink = self.transparent?.layout.zone(Direction::Uplink, kind)?;
        Some(Self { uplink, ..self.clone() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_downlink_ends_where_it_does_under_other_relays() {
        for (relays, last) in
            [(1, ZoneKind::OddHops), (2, ZoneKind::EvenHops), (6, ZoneKind::EvenHops)]
        {
            let transparent = TransparentFrame {
                base: StationId(0),
                layout: FrameLayout::transparent(relays),
                cyclic_delay: 0,
            };
            let end = FrameLayout::new(relays).zone(Direction::Downlink, last).unwrap().end();
            assert_eq!([transparent.downlink().end(), transparent.zone_of(1).end()], [end; 2]);
        }
    }

    #[test]
    fn no_relay_sends_while_its_parent_does() {
        let transparent = TransparentFrame {
            base: StationId(0),
            layout: FrameLayout::transparent(6),
            cyclic_delay: 0,
        };
        for depth in 1..=6 {
            let [a, b] = [depth - 1, depth].map(|depth| transparent.zone_of(depth));
            let gap = 2 * SYMBOL_TICKS;
            assert!(a.end() + gap <= b.start || b.end() + gap <= a.start, "{a:?}, {b:?}");
        }
    }
}
