//! The bodies of the HARQ DL MAP IE (8.4.5.3.21) and HARQ UL MAP IE (8.4.5.4.24).

use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::map::dl_ie::Rectangle;
use crate::{Acid, Cid};

/// CID bits sent for each RCID type.
const RCID_BITS: [usize; 4] = [16, 11, 7, 3];

/// How copies are combined, which decides the layout of the entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Chase = 0,
    CtcIr = 1,
    CcIr = 2,
}

impl Mode {
    pub(crate) fn new(code: u8) -> Option<Self> {
        [Self::Chase, Self::CtcIr, Self::CcIr].get(usize::from(code)).copied()
    }
}

/// How an entry gives its burst's length and coding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Size {
    /// `usage` is the DIUC or UIUC.
    Slots { slots: u16, usage: u8, repetition_code: u8 },
    /// The NEP and NSCH codes, which are all that CTC-IR has.
    Codes { nep: u8, nsch: u8 },
}

/// One HARQ packet in a MAP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SubBurst {
    pub(crate) cid: Cid,
    pub(crate) size: Size,
    /// 0 in Chase mode.
    pub(crate) spid: u8,
    pub(crate) acid: Acid,
    pub(crate) ai_sn: bool,
    pub(crate) ack_disabled: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HarqDlMap {
    pub(crate) rcid_type: u8,
    pub(crate) regions: Vec<Region>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Region {
    pub(crate) boosting: u8,
    pub(crate) area: Rectangle,
    pub(crate) content: Content,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    SubBursts(Mode, Vec<SubBurst>),
    /// Another mode, such as MIMO, which is stepped over by its length.
    Other {
        mode: u8,
        nibbles: Vec<u8>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HarqUlMap {
    pub(crate) rcid_type: u8,
    pub(crate) sub_bursts: Vec<(Mode, SubBurst)>,
}

impl HarqDlMap {
    pub(crate) fn parse(mut bits: BitReader) -> Parsed<Self> {
        let rcid_type = bits.get(2, "RCID type")?;
        bits.reserved(2)?;
        let mut regions = Vec::new();
        while bits.remaining() > 4 {
            let boosting = bits.get(3, "boosting")?;
            expect_zero(&mut bits, 1, "use region ID")?;
            let area = Rectangle::parse(&mut bits, [8, 7, 7, 7])?;
            bits.reserved(3)?;
            let mode = bits.get(4, "HARQ mode")?;
            let nibbles: usize = bits.get(8, "sub-burst IE length")?;
            let body = bits.take(4 * nibbles, "sub-burst IE")?;
            let content = match Mode::new(mode) {
                Some(mode) => Content::SubBursts(mode, parse_downlink_list(body, mode, rcid_type)?),
                None => Content::Other { mode, nibbles: body.rest(4) },
            };
            regions.push(Region { boosting, area, content });
        }
        Ok(Self { rcid_type, regions })
    }

    pub(crate) fn emit(&self, bits: &mut BitWriter) {
        bits.put(self.rcid_type, 2).reserved(2);
        for region in &self.regions {
            bits.put(region.boosting, 3).put(false, 1);
            region.area.emit(bits, [8, 7, 7, 7]).reserved(3);
            match &region.content {
                Content::SubBursts(mode, list) => {
                    bits.put(*mode as u8, 4).with_length(8, 4, |bits| {
                        emit_downlink_list(bits, *mode, list, self.rcid_type)
                    })
                }
                Content::Other { mode, nibbles } => {
                    bits.put(*mode, 4).with_length(8, 4, |bits| bits.put_all(nibbles, 4));
                }
            }
        }
    }
}

fn parse_downlink_list(mut bits: BitReader, mode: Mode, rcid_type: u8) -> Parsed<Vec<SubBurst>> {
    let count = bits.get::<u8>(4, "N sub-bursts")? + 1;
    bits.take(4, "N ACK channels")?;
    let mut profile = None;
    let mut entry = || {
        let cid = parse_rcid(&mut bits, rcid_type)?;
        let size = if mode == Mode::CtcIr {
            parse_codes(&mut bits)?
        } else {
            let slots = bits.get(10, "duration")?;
            let has_profile = bits.flag("sub-burst DIUC indicator")?;
            bits.reserved(1)?;
            if has_profile {
                profile = Some((bits.get(4, "DIUC")?, bits.get(2, "repetition")?));
                bits.reserved(2)?;
            }
            let (usage, repetition_code) = profile.ok_or(ParseError::Value("sub-burst DIUC"))?;
            Size::Slots { slots, usage, repetition_code }
        };
        // Each mode has these in another order.
        let early_spid = if mode == Mode::CtcIr { bits.get(2, "SPID")? } else { 0 };
        let (acid, ai_sn) = (Acid(bits.get(4, "ACID")?), bits.flag("AI_SN")?);
        let spid = if mode == Mode::CcIr { bits.get(2, "SPID")? } else { early_spid };
        let ack_disabled = bits.flag("ACK disable")?;
        bits.reserved(if mode == Mode::CtcIr { 2 } else { 0 })?;
        expect_zero(&mut bits, 2, "dedicated DL control indicator")?;
        bits.reserved(if mode == Mode::CcIr { 2 } else { 0 })?;
        Ok(SubBurst { cid, size, spid, acid, ai_sn, ack_disabled })
    };
    // Collecting results would not know their number, and would grow the list several times.
    let mut list = Vec::with_capacity(count.into());
    for _ in 0..count {
        list.push(entry()?);
    }
    Ok(list)
}

fn emit_downlink_list(bits: &mut BitWriter, mode: Mode, list: &[SubBurst], rcid_type: u8) {
    let acknowledged = list.iter().filter(|entry| !entry.ack_disabled).count();
    bits.put(list.len() as u64 - 1, 4).put(acknowledged as u64, 4);
    let mut previous = None;
    for entry in list {
        emit_rcid(bits, entry.cid, rcid_type);
        match entry.size {
            Size::Slots { slots, usage, repetition_code } => {
                let is_new = previous.replace((usage, repetition_code)) != previous;
                bits.put(slots, 10).put(is_new, 1).reserved(1);
                if is_new {
                    bits.put(usage, 4).put(repetition_code, 2).reserved(2);
                }
            }
            Size::Codes { nep, nsch } => _ = bits.put(nep, 4).put(nsch, 4).put(entry.spid, 2),
        }
        bits.put(entry.acid.0, 4).put(entry.ai_sn, 1);
        if mode == Mode::CcIr {
            bits.put(entry.spid, 2);
        }
        bits.put(entry.ack_disabled, 1).reserved(if mode == Mode::Chase { 2 } else { 4 });
    }
}

impl HarqUlMap {
    /// Entries in one group, whose count has four bits.
    pub(crate) const GROUP: usize = 16;

    pub(crate) fn parse(mut bits: BitReader) -> Parsed<Self> {
        let rcid_type = bits.get(2, "RCID type")?;
        bits.reserved(2)?;
        let mut sub_bursts = Vec::new();
        while bits.remaining() > 4 {
            let mode =
                Mode::new(bits.get(3, "HARQ mode")?).ok_or(ParseError::Value("HARQ mode"))?;
            expect_zero(&mut bits, 1, "allocation start indication")?;
            for _ in 0..=bits.get::<u8>(4, "N sub-bursts")? {
                sub_bursts.push((mode, parse_uplink_entry(&mut bits, mode, rcid_type)?));
            }
        }
        Ok(Self { rcid_type, sub_bursts })
    }

    pub(crate) fn emit(&self, bits: &mut BitWriter) {
        bits.put(self.rcid_type, 2).reserved(2);
        let runs = self.sub_bursts.chunk_by(|(a, _), (b, _)| a == b);
        for group in runs.flat_map(|run| run.chunks(Self::GROUP)) {
            bits.put(group[0].0 as u8, 3).put(false, 1).put(group.len() as u64 - 1, 4);
            for &(mode, entry) in group {
                emit_rcid(bits, entry.cid, self.rcid_type);
                match entry.size {
                    Size::Slots { slots, usage, repetition_code } => {
                        bits.put(false, 1).put(usage, 4).put(repetition_code, 2).put(slots, 10)
                    }
                    Size::Codes { nep, nsch } => bits.put(false, 1).put(nep, 4).put(nsch, 4),
                };
                if mode != Mode::Chase {
                    bits.put(entry.spid, 2);
                }
                bits.put(entry.acid.0, 4).put(entry.ai_sn, 1).put(entry.ack_disabled, 1);
                bits.reserved(if mode == Mode::Chase { 1 } else { 3 });
            }
        }
    }
}

fn parse_uplink_entry(bits: &mut BitReader, mode: Mode, rcid_type: u8) -> Parsed<SubBurst> {
    let cid = parse_rcid(bits, rcid_type)?;
    expect_zero(bits, 1, "dedicated UL control indicator")?;
    let size = if mode == Mode::CtcIr {
        parse_codes(bits)?
    } else {
        let (usage, repetition_code) = (bits.get(4, "UIUC")?, bits.get(2, "repetition")?);
        Size::Slots { slots: bits.get(10, "duration")?, usage, repetition_code }
    };
    let spid = if mode == Mode::Chase { 0 } else { bits.get(2, "SPID")? };
    let (acid, ai_sn) = (Acid(bits.get(4, "ACID")?), bits.flag("AI_SN")?);
    let ack_disabled = bits.flag("ACK disable")?;
    bits.reserved(if mode == Mode::Chase { 1 } else { 3 })?;
    Ok(SubBurst { cid, size, spid, acid, ai_sn, ack_disabled })
}

fn parse_codes(bits: &mut BitReader) -> Parsed<Size> {
    Ok(Size::Codes { nep: bits.get(4, "N_EP")?, nsch: bits.get(4, "N_SCH")? })
}

fn expect_zero(bits: &mut BitReader, width: usize, field: &'static str) -> Parsed<()> {
    if bits.get::<u8>(width, field)? == 0 { Ok(()) } else { Err(ParseError::Value(field)) }
}

fn parse_rcid(bits: &mut BitReader, rcid_type: u8) -> Parsed<Cid> {
    if rcid_type != 0 {
        expect_zero(bits, 1, "RCID prefix")?;
    }
    bits.get(RCID_BITS[usize::from(rcid_type)], "RCID").map(Cid)
}

fn emit_rcid(bits: &mut BitWriter, cid: Cid, rcid_type: u8) {
    bits.reserved(usize::from(rcid_type != 0)).put(cid.0, RCID_BITS[usize::from(rcid_type)]);
}
