//! A list of downlink sub-bursts as one HARQ DL MAP IE.

use hoplab_fec::EncoderPacket;

use crate::bits::{ParseError, Parsed};
use crate::map::allocation::codes;
use crate::map::dl_ie::{DlIe, Rectangle};
use crate::map::harq_ie::{Content, HarqDlMap, Mode, Region, Size, SubBurst};
use crate::map::schedule::OVERFULL;
use crate::{Allocation, Cell, Cid, Direction, Zone};

/// A region counts its entries, less one, in four bits.
const ENTRIES: usize = 16;
/// A region counts its ACK channels in four bits.
const ACKS: usize = 15;

/// Sub-bursts of one mode, by rising slot.
#[derive(Clone, Copy)]
pub(crate) struct HarqRegion<'a> {
    pub(crate) bursts: &'a [Allocation],
    pub(crate) cell: &'a Cell,
    /// The part of the cell's downlink in which the sub-bursts lie.
    pub(crate) zone: Zone,
}

impl HarqRegion<'_> {
    /// The region's first slot. The region is a rectangle, so it starts with a pair of symbols.
    pub(crate) fn start(self) -> u16 {
        let first = self.bursts.first().map(|it| it.slots.first);
        first.map_or_else(|| self.end(), |first| first - first % self.cell.downlink_height())
    }

    fn end(self) -> u16 {
        let reserved =
            if self.zone == self.cell.map_zone() { self.cell.reserve.downlink_slots } else { 0 };
        self.cell.slots_of(self.zone).end - reserved
    }

    /// The symbol at which the region starts, as a DL-MAP counts symbols.
    pub(crate) fn first_symbol(self) -> u8 {
        self.cell.downlink.first_symbol() + (2 * self.start() / self.cell.downlink_height()) as u8
    }

    /// Each burst with the entries that fill the gap before it, since entries have no positions.
    fn with_gaps(self) -> impl Iterator<Item = (impl Iterator<Item = u16>, Allocation)> {
        self.bursts.iter().scan(self.start(), |next, &burst| {
            let mut gap = burst.slots.first - std::mem::replace(next, burst.slots.end());
            let pieces = std::iter::from_fn(move || {
                let piece = match burst.mode() {
                    _ if gap == 0 => return None,
                    Mode::CtcIr => longest_filler(gap).0,
                    _ => gap,
                };
                gap -= piece;
                Some(piece)
            });
            Some((pieces, burst))
        })
    }

    fn entries(self) -> usize {
        match self.bursts {
            [] => 0,
            [first, ..] if first.mode() == Mode::CtcIr => {
                self.with_gaps().map(|(gaps, _)| gaps.count() + 1).sum()
            }
            // The same, quicker, where any gap is one entry.
            [first, rest @ ..] => {
                let gaps =
                    self.bursts.iter().zip(rest).filter(|(a, b)| a.slots.end() != b.slots.first);
                self.bursts.len() + usize::from(first.slots.first != self.start()) + gaps.count()
            }
        }
    }

    pub(crate) fn is_expressible(self) -> bool {
        self.bursts.len() <= ACKS
            && self.bursts.last().is_none_or(|last| last.slots.end() <= self.end())
            && self.bursts.windows(2).all(|pair| pair[0].mode() == pair[1].mode())
            && self.entries() <= ENTRIES
    }

    /// The length of [`Self::ie`].
    pub(crate) fn bits(self) -> usize {
        let Some(first) = self.bursts.first() else { return 0 };
        let changes = self.bursts.windows(2).filter(|pair| pair[0].profile != pair[1].profile);
        let (entry, profiles) = match first.mode() {
            Mode::Chase => (36, 1 + changes.count()),
            Mode::CcIr => (40, 1 + changes.count()),
            Mode::CtcIr => (36, 0),
        };
        (76 + entry * self.entries() + 8 * profiles).next_multiple_of(8)
    }

    pub(crate) fn ie(self) -> Option<DlIe> {
        let (mode, zone) = (self.bursts.first()?.mode(), self.zone);
        let area = Rectangle {
            symbol: self.first_symbol(),
            subchannel: 0,
            symbols: zone.first_symbol() + zone.symbols - self.first_symbol(),
            subchannels: self.cell.downlink_height() as u8,
        };
        let mut list = Vec::with_capacity(ENTRIES);
        for (gaps, burst) in self.with_gaps() {
            let entry = burst.sub_burst(Direction::Downlink);
            list.extend(gaps.map(|slots| {
                let size = match entry.size {
                    Size::Slots { usage, repetition_code, .. } => {
                        Size::Slots { slots, usage, repetition_code }
                    }
                    Size::Codes { .. } => longest_filler(slots).1,
                };
                SubBurst { cid: Cid::PADDING, size, ack_disabled: true, ..entry }
            }));
            list.push(entry);
        }
        let regions = vec![Region { boosting: 0, area, content: Content::SubBursts(mode, list) }];
        Some(DlIe::Harq(HarqDlMap { rcid_type: 0, regions }))
    }
}

/// The longest length up to `gap` that a CTC-IR entry can name, which is at least one slot.
fn longest_filler(gap: u16) -> (u16, Size) {
    let named = |slots| {
        let mut packets = EncoderPacket::all();
        packets.find_map(|packet| Some((slots, codes(packet, slots, Direction::Downlink)?)))
    };
    (1..=gap).rev().find_map(named).expect("the smallest packet may have one slot")
}

/// Appends a region's sub-bursts, which must lie behind those before them.
pub(crate) fn read(region: &Region, cell: &Cell, bursts: &mut Vec<Allocation>) -> Parsed<()> {
    let Content::SubBursts(mode, list) = &region.content else { return Ok(()) };
    let height = cell.downlink_height();
    let taken = bursts.last().map_or(0, |last| last.slots.end());
    let mut next = (region.area.symbol.checked_sub(cell.downlink.first_symbol()))
        .map(|skipped| u16::from(skipped / 2) * height)
        .filter(|&first| first >= taken && u16::from(region.area.subchannels) == height)
        .ok_or(ParseError::Value("the HARQ region"))?;
    bursts.reserve(list.len());
    for entry in list {
        let burst = Allocation::of_sub_burst((*mode, entry), next, Direction::Downlink, cell)?;
        next =
            Some(burst.slots.end()).filter(|&end| end <= cell.downlink_slots()).ok_or(OVERFULL)?;
        if !entry.ack_disabled || entry.cid.tunnel().is_some() {
            bursts.push(burst);
        }
    }
    Ok(())
}
