//! The part of an UL-MAP that is about slots which keep their place from frame to frame: dedicated
//! channels, and the grants of timed HARQ.
//!
//! Such slots lie at the top of the zone, above every region, and are counted as if there were none.

use std::ops::Range;

use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::map::harq_ie::{Mode, Size, SubBurst};
use crate::relay::dch::{emit_ies, parse_ies};
use crate::{Acid, Allocation, Cell, Cid, DchAssignment, DchRetransmission, Direction, Slots};

// The first byte of a relay IE's body.
const DEDICATED: u8 = 2;
const GRANTS: u8 = 3;
const ANSWERS: u8 = 4;

/// The slots that a cell keeps for persistent allocations, and so out of its ordinary ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PersistentReserve {
    /// The number of slots at the end of the downlink zone that starts with the MAP.
    pub downlink_slots: u16,
    /// The same for the transparent zone of the relays at even depths, and for that of the others.
    pub transparent_slots: [u16; 2],
    /// The number of subchannels at the top of the cell's share of each uplink zone, by
    /// [`crate::ZoneKind`].
    pub subchannels: [u8; 3],
}

impl Cell {
    /// The downlink slots that are left for ordinary bursts, in the zone in which the stations at
    /// this depth send. Without transparent relays that is the cell's own, whatever the depth.
    pub fn unreserved_downlink(&self, depth: u32) -> Range<u16> {
        let (zone, reserved) = match self.transparent.filter(|_| depth > 0) {
            Some(frame) => {
                (frame.zone_of(depth), self.reserve.transparent_slots[depth as usize % 2])
            }
            None => (self.map_zone(), self.reserve.downlink_slots),
        };
        let slots = self.slots_of(zone);
        slots.start..slots.end - reserved
    }

    /// The reserved slots of the cell's uplink, counted as if there were no regions.
    pub fn reserved_uplink(&self) -> Slots {
        let count =
            u16::from(self.reserve.subchannels[self.uplink.kind as usize]) * self.uplink.columns();
        Slots { first: self.uplink_slots() - count, count }
    }
}

impl Allocation {
    /// A persistent allocation, renumbered for a zone that has so many slots of regions.
    pub fn above_regions(self, region_slots: u8) -> Self {
        let first = self.slots.first.saturating_sub(region_slots.into());
        Self { slots: Slots { first, ..self.slots }, ..self }
    }
}

/// Which HARQ fields a timed grant carries. A field that is left out reads as 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TimedGrantFormat {
    /// The width of the HARQ channel's number, in bits.
    pub channel_bits: u8,
    /// Whether a grant has the new-data bit.
    pub has_new_data_bit: bool,
    /// Whether a grant has the SPID.
    pub has_spid: bool,
}

impl TimedGrantFormat {
    /// Whether a grant can name these slots. Their start and their number have 8 bits each.
    pub fn can_name(slots: Slots) -> bool {
        slots.first.max(slots.count) <= u8::MAX.into()
    }

    /// The number of bits that a grant's HARQ fields take together.
    pub fn bits(self) -> u8 {
        self.channel_bits + u8::from(self.has_new_data_bit) + 2 * u8::from(self.has_spid)
    }
}

/// What an UL-MAP says of dedicated channels and of timed HARQ.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PersistentAllocations {
    /// The width of a CID in the dedicated channels' IEs: 4, 8, 12 or 16.
    pub cid_bits: u8,
    /// The changes to dedicated channels.
    pub dch_assignments: Vec<DchAssignment>,
    /// The room for asynchronous retransmissions on dedicated channels.
    pub dch_retransmissions: Vec<DchRetransmission>,
    /// The fields that each of `timed_grants` carries.
    pub format: TimedGrantFormat,
    /// The grants of timed HARQ, which all use one kind of combining.
    pub timed_grants: Vec<Allocation>,
    /// The sender of each timed burst that came an uplink ACK delay ago, and whether its answer is
    /// an ACK.
    pub timed_acks: Vec<(Cid, bool)>,
}

impl PersistentAllocations {
    /// The bodies of the IEs that say all this. Without a cell, only their lengths are right.
    pub(crate) fn bodies(&self, cell: Option<&Cell>) -> Vec<Vec<u8>> {
        let mut bodies = Vec::new();
        let mut add = |kind: u8, write: &dyn Fn(&mut BitWriter)| {
            let mut bits = BitWriter::default();
            write(bits.put(kind, 8));
            bodies.push(bits.into_bytes());
        };
        if !self.dch_assignments.is_empty() || !self.dch_retransmissions.is_empty() {
            add(DEDICATED, &|bits| {
                bits.put(self.cid_bits / 4 - 1, 2);
                emit_ies(
                    &self.dch_assignments,
                    &self.dch_retransmissions,
                    self.cid_bits.into(),
                    cell,
                    bits,
                );
            });
        }
        if let Some(first) = self.timed_grants.first() {
            add(GRANTS, &|bits| self.emit_grants(first.mode(), bits));
        }
        if !self.timed_acks.is_empty() {
            add(ANSWERS, &|bits| {
                self.timed_acks
                    .iter()
                    .for_each(|&(cid, is_ack)| _ = bits.put(cid.0, 8).put(is_ack, 1))
            });
        }
        bodies
    }

    fn emit_grants(&self, mode: Mode, bits: &mut BitWriter) {
        let TimedGrantFormat { channel_bits, has_new_data_bit, has_spid } = self.format;
        bits.put(mode as u8, 2).put(channel_bits, 3).put(has_new_data_bit, 1).put(has_spid, 1);
        for grant in &self.timed_grants {
            let SubBurst { cid, size, spid, acid, ai_sn, .. } = grant.sub_burst(Direction::Uplink);
            bits.put(cid.0, 8).put(grant.slots.first, 8);
            match size {
                Size::Slots { slots, usage, repetition_code } => {
                    bits.put(slots, 8).put(usage, 4).put(repetition_code, 2)
                }
                Size::Codes { nep, nsch } => bits.put(nep, 4).put(nsch, 4),
            };
            bits.put(acid.0 & ((1 << channel_bits) - 1), channel_bits.into());
            bits.put_all(has_new_data_bit.then_some(ai_sn.into()).as_slice(), 1);
            bits.put_all(has_spid.then_some(spid).as_slice(), 2);
        }
    }

    /// Takes in the body of a relay IE. One of another type is stepped over.
    pub(crate) fn read(&mut self, body: &[u8], cell: &Cell) -> Parsed<()> {
        let mut bits = BitReader::new(body);
        match bits.get(8, "relay IE type")? {
            DEDICATED => {
                self.cid_bits = 4 * (1 + bits.get::<u8>(2, "RCID type")?);
                (self.dch_assignments, self.dch_retransmissions) =
                    parse_ies(bits, self.cid_bits.into(), cell)?;
            }
            GRANTS => self.read_grants(bits, cell)?,
            ANSWERS => {
                while bits.remaining() >= 9 {
                    self.timed_acks.push((Cid(bits.get(8, "CID")?), bits.flag("ACK")?));
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn read_grants(&mut self, mut bits: BitReader, cell: &Cell) -> Parsed<()> {
        let mode = Mode::new(bits.get(2, "HARQ mode")?).ok_or(ParseError::Value("HARQ mode"))?;
        let channel_bits = bits.get::<u8>(3, "channel bits")?.min(4);
        let (has_new_data_bit, has_spid) = (bits.flag("new-data flag")?, bits.flag("SPID flag")?);
        (self.format, self.timed_grants) =
            (TimedGrantFormat { channel_bits, has_new_data_bit, has_spid }, Vec::new());
        while bits.remaining() >= 8 {
            let (cid, first) = (Cid(bits.get(8, "CID")?), bits.get(8, "first slot")?);
            let size = match mode {
                Mode::CtcIr => {
                    Size::Codes { nep: bits.get(4, "N_EP")?, nsch: bits.get(4, "N_SCH")? }
                }
                _ => Size::Slots {
                    slots: bits.get(8, "duration")?,
                    usage: bits.get(4, "UIUC")?,
                    repetition_code: bits.get(2, "repetition")?,
                },
            };
            let acid = Acid(bits.get(channel_bits.into(), "channel")?);
            let ai_sn = has_new_data_bit && bits.flag("new-data bit")?;
            let spid = if has_spid { bits.get(2, "SPID")? } else { 0 };
            let entry = SubBurst { cid, size, spid, acid, ai_sn, ack_disabled: false };
            self.timed_grants.push(Allocation::of_sub_burst(
                (mode, &entry),
                first,
                Direction::Uplink,
                cell,
            )?);
        }
        Ok(())
    }
}
