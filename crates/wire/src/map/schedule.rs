//! A cell's MAPs with every position worked out, and their translation to and from IEs.

use crate::bits::{ParseError, Parsed};
use crate::map::compressed::UlMap;
use crate::map::dl_ie::DlIe;
use crate::map::harq_region::{self, HarqRegion};
use crate::map::ul_ie::UlIe;
use crate::{
    Acid, Allocation, Cell, Cid, Direction, FRAME_TICKS, FrameNumber, HarqChannelId, Map, RMap,
    UplinkSchedule, Zone, ZoneKind,
};

/// The frame duration code for 5 ms.
const FIVE_MS: u8 = 4;
/// The extended IE that switches zones, and its last byte with the dedicated pilots bit.
const STC_ZONE: u8 = 1;
const DEDICATED_PILOTS: u8 = 0x10;
const ZONE_SWITCH_BITS: usize = 44;
// Extended-2 IEs. 802.16e leaves the last free, and its body's first byte names one of ours.
const SKIP: u8 = 6;
const HARQ_ACK: u8 = 8;
const RELAY: u8 = 15;
const RELAY_RESULTS: u8 = 0;
/// The most finished packets that one IE can list within its limit of 255 bytes.
const RESULTS: usize = 127;

/// What one frame's MAPs allocate in one cell.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    /// This frame's HARQ sub-bursts, by rising slot. The n-th to a mobile is answered on ACK
    /// channel n of the access zone.
    pub downlink: Vec<Allocation>,
    /// Sub-bursts between two Skip IEs. Receivers do not read those, so a parsed MAP has none.
    pub skipped: Vec<Allocation>,
    /// Whether a zone switch says that each sub-burst has the pilots of its symbols to itself.
    /// Those in a transparent zone always have, and do not set this.
    pub has_dedicated_pilots: bool,
    /// The bitmap of the HARQ ACK IE (8.4.5.3.22). See [`Self::acknowledges`].
    pub ack_bitmap: Vec<u8>,
    /// The packets that have ended, so that relays need keep them no longer.
    pub finished_packets: Vec<PacketId>,
    /// What the UL-MAP allocates, [`Cell::uplink_advance`] frames later.
    pub uplink: UplinkSchedule,
    /// What transparent relays are told. Every MAP of a network with such relays has it.
    pub r_map: Option<Box<RMap>>,
    /// The management PDUs that follow the MAP in its burst. The MAP does not mention them, so a
    /// parsed schedule has none.
    pub management: ManagementPdus,
}

/// Names the packet that is on a HARQ channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PacketId {
    /// The direction in which the packet travels.
    pub direction: Direction,
    /// The packet's HARQ channel.
    pub channel: HarqChannelId,
    /// The AI_SN, which tells the packet from the one before it on the channel.
    pub ai_sn: bool,
}

impl PacketId {
    /// Direction, AI_SN, ten bits of basic CID, and ACID.
    pub(crate) fn emit(self) -> u16 {
        let flags = u16::from(self.direction == Direction::Uplink) << 1 | u16::from(self.ai_sn);
        flags << 14 | (self.channel.cid.0 & 0x3FF) << 4 | u16::from(self.channel.acid.0)
    }

    pub(crate) fn parse(bits: u16) -> Self {
        Self {
            direction: if bits >> 15 == 1 { Direction::Uplink } else { Direction::Downlink },
            channel: HarqChannelId { cid: Cid(bits >> 4 & 0x3FF), acid: Acid(bits as u8 & 15) },
            ai_sn: bits >> 14 & 1 == 1,
        }
    }
}

/// The management PDUs that follow a MAP in its burst, for the cell's own clients.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ManagementPdus {
    /// Whether the server adds its DCD.
    pub has_dcd: bool,
    /// Whether the server adds its UCD.
    pub has_ucd: bool,
    /// Any other PDUs, back to back.
    pub pdus: Vec<u8>,
}

impl ManagementPdus {
    /// The most bytes of `pdus`, since a relay is told their length in a byte.
    pub const MAX_BYTES: usize = 255;
}

pub(crate) const OVERFULL: ParseError = ParseError::Value("the sum of the allocations");

impl Schedule {
    /// The bytes that [`Self::has_dedicated_pilots`] adds to a MAP.
    pub const ZONE_SWITCH_BYTES: usize = ZONE_SWITCH_BITS.div_ceil(8);

    /// Makes this a copy of `other`, reusing its memory. A derived `clone_from` would allocate.
    pub fn copy_from(&mut self, other: &Self) {
        let Self {
            downlink,
            skipped,
            has_dedicated_pilots,
            ack_bitmap: bitmap,
            finished_packets: results,
            uplink,
            r_map,
            management,
        } = other;
        self.downlink.clone_from(downlink);
        self.skipped.clone_from(skipped);
        self.has_dedicated_pilots = *has_dedicated_pilots;
        self.ack_bitmap.clone_from(bitmap);
        self.finished_packets.clone_from(results);
        self.uplink.copy_from(uplink);
        self.r_map.clone_from(r_map);
        self.management.clone_from(management);
    }

    /// Whether the schedule holds nothing that a relay must be told. A relay knows the ACK bitmap
    /// and the finished packets itself.
    pub fn is_empty(&self) -> bool {
        self.downlink.is_empty()
            && self.uplink == UplinkSchedule::default()
            && self.management == ManagementPdus::default()
    }

    /// What is allocated in the uplink zone of one kind. Without an R-MAP, that must be the cell's
    /// own zone.
    pub fn uplink_of(&self, kind: ZoneKind) -> &UplinkSchedule {
        match &self.r_map {
            Some(r_map) if kind != ZoneKind::Access => &r_map.zones[kind as usize].uplink,
            _ => &self.uplink,
        }
    }

    /// Mutable access to what [`Self::uplink_of`] returns.
    pub fn uplink_mut(&mut self, kind: ZoneKind) -> &mut UplinkSchedule {
        match &mut self.r_map {
            Some(r_map) if kind != ZoneKind::Access => &mut r_map.zones[kind as usize].uplink,
            _ => &mut self.uplink,
        }
    }

    /// The sub-bursts that are answered in the access zone, in the order of their ACK channels.
    pub fn ack_enabled_bursts(&self) -> impl Iterator<Item = &Allocation> {
        self.downlink.iter().filter(|burst| burst.is_ack_enabled())
    }

    /// What the ACK bitmap says of the n-th HARQ burst of the uplink zone that it answers.
    pub fn acknowledges(&self, burst: usize) -> Option<bool> {
        self.ack_bitmap.get(burst / 8).map(|byte| byte >> (burst % 8) & 1 == 1)
    }

    /// Sets the ACK bitmap from whether each HARQ burst of an uplink zone decoded.
    pub fn set_ack_bitmap(&mut self, decoded: &[bool]) {
        let byte =
            |bits: &[bool]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit));
        self.ack_bitmap = decoded.chunks(8).map(byte).collect();
    }

    fn regions<'a>(&'a self, cell: &'a Cell) -> [HarqRegion<'a>; 2] {
        let zone = cell.map_zone();
        let own =
            if cell.transparent.is_some() { self.bursts_in(zone, cell) } else { &self.downlink };
        [own, &self.skipped].map(|bursts| HarqRegion { bursts, cell, zone })
    }

    fn bursts_in(&self, zone: Zone, cell: &Cell) -> &[Allocation] {
        let slots = cell.slots_of(zone);
        let before = |slot| self.downlink.partition_point(|burst| burst.slots.first < slot);
        &self.downlink[before(slots.start)..before(slots.end)]
    }

    /// The region of each transparent zone that has bursts.
    fn transparent_regions<'a>(&'a self, cell: &'a Cell) -> impl Iterator<Item = HarqRegion<'a>> {
        let zones =
            cell.transparent.into_iter().flat_map(|transparent| transparent.transparent_zones());
        zones
            .map(|zone| HarqRegion { bursts: self.bursts_in(zone, cell), cell, zone })
            .filter(|region| !region.bursts.is_empty())
    }

    fn fits_transparent(&self, r_map: &RMap, cell: &Cell) -> bool {
        let regions = || self.transparent_regions(cell).chain([self.regions(cell)[0]]);
        regions().all(HarqRegion::is_expressible)
            && regions().map(|region| region.bursts.len()).sum::<usize>() == self.downlink.len()
            && r_map.fits(cell)
            && cell.with_uplink(ZoneKind::Access).is_some_and(|cell| self.uplink.fits(&cell))
    }

    /// Whether the whole schedule fits the fields of a MAP.
    pub fn is_expressible(&self, cell: &Cell) -> bool {
        self.regions(cell).into_iter().all(HarqRegion::is_expressible)
            && self.finished_packets.len() <= RESULTS
            && match &self.r_map {
                Some(r_map) => self.fits_transparent(r_map, cell),
                None => self.uplink.fits(cell),
            }
            && self.management.pdus.len() <= ManagementPdus::MAX_BYTES
    }

    /// The first slot of the first sub-burst, or the end of the slots that the MAP may take.
    ///
    /// The HARQ region is a rectangle, so it starts with a pair of symbols. Where the MAP ends in
    /// that pair, it lies under the region's first entry, which is padding that nobody reads.
    pub fn first_taken_slot(&self, cell: &Cell) -> u16 {
        let region = self.regions(cell)[0];
        region.bursts.first().map_or_else(|| region.start(), |burst| burst.slots.first)
    }

    /// The first slot of the HARQ region, or the end of the slots that the MAP may take.
    pub fn first_region_slot(&self, cell: &Cell) -> u16 {
        self.regions(cell)[0].start()
    }

    /// Whether the FCH and a MAP burst of this many bytes end before the first sub-burst.
    pub fn leaves_room_for(&self, control_bytes: usize, cell: &Cell) -> bool {
        cell.control_slots(control_bytes).is_some_and(|slots| slots <= self.first_taken_slot(cell))
    }

    /// The length of the MAP, worked out without making it.
    pub fn map_bytes(&self, cell: &Cell) -> usize {
        let [_, skipped] = self.regions(cell);
        let wrapped = if self.skipped.is_empty() { 0 } else { 6 + skipped.bits() / 8 };
        let bitmap = if self.ack_bitmap.is_empty() { 0 } else { 2 + self.ack_bitmap.len() };
        let results =
            if self.finished_packets.is_empty() { 0 } else { 3 + 2 * self.finished_packets.len() };
        let zone_switch = if self.has_dedicated_pilots { Self::ZONE_SWITCH_BYTES } else { 0 };
        let overlaid = self.r_map.as_ref().map_or(0, |r_map| {
            let bits = self.transparent_regions(cell).map(|it| ZONE_SWITCH_BITS + it.bits());
            r_map.bytes() + bits.sum::<usize>().div_ceil(8)
        });
        let optional = wrapped + bitmap + results + zone_switch + overlaid;
        Map::FIXED_BYTES + self.allocating_bytes(cell) + optional
    }

    /// The most by which a relay's MAP grows if it skips some sub-bursts.
    pub fn skipping_bytes(&self, cell: &Cell) -> usize {
        if self.downlink.is_empty() { 0 } else { 6 + self.regions(cell)[0].bits() / 8 }
    }

    /// The length of the IEs that the MR-BS decides: [`Self::harq_ie`] and those of the uplink.
    pub(crate) fn allocating_bytes(&self, cell: &Cell) -> usize {
        1 + self.regions(cell)[0].bits() / 8 + self.uplink.bits().div_ceil(8)
    }

    /// The HARQ DL MAP IE of the MAP's own zone, if that has sub-bursts.
    pub(crate) fn harq_ie(&self, cell: &Cell) -> Option<DlIe> {
        self.regions(cell)[0].ie()
    }

    /// The MAP for this schedule, which must be expressible. With transparent relays, `cell` is the
    /// MR-BS's access cell.
    pub fn to_map(&self, cell: &Cell, frame: FrameNumber) -> Map {
        let start = cell.uplink_advance * FRAME_TICKS + cell.uplink.start;
        let [dcd_count, ucd_count] = Map::change_counts(frame);
        Map {
            duration_code: FIVE_MS,
            frame_bits: frame.low_bits(Map::FRAME_BITS),
            dcd_count,
            operator: 0,
            sector: cell.preamble.index(),
            symbols: cell.downlink.first_symbol() + cell.downlink.symbols,
            ies: self.downlink_ies(cell),
            uplink: Some(UlMap {
                ucd_count,
                start_time: (cell.fft.samples(start) / 4) as u32,
                symbols: cell.uplink.symbols,
                ies: self.uplink.ies(cell),
            }),
        }
    }

    fn downlink_ies(&self, cell: &Cell) -> Vec<DlIe> {
        let ([sent, skipped], mut ies) = (self.regions(cell), Vec::new());
        if !self.ack_bitmap.is_empty() {
            ies.push(DlIe::Extended2 { code: HARQ_ACK, body: self.ack_bitmap.clone() });
        }
        if !self.finished_packets.is_empty() {
            let entries =
                self.finished_packets.iter().flat_map(|packet| packet.emit().to_be_bytes());
            let body = [RELAY_RESULTS].into_iter().chain(entries).collect();
            ies.push(DlIe::Extended2 { code: RELAY, body });
        }
        let bodies = self.r_map.iter().flat_map(|r_map| r_map.bodies(cell));
        ies.extend(bodies.map(|body| DlIe::Extended2 { code: RELAY, body }));
        if self.has_dedicated_pilots {
            ies.push(zone_switch(sent.first_symbol(), cell));
        }
        ies.extend(sent.ie());
        for region in self.transparent_regions(cell) {
            ies.push(zone_switch(region.zone.first_symbol(), cell));
            ies.extend(region.ie());
        }
        if let Some(wrapped) = skipped.ie() {
            let skip = DlIe::Extended2 { code: SKIP, body: vec![0] };
            ies.extend([skip.clone(), wrapped, skip]);
        }
        ies
    }

    /// What a MAP allocates, if all of it lies inside the cell.
    pub fn from_map(map: &Map, cell: &Cell) -> Result<Self, ParseError> {
        Self::from_ies(&map.ies, map.uplink.as_ref().map_or(&[], |uplink| &uplink.ies), cell)
    }

    pub(crate) fn from_ies(downlink: &[DlIe], uplink: &[UlIe], cell: &Cell) -> Parsed<Self> {
        let access = cell.with_uplink(ZoneKind::Access);
        let mut schedule = Self {
            uplink: UplinkSchedule::from_ies(uplink, access.as_ref().unwrap_or(cell))?,
            r_map: cell.transparent.map(|_| Box::default()),
            ..Self::default()
        };
        let mut is_skipping = false;
        for ie in downlink {
            match ie {
                DlIe::Extended2 { code: SKIP, body } => is_skipping ^= body[..] == [0],
                _ if is_skipping => {}
                DlIe::Harq(map) => (map.regions.iter())
                    .try_for_each(|it| harq_region::read(it, cell, &mut schedule.downlink))?,
                DlIe::Extended2 { code: HARQ_ACK, body } => schedule.ack_bitmap.clone_from(body),
                DlIe::Extended2 { code: RELAY, body } if body.first() == Some(&RELAY_RESULTS) => {
                    let entries = body[1..].as_chunks().0.iter().copied().map(u16::from_be_bytes);
                    schedule.finished_packets = entries.map(PacketId::parse).collect();
                }
                DlIe::Extended2 { code: RELAY, body } => {
                    schedule.r_map.iter_mut().try_for_each(|r_map| r_map.read(body, cell))?;
                }
                DlIe::Extended { code: STC_ZONE, body } if cell.transparent.is_none() => {
                    schedule.has_dedicated_pilots =
                        body.get(3).is_some_and(|flags| flags & DEDICATED_PILOTS != 0);
                }
                _ => {}
            }
        }
        if schedule.is_expressible(cell) { Ok(schedule) } else { Err(OVERFULL) }
    }
}

/// The STC DL Zone IE that starts dedicated pilots: PUSC, with the permutation and cover as before.
fn zone_switch(symbol: u8, cell: &Cell) -> DlIe {
    let (id_cell, segment) = (cell.preamble.id_cell(), cell.preamble.segment());
    let body = vec![symbol, id_cell >> 4, id_cell << 4 | segment << 2, DEDICATED_PILOTS];
    DlIe::Extended { code: STC_ZONE, body }
}
