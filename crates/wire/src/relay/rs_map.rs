//! RS_Access-MAP and RS_Relay-MAP: a MAP on its way from the MR-BS to the relay that will send it.
//!
//! The message types are those of 802.16j. The body is our own: the frame number's low byte, a
//! byte of flags, any PDUs that are to follow the MAP, then the IEs as they will be sent.
//! The relay knows the MAP's other fields.

use crate::bits::{BitReader, BitWriter, ParseError};
use crate::map::dl_ie::DlIe;
use crate::map::ul_ie::UlIe;
use crate::{Cell, FrameNumber, ManagementPdus, Schedule};

const ACCESS_MAP: u8 = 93;
const RELAY_MAP: u8 = 94;

fn message_type(cell: &Cell) -> u8 {
    if cell.is_access() { ACCESS_MAP } else { RELAY_MAP }
}

/// An RS_Access-MAP or RS_Relay-MAP message: what a relay is to announce in one of its cells.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RsMapMessage {
    /// The frame in which the relay is to send the MAP.
    pub frame: FrameNumber,
    /// What the MAP allocates.
    pub schedule: Schedule,
}

impl RsMapMessage {
    /// The management message that carries `schedule` for `frame`.
    pub fn emit(schedule: &Schedule, frame: FrameNumber, cell: &Cell) -> Vec<u8> {
        let (downlink, uplink) = schedule.allocating_ies(cell);
        let mut bits = BitWriter::default();
        bits.put(message_type(cell), 8).put(frame.low_bits(8), 8);
        let ManagementPdus { has_dcd, has_ucd, pdus } = &schedule.management;
        bits.put(*has_dcd, 1).put(*has_ucd, 1).put(!pdus.is_empty(), 1).reserved(5);
        if !pdus.is_empty() {
            bits.put(pdus.len() as u8, 8).put_all(pdus, 8);
        }
        DlIe::emit_list(&downlink, &mut bits);
        UlIe::emit_list(&uplink, &mut bits);
        bits.into_bytes()
    }

    /// The length of the message that [`Self::emit`] makes.
    pub fn bytes(schedule: &Schedule, cell: &Cell) -> usize {
        let pdus = schedule.management.pdus.len();
        3 + usize::from(pdus > 0) + pdus + schedule.allocating_bytes(cell)
    }

    /// Reads a message that arrived in frame `now`, if it is one for `cell`.
    pub fn parse(message: &[u8], now: FrameNumber, cell: &Cell) -> Result<Self, ParseError> {
        let mut bits = BitReader::new(message);
        if bits.get::<u8>(8, "the message type")? != message_type(cell) {
            return Err(ParseError::Value("the message type"));
        }
        let frame = now.next_ending_in(bits.get(8, "the frame number")?, 8);
        let (has_dcd, has_ucd, has_pdus) =
            (bits.flag("DCD")?, bits.flag("UCD")?, bits.flag("PDUs")?);
        bits.take(5, "the flags")?;
        let length: usize = if has_pdus { bits.get(8, "the PDUs' length")? } else { 0 };
        let management =
            ManagementPdus { has_dcd, has_ucd, pdus: bits.take(8 * length, "the PDUs")?.rest(8) };
        let downlink = DlIe::parse_list(&mut bits)?;
        let schedule = Schedule::from_ies(&downlink, &UlIe::parse_list(&mut bits)?, cell)?;
        Ok(Self { frame, schedule: Schedule { management, ..schedule } })
    }
}
