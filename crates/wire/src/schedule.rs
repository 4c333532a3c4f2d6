//! A cell's MAPs with every position worked out, and their translation to and from IEs.

use std::ops::Range;

use hoplab_fec::Profile;

use crate::bits::{ParseError, Parsed};
use crate::dl_map::{DlIe, Rectangle};
use crate::harq_ie::{Content, HarqDlMap, HarqUlMap, Region, SubBurst};
use crate::map::UlMap;
use crate::prefix::{mcs_index, profile, repetition_code};
use crate::ul_map::{UlBody, UlIe};
use crate::{Acid, Cell, ChannelId, Cid, FRAME_TICKS, FrameNumber, FramePrefix, Map};

/// The frame duration code for 5 ms.
const FIVE_MS: u8 = 4;
/// A DIUC is an index into `Mcs::ALL`. UIUC 0 is taken, so a UIUC is one more.
const FIRST_UIUC: u8 = 1;
/// A HARQ region counts its entries, less one, in four bits.
const REGION_ENTRIES: usize = 16;
/// It counts its ACK channels in four bits too.
const REGION_ACKS: usize = 15;
/// The ACK region's height has four bits.
const ACK_SLOTS: u8 = 15;
/// As many entries as keep the HARQ UL MAP IE under its limit of 255 bytes.
const UPLINK_ENTRIES: usize = 48;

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

    fn sub_burst(&self, first_usage: u8) -> SubBurst {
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
}

/// What an UL-MAP allocates.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UplinkSchedule {
    /// Slots of the ACK region, at the start of the lowest subchannels. Each holds two channels.
    pub ack_slots: u8,
    /// In a relay cell, the HARQ channel that each ACK channel answers for. Paths of different
    /// lengths answer after different delays, so the order of a DL-MAP cannot say.
    pub answers: Vec<ChannelId>,
    /// Bursts in slot order, those outside HARQ first.
    pub grants: Vec<Allocation>,
}

impl UplinkSchedule {
    /// Adds a burst. Its first slot follows from its place in the list.
    pub fn grant(&mut self, grant: Allocation) {
        let place = self.grants.partition_point(|it| it.harq.is_none() || grant.harq.is_some());
        self.grants.insert(place, grant);
        let mut next = 0;
        for grant in &mut self.grants {
            grant.slots.first = next;
            next = grant.slots.end();
        }
    }

    fn fits(&self, cell: &Cell) -> bool {
        let granted = self.grants.last().map_or(0, |last| last.slots.end());
        self.ack_slots <= ACK_SLOTS.min(cell.subchannels.len() as u8)
            && self.grants.len() <= UPLINK_ENTRIES
            && u16::from(self.ack_slots) + granted <= cell.uplink_slots()
    }

    fn ies(&self) -> Vec<UlIe> {
        let broadcast = |body| UlIe { cid: Cid::BROADCAST, body };
        let mut ies = Vec::new();
        if self.ack_slots > 0 {
            ies.push(broadcast(UlBody::AckRegion(ack_area(self.ack_slots))));
        }
        if !self.answers.is_empty() {
            ies.push(broadcast(UlBody::RelayAnswers(self.answers.clone())));
        }
        let mut sub_bursts = Vec::new();
        for grant in &self.grants {
            let entry @ SubBurst { cid, usage: uiuc, slots, repetition_code, .. } =
                grant.sub_burst(FIRST_UIUC);
            match grant.harq {
                Some(_) => sub_bursts.push(entry),
                None => {
                    ies.push(UlIe { cid, body: UlBody::Grant { uiuc, slots, repetition_code } })
                }
            }
        }
        if !sub_bursts.is_empty() {
            ies.push(broadcast(UlBody::Harq(HarqUlMap { rcid_type: 0, sub_bursts })));
        }
        ies
    }

    fn from_ies(ies: &[UlIe], cell: &Cell) -> Parsed<Self> {
        let mut uplink = Self::default();
        for ie in ies {
            match &ie.body {
                UlBody::AckRegion(area) if *area == ack_area(area.subchannels) => {
                    uplink.ack_slots = area.subchannels;
                }
                UlBody::AckRegion(_) => return Err(ParseError::Value("the ACK region")),
                UlBody::RelayAnswers(answers) => uplink.answers.clone_from(answers),
                &UlBody::Grant { uiuc, slots, repetition_code } => {
                    let profile = usage_profile(cell, uiuc - FIRST_UIUC, repetition_code)?;
                    uplink.append(ie.cid, slots, profile, None, cell)?;
                }
                UlBody::Harq(map) => {
                    for entry in &map.sub_bursts {
                        let usage = entry.usage.wrapping_sub(FIRST_UIUC);
                        let profile = usage_profile(cell, usage, entry.repetition_code)?;
                        let harq = Harq { acid: entry.acid, ai_sn: entry.ai_sn };
                        uplink.append(entry.cid, entry.slots, profile, Some(harq), cell)?;
                    }
                }
                _ => {}
            }
        }
        let answerable = uplink.answers.len() <= 2 * usize::from(uplink.ack_slots);
        if answerable && uplink.fits(cell) { Ok(uplink) } else { Err(OVERFULL) }
    }

    fn append(
        &mut self,
        cid: Cid,
        count: u16,
        profile: Profile,
        harq: Option<Harq>,
        cell: &Cell,
    ) -> Parsed<()> {
        let first = self.grants.last().map_or(0, |last| last.slots.end());
        self.grants.push(Allocation { cid, slots: Slots { first, count }, profile, harq });
        if self.fits(cell) { Ok(()) } else { Err(OVERFULL) }
    }
}

const OVERFULL: ParseError = ParseError::Value("the sum of the allocations");

fn ack_area(slots: u8) -> Rectangle {
    Rectangle { symbol: 0, subchannel: 0, symbols: 3, subchannels: slots }
}

fn usage_profile(cell: &Cell, mcs_index: u8, repetition_code: u8) -> Parsed<Profile> {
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
            return (Vec::new(), self.uplink.ies());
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
        (vec![DlIe::Harq(HarqDlMap { rcid_type: 0, regions })], self.uplink.ies())
    }

    pub(crate) fn from_ies(downlink: &[DlIe], uplink: &[UlIe], cell: &Cell) -> Parsed<Self> {
        let mut schedule =
            Self { downlink: Vec::new(), uplink: UplinkSchedule::from_ies(uplink, cell)? };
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
