//! What an UL-MAP allocates, and its translation to and from IEs.
//!
//! The regions lie in the zone's first three symbols, from the share's lowest subchannel up: ACK
//! channels, then fast feedback (a CQICH slot and the report words), then the ranging channel.

use crate::bits::{ParseError, Parsed};
use crate::frame::fch::repetition_code;
use crate::map::allocation::{usage, usage_profile};
use crate::map::dl_ie::Rectangle;
use crate::map::harq_ie::{HarqUlMap, Mode};
use crate::map::schedule::OVERFULL;
use crate::map::ul_ie::{CdmaAllocation, RELAY, UlBody, UlIe};
use crate::{
    Allocation, Cell, Cid, CompactReportWord, DchRetransmission, Direction, HarqChannelId,
    PersistentAllocations, RangingCodeId, Slots,
};

const FAST_FEEDBACK: u8 = 0;
const RANGING: u8 = 12;
/// A ranging region's flags for method 0, initial over two symbols, and 2, periodic over one.
const INITIAL: u8 = 0b000;
const PERIODIC: u8 = 0b100;
/// A ranging region's flags for method 2, with the dedicated ranging indicator, which admits only
/// codes that the MR-BS has given out.
const DEDICATED: u8 = 0b101;
const CQICH_ALLOCATION: u8 = 3;
/// A CQICH Allocation IE's body for the fast-feedback region's first slot, in every frame that has
/// the region, until further notice.
const CQICH_BODY: [u8; 3] = [0, 0b0001_1100, 0];
/// The ACK region's height has four bits.
const ACK_SLOTS: u8 = 15;
/// A CDMA Allocation IE's duration has six bits.
const CDMA_ALLOCATION_SLOTS: u16 = 63;
const ENTRIES: usize = 48;
/// An extended-2 IE counts its body's bytes in a byte.
const BODY_BITS: usize = 8 * 255;

/// What an UL-MAP (8.4.5.4) allocates.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UplinkSchedule {
    /// The number of slots in the HARQ ACKCH region. Each holds two ACK channels.
    pub ack_slots: u8,
    /// In a relay cell, the HARQ channel that each ACK channel answers for. Paths of different
    /// lengths answer after different delays, so the order of a DL-MAP cannot say.
    pub ack_channels: Vec<HarqChannelId>,
    /// The station that reports its downlink's quality in the CQICH slot, if there is one.
    pub cqich_cid: Option<Cid>,
    /// In a relay cell, the words of the compact report channel.
    pub compact_reports: Vec<CompactReportWord>,
    /// Whether there is a ranging region that admits every code.
    pub has_ranging: bool,
    /// Whether there is a dedicated ranging region, for the codes that relays were given. It is
    /// left out if `has_ranging` is set.
    pub has_dedicated_ranging: bool,
    /// The ranging code that the CDMA Allocation IE names. Its sender has the grant on
    /// [`Cid::INITIAL_RANGING`].
    pub cdma_allocation: Option<RangingCodeId>,
    /// The bursts in slot order, those outside HARQ first.
    pub grants: Vec<Allocation>,
    /// What the UL-MAP says of persistent allocations, if anything.
    pub persistent: Option<Box<PersistentAllocations>>,
}

impl UplinkSchedule {
    pub(crate) fn copy_from(&mut self, other: &Self) {
        let Self { ack_channels: mut answers, compact_reports: mut reports, mut grants, .. } =
            std::mem::take(self);
        answers.clone_from(&other.ack_channels);
        reports.clone_from(&other.compact_reports);
        grants.clone_from(&other.grants);
        *self = Self {
            ack_channels: answers,
            compact_reports: reports,
            grants,
            persistent: other.persistent.clone(),
            ..*other
        };
    }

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

    /// The retransmissions of dedicated channels, each with its slots.
    pub fn dch_retransmissions(&self) -> impl Iterator<Item = (DchRetransmission, Slots)> {
        let retries = self.persistent.iter().flat_map(|persistent| &persistent.dch_retransmissions);
        retries.scan(self.grants.last().map_or(0, |last| last.slots.end()), |next, &retry| {
            let first = std::mem::replace(next, next.saturating_add(retry.slots));
            Some((retry, Slots { first, count: retry.slots }))
        })
    }

    /// The number of slots, from the zone's start, that regions, grants and retransmissions take.
    pub(crate) fn used_slots(&self, cell: &Cell) -> u16 {
        let granted = self.grants.last().map_or(0, |last| last.slots.end());
        self.dch_retransmissions().fold(granted + u16::from(self.region_slots(cell)), |sum, it| {
            sum.saturating_add(it.1.count)
        })
    }

    /// The half slot at which the CQICH slot starts.
    pub fn cqich_channel(&self) -> u8 {
        2 * self.ack_slots
    }

    /// The report words, each with the half slot at which it starts.
    pub fn report_channels(&self) -> impl Iterator<Item = (u8, &CompactReportWord)> {
        let first = self.cqich_channel() + 2 * u8::from(self.cqich_cid.is_some());
        self.compact_reports.iter().scan(first, |next, word| {
            Some((std::mem::replace(next, *next + word.halves() as u8), word))
        })
    }

    fn fast_feedback_slots(&self) -> u8 {
        let halves: usize = self.compact_reports.iter().map(CompactReportWord::halves).sum();
        // Far more than any cell has, so that it is refused and does not wrap.
        halves.div_ceil(2).min(64) as u8 + u8::from(self.cqich_cid.is_some())
    }

    /// The subchannel at which the ranging region starts, or would.
    pub fn ranging_subchannel(&self) -> u8 {
        self.ack_slots + self.fast_feedback_slots()
    }

    /// Whether there is a ranging region of either kind.
    pub fn has_ranging_region(&self) -> bool {
        self.has_ranging || self.has_dedicated_ranging
    }

    /// The grants outside HARQ, and the HARQ bursts in the order of their bitmap.
    pub fn split_grants(&self) -> (&[Allocation], &[Allocation]) {
        self.grants.split_at(self.grants.partition_point(|grant| grant.harq.is_none()))
    }

    /// The number of slots in all the regions, which bursts step over.
    pub fn region_slots(&self, cell: &Cell) -> u8 {
        self.ranging_subchannel()
            + if self.has_ranging_region() { cell.ranging_subchannels() } else { 0 }
    }

    pub(crate) fn fits(&self, cell: &Cell) -> bool {
        let free = cell.reserved_uplink().first;
        let (plain, harq) = self.split_grants();
        let mut by_code = plain.iter().filter(|grant| self.allocation_code(grant.cid).is_some());
        self.ack_slots <= ACK_SLOTS
            && u16::from(self.region_slots(cell)) * cell.uplink.columns() <= free
            && self.grants.len() <= ENTRIES
            && harq_bits(harq) <= BODY_BITS
            && harq.windows(2).all(|pair| pair[0].mode() == pair[1].mode())
            && 8 + self.report_bits() <= BODY_BITS
            && self.compact_reports.windows(2).all(|pair| pair[0].halves() == pair[1].halves())
            && by_code.all(|grant| grant.slots.count <= CDMA_ALLOCATION_SLOTS)
            && plain.iter().filter(|grant| grant.cid == Cid::INITIAL_RANGING).count() <= 1
            && self.used_slots(cell) <= free
            && self.persistent_bodies(None).iter().all(|body| 8 * body.len() <= BODY_BITS)
    }

    fn persistent_bodies(&self, cell: Option<&Cell>) -> Vec<Vec<u8>> {
        self.persistent.as_ref().map_or_else(Vec::new, |persistent| persistent.bodies(cell))
    }

    fn region_ies(&self, cell: &Cell) -> Vec<UlIe> {
        let region = |uiuc, area, flags| broadcast(UlBody::Region { uiuc, area, flags });
        let mut ies = Vec::new();
        if self.ack_slots > 0 {
            ies.push(broadcast(UlBody::AckRegion(first_column(0, self.ack_slots))));
        }
        if !self.ack_channels.is_empty() {
            ies.push(broadcast(UlBody::RelayAckChannels(self.ack_channels.clone())));
        }
        if let slots @ 1.. = self.fast_feedback_slots() {
            ies.push(region(FAST_FEEDBACK, first_column(self.ack_slots, slots), 0));
        }
        if let Some(cid) = self.cqich_cid {
            ies.push(UlIe {
                cid,
                body: UlBody::Extended { code: CQICH_ALLOCATION, body: CQICH_BODY.into() },
            });
        }
        if !self.compact_reports.is_empty() {
            ies.push(broadcast(UlBody::CompactReports(self.compact_reports.clone())));
        }
        let area = first_column(self.ranging_subchannel(), cell.ranging_subchannels());
        if self.has_ranging {
            ies.push(region(RANGING, Rectangle { symbols: 2, ..area }, INITIAL));
        }
        if self.has_ranging_region() {
            let flags = if self.has_ranging { PERIODIC } else { DEDICATED };
            ies.push(region(RANGING, Rectangle { symbol: 2, symbols: 1, ..area }, flags));
        }
        ies
    }

    /// The length of those IEs that only give the place of a region. They follow from the others,
    /// the number of ACK slots and the kind of ranging.
    pub(crate) fn placing_bits(&self) -> usize {
        let has_fast_feedback = self.cqich_cid.is_some() || !self.compact_reports.is_empty();
        let regions = [has_fast_feedback, self.has_ranging, self.has_ranging_region()];
        56 * usize::from(self.ack_slots > 0) + 52 * regions.map(usize::from).iter().sum::<usize>()
    }

    /// The length of [`Self::ies`].
    pub(crate) fn bits(&self) -> usize {
        let (plain, harq) = self.split_grants();
        let is_by_code = |it: &&Allocation| self.allocation_code(it.cid).is_some();
        let lists = [16 * self.ack_channels.len(), self.report_bits()];
        self.placing_bits()
            + lists.into_iter().filter(|&bits| bits > 0).map(|bits| 40 + bits).sum::<usize>()
            + 52 * usize::from(self.cqich_cid.is_some())
            + self.persistent_bodies(None).iter().map(|body| 32 + 8 * body.len()).sum::<usize>()
            + 32 * plain.len()
            + 28 * plain.iter().filter(is_by_code).count()
            + if harq.is_empty() { 0 } else { 32 + harq_bits(harq) }
    }

    fn report_bits(&self) -> usize {
        self.compact_reports
            .iter()
            .map(CompactReportWord::described_bits)
            .sum::<usize>()
            .next_multiple_of(8)
    }

    /// The code by which a grant to this CID is announced, if it is by one.
    fn allocation_code(&self, cid: Cid) -> Option<RangingCodeId> {
        let own_code = cid.code().map(|code| RangingCodeId { code, frame_bits: 0 });
        own_code.or(self.cdma_allocation.filter(|_| cid == Cid::INITIAL_RANGING))
    }

    pub(crate) fn ies(&self, cell: &Cell) -> Vec<UlIe> {
        let (mut ies, (plain, harq)) = (self.region_ies(cell), self.split_grants());
        for grant in plain {
            let (uiuc, slots) = (usage(grant.profile, Direction::Uplink), grant.slots.count);
            let repetition_code = repetition_code(grant.profile);
            ies.push(match self.allocation_code(grant.cid) {
                None => {
                    UlIe { cid: grant.cid, body: UlBody::Grant { uiuc, slots, repetition_code } }
                }
                Some(RangingCodeId { code, frame_bits }) => {
                    broadcast(UlBody::CdmaAllocation(CdmaAllocation {
                        slots: slots as u8,
                        uiuc,
                        repetition_code,
                        frame_bits,
                        code,
                        symbol: 0,
                        subchannel: 0,
                        request_mandatory: false,
                    }))
                }
            });
        }
        if !harq.is_empty() {
            let entry = |grant: &Allocation| (grant.mode(), grant.sub_burst(Direction::Uplink));
            let sub_bursts = harq.iter().map(entry).collect();
            ies.push(broadcast(UlBody::Harq(HarqUlMap { rcid_type: 0, sub_bursts })));
        }
        let persistent = self.persistent_bodies(Some(cell)).into_iter();
        ies.extend(persistent.map(|body| broadcast(UlBody::Extended2 { code: RELAY, body })));
        ies
    }

    pub(crate) fn from_ies(ies: &[UlIe], cell: &Cell) -> Parsed<Self> {
        let uplink = Self::default().with_ies(ies, cell)?;
        // Regions that lie elsewhere would move every burst.
        if ies.starts_with(&uplink.region_ies(cell)) {
            Ok(uplink)
        } else {
            Err(ParseError::Value("an uplink region"))
        }
    }

    /// This schedule with what some IEs add to it, if all of that lies inside the cell.
    pub(crate) fn with_ies(self, ies: &[UlIe], cell: &Cell) -> Parsed<Self> {
        let plain = |cid, count, uiuc, repetition_code| {
            let profile = usage_profile(cell, Direction::Uplink, uiuc, repetition_code)?;
            Ok(Allocation { cid, slots: Slots { first: 0, count }, profile, harq: None })
        };
        let mut uplink = self;
        for ie in ies {
            match &ie.body {
                UlBody::AckRegion(area) => uplink.ack_slots = area.subchannels,
                UlBody::RelayAckChannels(answers) => uplink.ack_channels.clone_from(answers),
                UlBody::CompactReports(words) => uplink.compact_reports.clone_from(words),
                UlBody::Extended { code: CQICH_ALLOCATION, .. } => uplink.cqich_cid = Some(ie.cid),
                UlBody::Region { uiuc: RANGING, flags: DEDICATED, .. } => {
                    uplink.has_dedicated_ranging = true
                }
                UlBody::Region { uiuc: RANGING, .. } => uplink.has_ranging = true,
                &UlBody::Grant { uiuc, slots, repetition_code } => {
                    uplink.append(plain(ie.cid, slots, uiuc, repetition_code)?, cell)?;
                }
                UlBody::CdmaAllocation(it) => {
                    let mut cid = Cid::of_code(it.code);
                    if cell.initial_codes().contains(&it.code) {
                        uplink.cdma_allocation =
                            Some(RangingCodeId { code: it.code, frame_bits: it.frame_bits });
                        cid = Cid::INITIAL_RANGING;
                    }
                    uplink
                        .append(plain(cid, it.slots.into(), it.uiuc, it.repetition_code)?, cell)?;
                }
                UlBody::Harq(map) => {
                    for (mode, entry) in &map.sub_bursts {
                        let grant =
                            Allocation::of_sub_burst((*mode, entry), 0, Direction::Uplink, cell)?;
                        uplink.append(grant, cell)?;
                    }
                }
                UlBody::Extended2 { code: RELAY, body } => {
                    uplink.persistent.get_or_insert_default().read(body, cell)?
                }
                _ => {}
            }
        }
        let is_in_order = uplink.grants.is_sorted_by_key(|grant| grant.harq.is_some());
        if uplink.ack_channels.len() > 2 * usize::from(uplink.ack_slots)
            || !is_in_order
            || !uplink.fits(cell)
        {
            return Err(OVERFULL);
        }
        Ok(uplink)
    }

    fn append(&mut self, mut grant: Allocation, cell: &Cell) -> Parsed<()> {
        grant.slots.first = self.grants.last().map_or(0, |last| last.slots.end());
        self.grants.push(grant);
        if grant.slots.end() <= cell.uplink_slots() { Ok(()) } else { Err(OVERFULL) }
    }
}

/// The length of the body of a HARQ UL MAP IE whose entries have one mode.
fn harq_bits(grants: &[Allocation]) -> usize {
    let entry = match grants.first().map(Allocation::mode) {
        Some(Mode::CtcIr) => 36,
        Some(Mode::CcIr) => 44,
        _ => 40,
    };
    (4 + 8 * grants.len().div_ceil(HarqUlMap::GROUP) + entry * grants.len()).next_multiple_of(8)
}

fn broadcast(body: UlBody) -> UlIe {
    UlIe { cid: Cid::BROADCAST, body }
}

fn first_column(subchannel: u8, subchannels: u8) -> Rectangle {
    Rectangle { symbol: 0, subchannel, symbols: 3, subchannels }
}
