//! The bodies of the HARQ DL MAP IE (8.4.5.3.21) and HARQ UL MAP IE (8.4.5.4.24), Chase mode.

use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::dl_map::Rectangle;
use crate::{Acid, Cid};

const CHASE: u8 = 0;
/// CID bits sent for each RCID type.
const RCID_BITS: [usize; 4] = [16, 11, 7, 3];

/// One HARQ packet in a MAP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SubBurst {
    pub(crate) cid: Cid,
    pub(crate) slots: u16,
    /// The DIUC or UIUC.
    pub(crate) usage: u8,
    pub(crate) repetition_code: u8,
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
    Chase(Vec<SubBurst>),
    /// Another mode, such as MIMO, which is stepped over by its length.
    Other {
        mode: u8,
        nibbles: Vec<u8>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HarqUlMap {
    pub(crate) rcid_type: u8,
    pub(crate) sub_bursts: Vec<SubBurst>,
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
            let content = match mode {
                CHASE => Content::Chase(parse_downlink_list(body, rcid_type)?),
                _ => Content::Other { mode, nibbles: body.rest(4) },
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
                Content::Chase(list) => bits
                    .put(CHASE, 4)
                    .with_length(8, 4, |bits| emit_downlink_list(bits, list, self.rcid_type)),
                Content::Other { mode, nibbles } => {
                    bits.put(*mode, 4).with_length(8, 4, |bits| bits.put_all(nibbles, 4));
                }
            }
        }
    }
}

fn parse_downlink_list(mut bits: BitReader, rcid_type: u8) -> Parsed<Vec<SubBurst>> {
    let count = bits.get::<u8>(4, "N sub-bursts")? + 1;
    bits.take(4, "N ACK channels")?;
    let mut profile = None;
    let mut entry = || {
        let cid = parse_rcid(&mut bits, rcid_type)?;
        let slots = bits.get(10, "duration")?;
        let has_profile = bits.flag("sub-burst DIUC indicator")?;
        bits.reserved(1)?;
        if has_profile {
            profile = Some((bits.get(4, "DIUC")?, bits.get(2, "repetition")?));
            bits.reserved(2)?;
        }
        let (usage, repetition_code) = profile.ok_or(ParseError::Value("sub-burst DIUC"))?;
        let (acid, ai_sn, ack_disabled) = parse_channel(&mut bits)?;
        expect_zero(&mut bits, 2, "dedicated DL control indicator")?;
        Ok(SubBurst { cid, slots, usage, repetition_code, acid, ai_sn, ack_disabled })
    };
    (0..count).map(|_| entry()).collect()
}

fn emit_downlink_list(bits: &mut BitWriter, list: &[SubBurst], rcid_type: u8) {
    let acknowledged = list.iter().filter(|entry| !entry.ack_disabled).count();
    bits.put(list.len() as u64 - 1, 4).put(acknowledged as u64, 4);
    let mut previous = None;
    for entry in list {
        let profile = Some((entry.usage, entry.repetition_code));
        emit_rcid(bits, entry.cid, rcid_type);
        bits.put(entry.slots, 10).put(profile != previous, 1).reserved(1);
        if profile != previous {
            bits.put(entry.usage, 4).put(entry.repetition_code, 2).reserved(2);
        }
        previous = profile;
        emit_channel(bits, entry).reserved(2);
    }
}

impl HarqUlMap {
    /// Entries in one group, whose count has four bits.
    const GROUP: usize = 16;

    pub(crate) fn parse(mut bits: BitReader) -> Parsed<Self> {
        let rcid_type = bits.get(2, "RCID type")?;
        bits.reserved(2)?;
        let mut sub_bursts = Vec::new();
        while bits.remaining() > 4 {
            expect_zero(&mut bits, 3, "HARQ mode")?;
            expect_zero(&mut bits, 1, "allocation start indication")?;
            for _ in 0..=bits.get::<u8>(4, "N sub-bursts")? {
                let cid = parse_rcid(&mut bits, rcid_type)?;
                expect_zero(&mut bits, 1, "dedicated UL control indicator")?;
                let (usage, repetition_code) = (bits.get(4, "UIUC")?, bits.get(2, "repetition")?);
                let slots = bits.get(10, "duration")?;
                let (acid, ai_sn, ack_disabled) = parse_channel(&mut bits)?;
                bits.reserved(1)?;
                sub_bursts.push(SubBurst {
                    cid,
                    slots,
                    usage,
                    repetition_code,
                    acid,
                    ai_sn,
                    ack_disabled,
                });
            }
        }
        Ok(Self { rcid_type, sub_bursts })
    }

    pub(crate) fn emit(&self, bits: &mut BitWriter) {
        bits.put(self.rcid_type, 2).reserved(2);
        for group in self.sub_bursts.chunks(Self::GROUP) {
            bits.put(CHASE, 3).put(false, 1).put(group.len() as u64 - 1, 4);
            for entry in group {
                emit_rcid(bits, entry.cid, self.rcid_type);
                bits.put(false, 1).put(entry.usage, 4).put(entry.repetition_code, 2);
                emit_channel(bits.put(entry.slots, 10), entry).reserved(1);
            }
        }
    }
}

fn expect_zero(bits: &mut BitReader, width: usize, field: &'static str) -> Parsed<()> {
    if bits.get::<u8>(width, field)? == 0 { Ok(()) } else { Err(ParseError::Value(field)) }
}

fn parse_channel(bits: &mut BitReader) -> Parsed<(Acid, bool, bool)> {
    Ok((Acid(bits.get(4, "ACID")?), bits.flag("AI_SN")?, bits.flag("ACK disable")?))
}

fn emit_channel<'a>(bits: &'a mut BitWriter, entry: &SubBurst) -> &'a mut BitWriter {
    bits.put(entry.acid.0, 4).put(entry.ai_sn, 1).put(entry.ack_disabled, 1)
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
