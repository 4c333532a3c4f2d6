//! What a roaming mobile is told of a cell and its network, so that it needs no flowgraph of them.
//!
//! The standard spreads such things over the MAPs, the DCD and the UCD. These two TLVs are our own.

use hoplab_fec::Profile;

use crate::bits::{BitReader, BitWriter, Parsed};
use crate::{
    Acid, Cell, Direction, Fft, FrameLayout, ParseError, PersistentReserve, Preamble, StationId,
    SubchannelGroups, TransparentFrame, Zone,
};

/// What tells one access cell from the others of its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CellProfile {
    /// Its server's preamble.
    pub preamble: Preamble,
    hop: u8,
    may_amplify: bool,
    groups: SubchannelGroups,
    /// The first subchannel of its uplink share, and the one after the last.
    subchannels: [u8; 2],
    /// The subchannels at the top of that share that are kept for timed grants.
    reserved_subchannels: u8,
}

impl CellProfile {
    /// The profile of an access cell.
    pub fn of(cell: &Cell) -> Self {
        Self {
            preamble: cell.preamble,
            hop: cell.hop as u8,
            may_amplify: cell.may_amplify,
            groups: cell.groups,
            subchannels: [cell.subchannels.start, cell.subchannels.end],
            reserved_subchannels: cell.reserve.subchannels[0],
        }
    }

    /// All but the preamble, for which messages have a field.
    pub(crate) fn emit(self) -> [u8; 5] {
        let ([first, end], hop) = (self.subchannels, u8::from(self.may_amplify) << 7 | self.hop);
        [hop, self.groups.0, first, end, self.reserved_subchannels]
    }

    pub(crate) fn parse(preamble: u8, bytes: [u8; 5]) -> Parsed<Self> {
        let [hop, groups, first, end, reserved_subchannels] = bytes;
        Ok(Self {
            preamble: Preamble::new(preamble).ok_or(ParseError::Value("the preamble index"))?,
            hop: hop & 15,
            may_amplify: hop >> 7 == 1,
            groups: SubchannelGroups(groups & 0x3F),
            subchannels: [first, end],
            reserved_subchannels,
        })
    }
}

/// What all the access cells of a network have in common. Times are in frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NetworkProfile {
    /// The zones.
    pub layout: FrameLayout,
    /// Whether the relays are transparent.
    pub is_transparent: bool,
    /// Whether each server schedules its own hop.
    pub is_distributed: bool,
    /// Whether uplink HARQ ends at the mobile's server.
    pub ends_uplink_harq: bool,
    /// Whether uplink bursts are answered in an ACK bitmap.
    pub has_bitmaps: bool,
    /// Whether mobiles send to an active set.
    pub has_active_sets: bool,
    /// The timing of the mobiles' uplinks, from 1 to 3, or 0 for the grants of 802.16e.
    pub timing: u8,
    /// The HARQ channels of a mobile in each direction.
    pub channels: u8,
    /// The most transmissions of a packet.
    pub max_transmissions: u8,
    /// From an UL-MAP to its uplink.
    pub uplink_advance: u8,
    /// From a downlink burst to its answer.
    pub ack_delay: u8,
    /// From an uplink burst to its answer.
    pub uplink_ack_delay: u8,
    /// From one poll of a station to its next.
    pub poll_frames: u8,
    /// The longest round trip between the MR-BS and a station.
    pub exchange_frames: u16,
    /// By direction, the longest that a packet can be under way.
    pub lifetimes: [u16; 2],
}

impl NetworkProfile {
    /// The cell that a profile describes, unless no frame could hold it. The air does not name
    /// stations, so the caller gives those of the MR-BS and of the cell's server.
    pub fn cell(
        &self,
        own: CellProfile,
        (fft, map_profile): (Fft, Profile),
        [base, server]: [StationId; 2],
    ) -> Option<Cell> {
        let (CellProfile { preamble, hop, may_amplify, groups, .. }, layout) = (own, self.layout);
        let [first, end] = own.subchannels;
        let has_subchannels = |group| SubchannelGroups::width(fft, group) > 0;
        let is_possible = groups.from(0).all(has_subchannels)
            && groups.from(0).any(|group| group == 2 * preamble.segment())
            && (first..fft.uplink_subchannels()).contains(&end.checked_sub(1)?)
            && own.reserved_subchannels <= end - first
            && hop > 0;
        let cell = Cell {
            server,
            hop: hop.into(),
            preamble,
            groups,
            subchannels: first..end,
            uplink_advance: self.uplink_advance.into(),
            may_amplify,
            transparent: self.is_transparent.then_some(TransparentFrame {
                base,
                layout,
                cyclic_delay: 0,
            }),
            reserve: PersistentReserve {
                subchannels: [own.reserved_subchannels, 0, 0],
                ..Default::default()
            },
            ..Cell::standalone(fft, map_profile)
        };
        is_possible.then(|| cell.in_layout(layout))
    }

    pub(crate) fn emit(&self) -> Vec<u8> {
        let mut bits = BitWriter::default();
        bits.put_all(self.layout.symbols.as_flattened(), 6);
        bits.put(self.is_transparent, 1).put(self.is_distributed, 1).put(self.ends_uplink_harq, 1);
        bits.put(self.has_bitmaps, 1).put(self.has_active_sets, 1).put(self.timing, 2);
        bits.put(self.channels, 5).put(self.max_transmissions, 8);
        bits.put_all(&[self.uplink_advance, self.ack_delay, self.uplink_ack_delay], 6);
        bits.put(self.poll_frames, 8).put(self.exchange_frames, 14);
        bits.put(self.lifetimes[0], 16).put(self.lifetimes[1], 16);
        bits.into_bytes()
    }

    pub(crate) fn parse(bytes: &[u8]) -> Parsed<Self> {
        let (mut bits, mut layout) = (BitReader::new(bytes), FrameLayout { symbols: [[0; 3]; 2] });
        for symbols in layout.symbols.as_flattened_mut() {
            *symbols = bits.get(6, "a zone's symbols")?;
        }
        let profile = Self {
            layout,
            is_transparent: bits.flag("the network's flags")?,
            is_distributed: bits.flag("the network's flags")?,
            ends_uplink_harq: bits.flag("the network's flags")?,
            has_bitmaps: bits.flag("the network's flags")?,
            has_active_sets: bits.flag("the network's flags")?,
            timing: bits.get(2, "the timing")?,
            channels: bits.get(5, "the HARQ channels")?,
            max_transmissions: bits.get(8, "the most transmissions")?,
            uplink_advance: bits.get(6, "the uplink advance")?,
            ack_delay: bits.get(6, "the ACK delay")?,
            uplink_ack_delay: bits.get(6, "the uplink's ACK delay")?,
            poll_frames: bits.get(8, "the period of the polls")?,
            exchange_frames: bits.get(14, "the round trip")?,
            lifetimes: [bits.get(16, "a lifetime")?, bits.get(16, "a lifetime")?],
        };
        if profile.is_possible() {
            Ok(profile)
        } else {
            Err(ParseError::Value("the network's profile"))
        }
    }

    fn is_possible(&self) -> bool {
        let (layout, zones) = (self.layout, self.layout.zone_count());
        let has_whole_zones = |direction: Direction| {
            layout.symbols[direction as usize].iter().enumerate().all(|(index, &symbols)| {
                (symbols > 0) == (index < zones)
                    && symbols.is_multiple_of(Zone::slot_symbols(direction))
            })
        };
        let counts = [
            self.channels,
            self.max_transmissions,
            self.uplink_advance,
            self.uplink_ack_delay,
            self.poll_frames,
        ];
        zones > usize::from(self.is_transparent)
            && [Direction::Downlink, Direction::Uplink].into_iter().all(has_whole_zones)
            && layout.symbols_in_zones() + layout.overhead_symbols() <= FrameLayout::SYMBOLS
            && !counts.contains(&0)
            && usize::from(self.channels) <= Acid::COUNT
            && self.ack_delay >= self.uplink_advance
    }
}
