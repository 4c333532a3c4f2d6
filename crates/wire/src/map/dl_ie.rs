//! The information elements of a DL-MAP (8.4.5.3).

use crate::Cid;
use crate::bits::{BitReader, BitWriter, Parsed};
use crate::map::harq_ie::HarqDlMap;

const EXTENDED_2: u8 = 14;
const EXTENDED: u8 = 15;
const CID_SWITCH: u8 = 4;
const HARQ_DL_MAP: u8 = 7;

/// An area of a subframe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rectangle {
    pub(crate) symbol: u8,
    pub(crate) subchannel: u8,
    pub(crate) symbols: u8,
    pub(crate) subchannels: u8,
}

impl Rectangle {
    pub(crate) fn parse(bits: &mut BitReader, widths: [usize; 4]) -> Parsed<Self> {
        Ok(Self {
            symbol: bits.get(widths[0], "symbol offset")?,
            subchannel: bits.get(widths[1], "subchannel offset")?,
            symbols: bits.get(widths[2], "number of symbols")?,
            subchannels: bits.get(widths[3], "number of subchannels")?,
        })
    }

    pub(crate) fn emit(self, bits: &mut BitWriter, widths: [usize; 4]) -> &mut BitWriter {
        bits.put(self.symbol, widths[0]).put(self.subchannel, widths[1]);
        bits.put(self.symbols, widths[2]).put(self.subchannels, widths[3])
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum DlIe {
    /// A burst outside HARQ, or with DIUC 13 a gap.
    Burst {
        diuc: u8,
        cids: Option<Vec<Cid>>,
        area: Rectangle,
        boosting: u8,
        repetition_code: u8,
    },
    /// Turns the CID lists of the following bursts on or off.
    CidSwitch,
    Harq(HarqDlMap),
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

impl DlIe {
    /// Reads a count of IEs, the IEs and the padding to a byte.
    pub(crate) fn parse_list(bits: &mut BitReader) -> Parsed<Vec<Self>> {
        let mut with_cids = false;
        let mut list = Vec::new();
        for _ in 0..bits.get::<u8>(8, "DL IE count")? {
            let ie = Self::parse(bits, with_cids)?;
            with_cids ^= ie == Self::CidSwitch;
            list.push(ie);
        }
        bits.align();
        Ok(list)
    }

    pub(crate) fn emit_list(list: &[Self], bits: &mut BitWriter) {
        bits.put(list.len() as u64, 8);
        list.iter().for_each(|ie| ie.emit(bits));
        bits.align();
    }

    fn parse(bits: &mut BitReader, with_cids: bool) -> Parsed<Self> {
        Ok(match bits.get(4, "DIUC")? {
            EXTENDED => match extension(bits, 4)? {
                (CID_SWITCH, body) if body.remaining() == 0 => Self::CidSwitch,
                (code, body) => Self::Extended { code, body: body.rest(8) },
            },
            EXTENDED_2 => match extension(bits, 8)? {
                (HARQ_DL_MAP, body) => Self::Harq(HarqDlMap::parse(body)?),
                (code, body) => Self::Extended2 { code, body: body.rest(8) },
            },
            diuc => {
                let cids = with_cids.then(|| parse_cids(bits)).transpose()?;
                let (symbol, subchannel) = (bits.get(8, "symbol")?, bits.get(6, "subchannel")?);
                let boosting = bits.get(3, "boosting")?;
                let (symbols, subchannels) = (bits.get(7, "symbols")?, bits.get(6, "subchannels")?);
                let area = Rectangle { symbol, subchannel, symbols, subchannels };
                let repetition_code = bits.get(2, "repetition")?;
                Self::Burst { diuc, cids, area, boosting, repetition_code }
            }
        })
    }

    fn emit(&self, bits: &mut BitWriter) {
        match self {
            Self::Burst { diuc, cids, area, boosting, repetition_code } => {
                bits.put(*diuc, 4);
                if let Some(cids) = cids {
                    bits.put(cids.len() as u64, 8);
                    for cid in cids {
                        bits.put(cid.0, 16);
                    }
                }
                bits.put(area.symbol, 8).put(area.subchannel, 6).put(*boosting, 3);
                bits.put(area.symbols, 7).put(area.subchannels, 6).put(*repetition_code, 2);
            }
            Self::CidSwitch => bits.put(EXTENDED, 4).put(CID_SWITCH, 4).with_length(4, 8, |_| ()),
            Self::Harq(map) => {
                bits.put(EXTENDED_2, 4)
                    .put(HARQ_DL_MAP, 4)
                    .with_length(8, 8, |bits| map.emit(bits));
            }
            Self::Extended { code, body } => emit_extension(bits.put(EXTENDED, 4), *code, 4, body),
            Self::Extended2 { code, body } => {
                emit_extension(bits.put(EXTENDED_2, 4), *code, 8, body)
            }
        }
    }
}

fn parse_cids(bits: &mut BitReader) -> Parsed<Vec<Cid>> {
    (0..bits.get::<u8>(8, "N_CID")?).map(|_| bits.get(16, "CID").map(Cid)).collect()
}

/// The code and the body of an extended IE, in either direction.
pub(crate) fn extension<'a>(
    bits: &mut BitReader<'a>,
    length_width: usize,
) -> Parsed<(u8, BitReader<'a>)> {
    let code = bits.get(4, "extended code")?;
    let bytes: usize = bits.get(length_width, "IE length")?;
    Ok((code, bits.take(8 * bytes, "an extended IE")?))
}

pub(crate) fn emit_extension(bits: &mut BitWriter, code: u8, length_width: usize, body: &[u8]) {
    bits.put(code, 4).with_length(length_width, 8, |bits| bits.put_all(body, 8));
}
