//! RS_Access-MAP and RS_Relay-MAP: a MAP on its way from the MR-BS to the relay that will send it.
//!
//! The message types are those of 802.16j. The body is our own: the frame number's low byte, a
//! byte of flags, any PDUs that are to follow the MAP, then the allocations in one of two formats.
//! The relay knows the MAP's other fields.

use super::packed_bursts;
use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::map::dl_ie::DlIe;
use crate::map::schedule::OVERFULL;
use crate::map::ul_ie::{UlBody, UlIe};
use crate::{Cell, FrameNumber, ManagementPdus, Schedule, UplinkSchedule};

const ACCESS_MAP: u8 = 93;
const RELAY_MAP: u8 = 94;

fn message_type(cell: &Cell) -> u8 {
    if cell.is_access() { ACCESS_MAP } else { RELAY_MAP }
}

/// How a message gives its allocations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RsMapFormat {
    /// As the IEs that the relay will send.
    Verbatim,
    /// Without what the relay can work out: the places of regions, the gaps between sub-bursts, and
    /// a size that repeats the one before. That takes about half the bytes.
    Packed,
}

/// An RS_Access-MAP or RS_Relay-MAP message: what a relay is to announce in one of its cells.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RsMapMessage {
    /// The frame in which the relay is to send the MAP.
    pub frame: FrameNumber,
    /// What the MAP allocates.
    pub schedule: Schedule,
}

impl RsMapFormat {
    /// The management message that carries `schedule` for `frame`.
    pub fn emit(self, schedule: &Schedule, frame: FrameNumber, cell: &Cell) -> Vec<u8> {
        let (mut bits, uplink) = (BitWriter::default(), &schedule.uplink);
        bits.put(message_type(cell), 8).put(frame.low_bits(8), 8);
        let ManagementPdus { has_dcd, has_ucd, pdus } = &schedule.management;
        bits.put(*has_dcd, 1).put(*has_ucd, 1).put(!pdus.is_empty(), 1);
        match self {
            Self::Verbatim => bits.reserved(5),
            Self::Packed => {
                let has_dedicated_ranging = uplink.has_dedicated_ranging && !uplink.has_ranging;
                bits.put(true, 1).put(uplink.has_ranging, 1).put(has_dedicated_ranging, 1);
                bits.reserved(2)
            }
        };
        if !pdus.is_empty() {
            bits.put(pdus.len() as u8, 8).put_all(pdus, 8);
        }
        let mut uplink_ies = uplink.ies(cell);
        if self == Self::Packed {
            packed_bursts::emit(&schedule.downlink, bits.put(uplink.ack_slots, 4));
            bits.align();
            uplink_ies
                .retain(|ie| !matches!(ie.body, UlBody::AckRegion(_) | UlBody::Region { .. }));
        } else {
            DlIe::emit_list(schedule.harq_ie(cell).as_slice(), &mut bits);
        }
        UlIe::emit_list(&uplink_ies, &mut bits);
        bits.into_bytes()
    }

    /// The length of the message that [`Self::emit`] makes.
    pub fn bytes(self, schedule: &Schedule, cell: &Cell) -> usize {
        let (pdus, uplink) = (schedule.management.pdus.len(), &schedule.uplink);
        let allocations = match self {
            Self::Verbatim => schedule.allocating_bytes(cell),
            Self::Packed => {
                (4 + packed_bursts::bits(&schedule.downlink)).div_ceil(8)
                    + (uplink.bits() - uplink.placing_bits()).div_ceil(8)
            }
        };
        3 + usize::from(pdus > 0) + pdus + allocations
    }
}

impl RsMapMessage {
    /// Reads a message of either format that arrived in frame `now`, if it is one for `cell`.
    pub fn parse(message: &[u8], now: FrameNumber, cell: &Cell) -> Result<Self, ParseError> {
        let mut bits = BitReader::new(message);
        if bits.get::<u8>(8, "the message type")? != message_type(cell) {
            return Err(ParseError::Value("the message type"));
        }
        let frame = now.next_ending_in(bits.get(8, "the frame number")?, 8);
        let (has_dcd, has_ucd, has_pdus) =
            (bits.flag("DCD")?, bits.flag("UCD")?, bits.flag("PDUs")?);
        let (is_packed, has_ranging, has_dedicated_ranging) =
            (bits.flag("the format")?, bits.flag("ranging")?, bits.flag("dedicated ranging")?);
        bits.take(2, "the flags")?;
        let length: usize = if has_pdus { bits.get(8, "the PDUs' length")? } else { 0 };
        let management =
            ManagementPdus { has_dcd, has_ucd, pdus: bits.take(8 * length, "the PDUs")?.rest(8) };
        let schedule = if is_packed {
            let ranging =
                UplinkSchedule { has_ranging, has_dedicated_ranging, ..Default::default() };
            parse_packed(&mut bits, ranging, cell)?
        } else {
            let downlink = DlIe::parse_list(&mut bits)?;
            Schedule::from_ies(&downlink, &UlIe::parse_list(&mut bits)?, cell)?
        };
        Ok(Self { frame, schedule: Schedule { management, ..schedule } })
    }
}

fn parse_packed(bits: &mut BitReader, ranging: UplinkSchedule, cell: &Cell) -> Parsed<Schedule> {
    let regions = UplinkSchedule { ack_slots: bits.get(4, "the ACK slots")?, ..ranging };
    let downlink = packed_bursts::parse(bits, cell)?;
    bits.align();
    let uplink = regions.with_ies(&UlIe::parse_list(bits)?, cell)?;
    let schedule = Schedule { downlink, uplink, ..Schedule::default() };
    let is_possible = cell.transparent.is_none() && schedule.is_expressible(cell);
    if is_possible { Ok(schedule) } else { Err(OVERFULL) }
}
