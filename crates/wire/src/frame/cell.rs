//! A cell: the part of the frame in which one station serves its mobiles, or its relays.

use std::ops::Range;

use hoplab_fec::Profile;

use crate::{
    Direction, Fft, FrameLayout, FramePrefix, PersistentReserve, StationId, TransparentFrame, Zone,
    ZoneKind,
};

/// An index into the standard's table of preambles (8.4.6.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Preamble(u8);

impl Preamble {
    /// The preamble with this index, if there is one.
    pub fn new(index: u8) -> Option<Self> {
        (index < 114).then_some(Self(index))
    }

    /// Every preamble, in the table's order.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..).map_while(Self::new)
    }

    /// The preamble's row in the standard's table.
    pub fn index(self) -> u8 {
        self.0
    }

    /// IDcell, which seeds the permutation and the subcarrier cover.
    pub fn id_cell(self) -> u8 {
        self.0 % 32
    }

    /// The segment, from 0 to 2: the third of the subcarriers that the preamble occupies.
    pub fn segment(self) -> u8 {
        if self.0 < 96 { self.0 / 32 } else { self.0 % 3 }
    }
}

/// A set of the six major groups of downlink PUSC (8.4.6.1.2.1). As in the FCH, group 0 is the top
/// bit of six.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SubchannelGroups(pub(crate) u8);

impl SubchannelGroups {
    /// The groups of a range that have subchannels at this FFT size.
    pub fn new(fft: Fft, groups: Range<u8>) -> Self {
        let real = groups.filter(|&group| group < 6 && Self::width(fft, group) > 0);
        Self(real.map(|group| 0x20 >> group).sum())
    }

    /// The number of subchannels in one major group.
    pub fn width(fft: Fft, group: u8) -> u8 {
        match (fft, group % 2) {
            (Fft::N1024, 0) => 6,
            (Fft::N1024, _) => 4,
            (Fft::N512, 0) => 5,
            (Fft::N512, _) => 0,
        }
    }

    /// The groups of the set, from `first` upward and wrapping, which is the order that numbers
    /// logical subchannels (8.4.4.5).
    pub fn from(self, first: u8) -> impl Iterator<Item = u8> {
        (first..first + 6).map(|group| group % 6).filter(move |group| self.0 & 0x20 >> group != 0)
    }

    /// The groups that are in either set.
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether a group is in both sets.
    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    /// The number of subchannels in all the groups of the set.
    pub fn subchannels(self, fft: Fft) -> u16 {
        self.from(0).map(|group| u16::from(Self::width(fft, group))).sum()
    }
}

/// What a station and the stations that it serves in one pair of zones agree on.
#[derive(Clone, Debug, PartialEq)]
pub struct Cell {
    /// The station that serves the cell. It sends the MAPs, unless it is a transparent relay.
    pub server: StationId,
    /// The number of the hop that the cell carries, counted from the MR-BS.
    pub hop: u32,
    /// The FFT size.
    pub fft: Fft,
    /// The server's preamble.
    pub preamble: Preamble,
    /// The downlink zone that the clients receive. See also [`Self::server_zone`].
    pub downlink: Zone,
    /// The zone in which the server receives.
    pub uplink: Zone,
    /// The cell's share of the downlink zone.
    pub groups: SubchannelGroups,
    /// The cell's share of the uplink zone.
    pub subchannels: Range<u8>,
    /// The burst profile of the MAP. Every burst of the cell uses the same FEC code as the MAP.
    pub map_profile: Profile,
    /// Frames from an UL-MAP to the uplink that it describes.
    pub uplink_advance: u32,
    /// Whether the server may amplify and forward. Each downlink burst then starts a pair of
    /// symbols, so that it shares its pilots with no other burst and not with the MAP.
    pub may_amplify: bool,
    /// Set if the network's relays are transparent. All cells then share the MR-BS's preamble and
    /// MAPs, and have every zone whole.
    pub transparent: Option<TransparentFrame>,
    /// The slots that the cell keeps for persistent allocations.
    pub reserve: PersistentReserve,
}

impl Cell {
    /// The cell of a base station with no relays and the whole band, for measurements.
    pub fn standalone(fft: Fft, control: Profile) -> Self {
        let zone = |direction| {
            FrameLayout::new(0).zone(direction, ZoneKind::Access).expect("always there")
        };
        Self {
            server: StationId(0),
            hop: 1,
            fft,
            preamble: Preamble(0),
            downlink: zone(Direction::Downlink),
            uplink: zone(Direction::Uplink),
            groups: SubchannelGroups::new(fft, 0..6),
            subchannels: 0..fft.uplink_subchannels(),
            map_profile: control,
            uplink_advance: 1,
            may_amplify: false,
            transparent: None,
            reserve: PersistentReserve::default(),
        }
    }

    /// Whether the cell serves mobiles (an access link) rather than relays (a relay link).
    pub fn is_access(&self) -> bool {
        self.uplink.kind == ZoneKind::Access
    }

    /// The group that holds logical subchannel 0, and so the FCH (8.4.4.5).
    pub fn first_group(&self) -> u8 {
        if self.downlink.kind == ZoneKind::Access { 2 * self.preamble.segment() } else { 0 }
    }

    /// The number of downlink slots in one pair of symbols.
    pub fn downlink_height(&self) -> u16 {
        self.groups.subchannels(self.fft)
    }

    /// The number of slots in the cell's share of the downlink zone.
    pub fn downlink_slots(&self) -> u16 {
        self.downlink_height() * self.downlink.columns()
    }

    /// The number of slots in the cell's share of the uplink zone.
    pub fn uplink_slots(&self) -> u16 {
        self.subchannels.len() as u16 * self.uplink.columns()
    }

    /// The FCH that announces a MAP burst of this many bytes, or `None` if the burst is too long.
    pub fn frame_prefix(&self, control_bytes: usize) -> Option<FramePrefix> {
        let slots = u8::try_from(self.map_profile.slots_for(control_bytes)).ok()?;
        Some(FramePrefix { groups: self.groups, profile: Some(self.map_profile), slots })
    }

    /// The slots of that FCH and that MAP burst together.
    pub fn control_slots(&self, control_bytes: usize) -> Option<u16> {
        Some(FramePrefix::SLOTS + u16::from(self.frame_prefix(control_bytes)?.slots))
    }
}

/// A station's part in a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The superordinate station, which sends the MAPs.
    Server,
    /// A subordinate station, which follows the MAPs.
    Client,
    /// A station that only listens, in soft handover: a mobile to the MAPs of a second server, or
    /// that server to the uplink of the mobile's first.
    Monitor,
}

/// One zone of the frame in which a station is busy.
#[derive(Clone, Debug)]
pub struct Duty {
    /// The cell in which the station works.
    pub cell: Cell,
    /// The station's part in that cell.
    pub side: Side,
    /// Whether this is the cell's downlink zone or its uplink zone.
    pub direction: Direction,
}

impl Duty {
    /// The zone in which the station sends or receives.
    pub fn zone(&self) -> Zone {
        match (self.direction, self.side) {
            (Direction::Downlink, Side::Server) => self.cell.server_zone(),
            (Direction::Downlink, _) => self.cell.downlink,
            (Direction::Uplink, _) => self.cell.uplink,
        }
    }

    /// Whether the station sends. If not, it receives.
    pub fn sends(&self) -> bool {
        matches!(
            (self.side, self.direction),
            (Side::Server, Direction::Downlink) | (Side::Client, Direction::Uplink)
        )
    }

    /// Whether this is the zone from which the station takes its time and frequency.
    pub fn is_timing_reference(&self) -> bool {
        self.side == Side::Client && !self.sends()
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use hoplab_fec::{Code, Mcs};

    use super::*;
    use crate::FrameLayout;

    /// The MR-BS's access cell, with one transparent relay below it.
    pub(crate) fn transparent() -> Cell {
        let transparent = TransparentFrame {
            base: StationId(0),
            layout: FrameLayout::transparent(1),
            cyclic_delay: 0,
        };
        Cell {
            server: transparent.base,
            hop: 1,
            fft: Fft::N1024,
            preamble: Preamble(0),
            downlink: transparent.downlink(),
            uplink: FrameLayout::new(1).zone(Direction::Uplink, ZoneKind::Access).unwrap(),
            groups: SubchannelGroups::new(Fft::N1024, 0..6),
            subchannels: 0..35,
            map_profile: Profile::new(Code::Ctc, Mcs::Qpsk12, 1).unwrap(),
            uplink_advance: 1,
            may_amplify: false,
            transparent: Some(transparent),
            reserve: PersistentReserve::default(),
        }
    }

    #[test]
    fn slots_are_counted_through_the_gap_before_a_transparent_zone() {
        let cell = Cell { hop: 2, ..transparent() };
        assert_eq!(cell.slots_of(cell.map_zone()), 0..240);
        assert_eq!(cell.slots_of(cell.server_zone()), 270..450);
        assert_eq!(cell.downlink_slots(), 450);
    }
}
