//! A cell's MAPs with every position worked out, and their translation to and from IEs.

use std::ops::Range;

use hoplab_fec::Profile;

use crate::bits::{ParseError, Parsed};
use crate::dl_map::{DlIe, Rectangle};
use crate::harq_ie::{Content, HarqDlMap, Region, SubBurst};
use crate::map::UlMap;
use crate::prefix::{mcs_index, profile, repetition_code};
use crate::ul_map::UlIe;
use crate::{
    Acid, Cell, ChannelId, Cid, FRAME_TICKS, FrameNumber, FramePrefix, Map, UplinkSchedule,
};

/// The frame duration code for 5 ms.
const FIVE_MS: u8 = 4;
/// A HARQ region counts its entries, less one, in four bits.
const REGION_ENTRIES: usize = 16;
/// It counts its ACK channels in four bits too.
const REGION_ACKS: usize = 15;

/// Consecutive slots of a cell's share of a zone.
///
/// Downlink slots count up the subchannels, then along time. Uplink slots count along time, then
/// up the subchannels, stepping over the ACK region (8.4.3.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slots {
    /// The number of the first.
    pub first: u16,
    /// How many.
    pub count: u16,
}

impl Slots {
    /// The number after the last.
    pub fn end(self) -> u16 {
        self.first + self.count
    }

    /// The numbers of them all.
    pub fn range(self) -> Range<usize> {
        self.first.into()..self.end().into()
    }
}

/// What a MAP says of a HARQ packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Harq {
    /// Its stop-and-wait channel.
    pub acid: Acid,
    /// Toggles for each new packet on that channel.
    pub ai_sn: bool,
}

/// Slots for one burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allocation {
    /// The basic CID of the station at the far end of the burst's path.
    pub cid: Cid,
    /// Where it is.
    pub slots: Slots,
    /// How it is coded.
    pub profile: Profile,
    /// Absent for a burst outside HARQ.
    pub harq: Option<Harq>,
}

impl Allocation {
    /// Its HARQ channel.
    pub fn channel(&self) -> Option<ChannelId> {
        self.harq.map(|harq| ChannelId { cid: self.cid, acid: harq.acid })
    }

    /// The bytes that it holds.
    pub fn bytes(&self) -> usize {
        self.profile.bytes_in(self.slots.count.into())
    }

    /// The same slots, and the same ACK channel, under an IE that names nobody.
    pub fn vacant(self) -> Self {
        Self { cid: Cid::PADDING, harq: Some(Harq { acid: Acid(0), ai_sn: false }), ..self }
    }

    pub(crate) fn sub_burst(&self, first_usage: u8) -> SubBurst {
        let harq = self.harq.unwrap_or(Harq { acid: Acid(0), ai_sn: false });
        SubBurst {
            cid: self.cid,
            slots: self.slots.count,
            usage: mcs_index(self.profile) + first_usage,
            repetition_code: repetition_code(self.profile),
            acid: harq.acid,
            ai_sn: harq.ai_sn,
            ack_disabled: false,
        }
    }
}

/// What one frame's MAPs allocate in one cell.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    /// This frame's HARQ sub-bursts, by rising slot. In an access cell the n-th is answered on
    /// ACK channel n.
    pub downlink: Vec<Allocation>,
    /// The uplink zone that is [`Cell::uplink_advance`] frames later.
    pub uplink: UplinkSchedule,
    /// What follows the MAP in its burst. The MAP does not say, so a parsed one has nothing here.
    pub sequel: Sequel,
}

/// The management PDUs for a cell's own clients.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sequel {
    /// Whether the server adds its DCD.
    pub has_dcd: bool,
    /// Whether it adds its UCD.
    pub has_ucd: bool,
    /// Other PDUs, end to end.
    pub pdus: Vec<u8>,
}

impl Sequel {
    /// The most bytes of `pdus`, since a relay is told their length in a byte.
    pub const MAX_BYTES: usize = 255;
}

pub(crate) const OVERFULL: ParseError = ParseError::Value("the sum of the allocations");

pub(crate) fn usage_profile(cell: &Cell, mcs_index: u8, repetition_code: u8) -> Parsed<Profile> {
    profile(cell.control.code(), mcs_index, repetition_code)
        .ok_or(ParseError::Value("a burst profile"))
}

impl Schedule {
    /// Whether it allocates nothing.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Whether the MAP's fields can say all of it.
    pub fn is_expressible(&self, cell: &Cell) -> bool {
        let gaps = self.downlink.iter().scan(self.region_start(cell), |next, it| {
            Some(std::mem::replace(next, it.slots.end()) != it.slots.first)
        });
        self.downlink.len() <= REGION_ACKS
            && self.downlink.len() + gaps.filter(|&gap| gap).count() <= REGION_ENTRIES
            && self.uplink.fits(cell)
            && self.sequel.pdus.len() <= Sequel::MAX_BYTES
    }

    /// Whether the FCH and a control burst of this many bytes end before the first sub-burst.
    pub fn leaves_room_for(&self, control_bytes: usize, cell: &Cell) -> bool {
        cell.prefix(control_bytes).is_some_and(|prefix| {
            FramePrefix::SLOTS + u16::from(prefix.slots) <= self.region_start(cell)
        })
    }

    /// The HARQ region is a rectangle, so it starts with a pair of symbols.
    fn region_start(&self, cell: &Cell) -> u16 {
        let first = self.downlink.first().map_or(cell.downlink_slots(), |it| it.slots.first);
        first - first % cell.downlink_height()
    }

    /// The MAP that says this, which must be expressible.
    pub fn to_map(&self, cell: &Cell, frame: FrameNumber) -> Map {
        let (ies, uplink_ies) = self.ies(cell);
        let start = cell.uplink_advance * FRAME_TICKS + cell.uplink.start;
        Map {
            duration_code: FIVE_MS,
            frame_bits: frame.low_bits(Map::FRAME_BITS),
            dcd_count: 0,
            operator: 0,
            sector: cell.preamble.index(),
            symbols: cell.downlink.first_symbol() + cell.downlink.symbols,
            ies,
            uplink: Some(UlMap {
                ucd_count: 0,
                start_time: (cell.fft.samples(start) / 4) as u32,
                symbols: cell.uplink.symbols,
                ies: uplink_ies,
            }),
        }
    }

    /// What a MAP allocates, if all of it lies inside the cell.
    pub fn from_map(map: &Map, cell: &Cell) -> Result<Self, ParseError> {
        Self::from_ies(&map.ies, map.uplink.as_ref().map_or(&[], |uplink| &uplink.ies), cell)
    }

    pub(crate) fn ies(&self, cell: &Cell) -> (Vec<DlIe>, Vec<UlIe>) {
        if self.downlink.is_empty() {
            return (Vec::new(), self.uplink.ies(cell));
        }
        let mut next = self.region_start(cell);
        let skipped = (2 * next / cell.downlink_height()) as u8;
        let area = Rectangle {
            symbol: cell.downlink.first_symbol() + skipped,
            subchannel: 0,
            symbols: cell.downlink.symbols - skipped,
            subchannels: cell.downlink_height() as u8,
        };
        let mut list = Vec::new();
        for allocation in &self.downlink {
            let entry = allocation.sub_burst(0);
            // Entries have no positions, so a gap needs an entry of its own.
            if allocation.slots.first > next {
                let slots = allocation.slots.first - next;
                list.push(SubBurst { cid: Cid::PADDING, slots, ack_disabled: true, ..entry });
            }
            list.push(entry);
            next = allocation.slots.end();
        }
        let regions = vec![Region { boosting: 0, area, content: Content::Chase(list) }];
        (vec![DlIe::Harq(HarqDlMap { rcid_type: 0, regions })], self.uplink.ies(cell))
    }

    pub(crate) fn from_ies(downlink: &[DlIe], uplink: &[UlIe], cell: &Cell) -> Parsed<Self> {
        let mut schedule =
            Self { uplink: UplinkSchedule::from_ies(uplink, cell)?, ..Self::default() };
        for ie in downlink {
            if let DlIe::Harq(map) = ie {
                map.regions.iter().try_for_each(|region| schedule.read_region(region, cell))?;
            }
        }
        if schedule.is_expressible(cell) { Ok(schedule) } else { Err(OVERFULL) }
    }

    fn read_region(&mut self, region: &Region, cell: &Cell) -> Parsed<()> {
        let Content::Chase(list) = &region.content else { return Ok(()) };
        let height = cell.downlink_height();
        let taken = self.downlink.last().map_or(0, |last| last.slots.end());
        let mut next = (region.area.symbol.checked_sub(cell.downlink.first_symbol()))
            .map(|skipped| u16::from(skipped / 2) * height)
            .filter(|&first| first >= taken && u16::from(region.area.subchannels) == height)
            .ok_or(ParseError::Value("the HARQ region"))?;
        for entry in list {
            let slots = Slots { first: next, count: entry.slots };
            next = Some(slots.end()).filter(|&end| end <= cell.downlink_slots()).ok_or(OVERFULL)?;
            if !entry.ack_disabled {
                let profile = usage_profile(cell, entry.usage, entry.repetition_code)?;
                let harq = Some(Harq { acid: entry.acid, ai_sn: entry.ai_sn });
                self.downlink.push(Allocation { cid: entry.cid, slots, profile, harq });
            }
        }
        Ok(())
    }
}
