//! The information elements of an UL-MAP (8.4.5.4).

use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::map::dl_ie::{Rectangle, emit_extension, extension};
use crate::map::harq_ie::HarqUlMap;
use crate::{Acid, Cid, CompactReportWord, HarqChannelId};

const EXTENDED_2: u8 = 11;
const CDMA_ALLOCATION: u8 = 14;
const EXTENDED: u8 = 15;
const HARQ_UL_MAP: u8 = 7;
const ACK_REGION: u8 = 8;
/// An extended-2 code that 802.16e leaves free. The body's first byte names one of our relay IEs.
pub(crate) const RELAY: u8 = 13;
const RELAY_ACK_CHANNELS: u8 = 0;
const RELAY_REPORTS: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct UlIe {
    pub(crate) cid: Cid,
    pub(crate) body: UlBody,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum UlBody {
    /// Slots outside HARQ.
    Grant {
        uiuc: u8,
        slots: u16,
        repetition_code: u8,
    },
    /// A fast-feedback (UIUC 0), ranging (12) or safety (13) region, with its last three bits.
    Region {
        uiuc: u8,
        area: Rectangle,
        flags: u8,
    },
    CdmaAllocation(CdmaAllocation),
    AckRegion(Rectangle),
    Harq(HarqUlMap),
    /// The HARQ channel that each ACK channel of a relay zone answers for.
    RelayAckChannels(Vec<HarqChannelId>),
    /// The configuration of each word of the compact report channel.
    CompactReports(Vec<CompactReportWord>),
    /// An extended IE that is stepped over.
    Extended {
        code: u8,
        body: Vec<u8>,
    },
    /// An extended-2 IE that is stepped over.
    Extended2 {
        code: u8,
        body: Vec<u8>,
    },
}

/// Slots for whichever station sent a given ranging code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CdmaAllocation {
    pub(crate) slots: u8,
    pub(crate) uiuc: u8,
    pub(crate) repetition_code: u8,
    pub(crate) frame_bits: u8,
    pub(crate) code: u8,
    pub(crate) symbol: u8,
    pub(crate) subchannel: u8,
    pub(crate) request_mandatory: bool,
}

impl UlIe {
    /// Reads IEs up to the padding: an UL-MAP does not count them.
    pub(crate) fn parse_list(bits: &mut BitReader) -> Parsed<Vec<Self>> {
        let mut list = Vec::new();
        while bits.remaining() > 4 {
            list.push(Self { cid: Cid(bits.get(16, "CID")?), body: UlBody::parse(bits)? });
        }
        Ok(list)
    }

    pub(crate) fn emit_list(list: &[Self], bits: &mut BitWriter) {
        list.iter().for_each(|ie| ie.body.emit(bits.put(ie.cid.0, 16)));
        bits.align();
    }
}

impl UlBody {
    fn parse(bits: &mut BitReader) -> Parsed<Self> {
        Ok(match bits.get(4, "UIUC")? {
            uiuc @ 1..=10 => Self::Grant {
                uiuc,
                slots: bits.get(10, "duration")?,
                repetition_code: bits.get(2, "repetition")?,
            },
            CDMA_ALLOCATION => Self::CdmaAllocation(CdmaAllocation {
                slots: bits.get(6, "duration")?,
                uiuc: bits.get(4, "UIUC")?,
                repetition_code: bits.get(2, "repetition")?,
                frame_bits: bits.get(4, "frame number index")?,
                code: bits.get(8, "ranging code")?,
                symbol: bits.get(8, "ranging symbol")?,
                subchannel: bits.get(7, "ranging subchannel")?,
                request_mandatory: bits.flag("BW request mandatory")?,
            }),
            EXTENDED => {
                let (code, body) = extension(bits, 4)?;
                Self::Extended { code, body: body.rest(8) }
            }
            EXTENDED_2 => Self::parse_extended_2(bits)?,
            uiuc => Self::Region {
                uiuc,
                area: Rectangle::parse(bits, [8, 7, 7, 7])?,
                flags: bits.get(3, "region flags")?,
            },
        })
    }

    fn parse_extended_2(bits: &mut BitReader) -> Parsed<Self> {
        let (code, mut body) = extension(bits, 8)?;
        Ok(match code {
            ACK_REGION => Self::AckRegion(Rectangle::parse(&mut body, [8, 7, 5, 4])?),
            HARQ_UL_MAP => match HarqUlMap::parse(body.clone()) {
                // Its entries have no common length, so another mode is stepped over whole.
                Err(ParseError::Value(_)) => Self::Extended2 { code, body: body.rest(8) },
                map => Self::Harq(map?),
            },
            RELAY if body.clone().get(8, "relay IE type") == Ok(RELAY_ACK_CHANNELS) => {
                body.take(8, "relay IE type")?;
                let mut answers = Vec::new();
                while body.remaining() > 4 {
                    let cid = Cid(body.get(12, "CID")?);
                    answers.push(HarqChannelId { cid, acid: Acid(body.get(4, "ACID")?) });
                }
                Self::RelayAckChannels(answers)
            }
            RELAY if body.clone().get(8, "relay IE type") == Ok(RELAY_REPORTS) => {
                body.take(8, "relay IE type")?;
                let mut words = Vec::new();
                while body.remaining() > 4 {
                    words.push(CompactReportWord::parse(&mut body)?);
                }
                Self::CompactReports(words)
            }
            _ => Self::Extended2 { code, body: body.rest(8) },
        })
    }

    fn emit(&self, bits: &mut BitWriter) {
        match self {
            Self::Grant { uiuc, slots, repetition_code } => {
                bits.put(*uiuc, 4).put(*slots, 10).put(*repetition_code, 2);
            }
            Self::Region { uiuc, area, flags } => {
                area.emit(bits.put(*uiuc, 4), [8, 7, 7, 7]).put(*flags, 3);
            }
            Self::CdmaAllocation(it) => {
                bits.put(CDMA_ALLOCATION, 4).put(it.slots, 6).put(it.uiuc, 4);
                bits.put(it.repetition_code, 2).put(it.frame_bits, 4).put(it.code, 8);
                bits.put(it.symbol, 8).put(it.subchannel, 7).put(it.request_mandatory, 1);
            }
            Self::AckRegion(area) => emit_extended_2(bits, ACK_REGION, |bits| {
                area.emit(bits, [8, 7, 5, 4]);
            }),
            Self::Harq(map) => emit_extended_2(bits, HARQ_UL_MAP, |bits| map.emit(bits)),
            Self::RelayAckChannels(answers) => emit_extended_2(bits, RELAY, |bits| {
                bits.put(RELAY_ACK_CHANNELS, 8);
                for channel in answers {
                    bits.put(channel.cid.0, 12).put(channel.acid.0, 4);
                }
            }),
            Self::CompactReports(words) => emit_extended_2(bits, RELAY, |bits| {
                bits.put(RELAY_REPORTS, 8);
                words.iter().for_each(|word| word.emit(bits));
            }),
            Self::Extended { code, body } => emit_extension(bits.put(EXTENDED, 4), *code, 4, body),
            Self::Extended2 { code, body } => {
                emit_extension(bits.put(EXTENDED_2, 4), *code, 8, body)
            }
        }
    }
}

fn emit_extended_2(bits: &mut BitWriter, code: u8, body: impl FnOnce(&mut BitWriter)) {
    bits.put(EXTENDED_2, 4).put(code, 4).with_length(8, 8, body);
}
