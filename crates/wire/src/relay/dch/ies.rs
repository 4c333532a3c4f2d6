//! The RS_UL_DCH assignment IE (table 496d), the RS_DL_DCH assignment IE and the ASYNC RETX IE.

use hoplab_fec::{Increment, Profile};

use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::frame::fch::repetition_code;
use crate::map::allocation::{usage, usage_profile};
use crate::map::harq_ie::{Mode, Size, SubBurst};
use crate::{Acid, Allocation, Cell, Cid, Direction, HarqInfo, Slots};

const UPLINK: u8 = 0;
const DOWNLINK: u8 = 2;
const RETRIES: u8 = 3;
/// An IE's Length has four bits, and counts bytes.
const MAX_BODY_BITS: usize = 8 * 15;

/// The HARQ settings of one resource block of a dedicated channel (DCH).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DchHarq {
    /// Whether a retransmission gets room of its own, and does not wait for its ACID's next turn.
    pub is_asynchronous: bool,
    /// The number of ACIDs that the block cycles through, from 1 to 31.
    pub acids: u8,
    /// The kind of combining, at SPID 0.
    pub increment: Increment,
}

/// The coding and the HARQ settings of a resource block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DchBlockSettings {
    /// The block's burst profile.
    pub profile: Profile,
    /// The block's HARQ settings, or `None` if HARQ is off.
    pub harq: Option<DchHarq>,
}

/// A resource block of a dedicated channel: a persistent allocation for one burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DchBlock {
    /// The block's coding and HARQ settings.
    pub settings: DchBlockSettings,
    /// The block's slots, counted as if the zone had no regions.
    pub slots: Slots,
    /// The block recurs every so many frames. With 0 it is for one retransmission.
    pub period: u8,
}

/// The 3-bit Boosting field: the power of a burst's data subcarriers, against that of the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Boosting(u8);

impl Boosting {
    /// In decibels, by the field's value.
    const LEVELS_DB: [i8; 8] = [0, 6, -6, 9, 3, -3, -9, -12];

    /// The boosting of so many decibels, if the field has it.
    pub fn from_db(db: i8) -> Option<Self> {
        Self::LEVELS_DB.iter().position(|&level| level == db).map(|code| Self(code as u8))
    }

    /// The boosting in decibels.
    pub fn db(self) -> i8 {
        Self::LEVELS_DB[usize::from(self.0)]
    }
}

/// A relay's downlink dedicated channel (DL_DCH), which lies in one pair of symbols.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DchDownlink {
    /// The channel's slots.
    pub slots: Slots,
    /// The channel's burst profile.
    pub profile: Profile,
    /// The power of its bursts.
    pub boosting: Boosting,
    /// The channel recurs every so many frames, from 1 to 15.
    pub period: u8,
}

/// What an assignment IE does to a dedicated channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DchChange {
    /// Adds an uplink block.
    Incremental(DchBlock),
    /// Replaces all uplink blocks, by one or by none.
    Aggregate(Option<DchBlock>),
    /// Removes an uplink block.
    Removal,
    /// Changes the settings of an uplink block that has so many slots. Only CTC-IR sends the number
    /// of slots, and otherwise it reads as 0.
    Update(DchBlockSettings, u16),
    /// Gives the downlink channel, or removes it.
    Downlink(Option<DchDownlink>),
    /// Changes the downlink channel's burst profile and boosting, for the frame of this IE alone.
    DownlinkUpdate(Profile, Boosting),
}

/// The service flow that caused an assignment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DchServiceUpdate {
    /// The throughput that the flow adds, which is under 2^24.
    pub bytes_per_second: u32,
    /// The access relay that serves the flow's mobile.
    pub access: Cid,
}

/// An RS_UL_DCH assignment IE, or an RS_DL_DCH assignment IE (8.4.5.9.1.3 in the contribution).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DchAssignment {
    /// The basic CID of the relay that has the channel.
    pub relay: Cid,
    /// The DCH resource ID of the uplink block, from 0 to 7.
    pub resource: u8,
    /// What the assignment does.
    pub change: DchChange,
    /// The service flow that caused the assignment. Only an uplink assignment can name one.
    pub service: Option<DchServiceUpdate>,
}

/// An entry of the RS_UL_DCH_HARQ_ASYNC_RETX IE (8.4.5.9.1.4 in the contribution). It has no
/// offset, since its slots follow the UL-MAP's grants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DchRetransmission {
    /// The relay that is to send.
    pub relay: Cid,
    /// The DCH resource ID of the burst that failed.
    pub resource: u8,
    /// The ACID of the burst that failed.
    pub acid: u8,
    /// The length of the retransmission, in slots.
    pub slots: u16,
    /// The subpacket to send, under incremental redundancy.
    pub spid: Option<u8>,
}

/// Writes IEs whose CIDs have `width` bits. Without a cell, only their length is right.
pub(crate) fn emit_ies(
    assignments: &[DchAssignment],
    retries: &[DchRetransmission],
    width: usize,
    cell: Option<&Cell>,
    bits: &mut BitWriter,
) {
    for assignment in assignments {
        let is_downlink =
            matches!(assignment.change, DchChange::Downlink(_) | DchChange::DownlinkUpdate(..));
        let kind = if is_downlink { DOWNLINK } else { UPLINK };
        bits.put(kind, 5).with_length(4, 8, |bits| assignment.emit(width, cell, bits));
    }
    for some in retries.chunks((MAX_BODY_BITS - 3) / (width + 21)) {
        bits.put(RETRIES, 5).with_length(4, 8, |bits| {
            bits.put(some.len() as u8, 3);
            for retry in some {
                bits.put(retry.relay.0, width).put(retry.resource, 3).put(retry.acid, 5);
                bits.put(retry.slots, 10)
                    .put(retry.spid.is_some(), 1)
                    .put_all(retry.spid.as_slice(), 2);
            }
        });
    }
}

pub(crate) fn parse_ies(
    mut bits: BitReader,
    width: usize,
    cell: &Cell,
) -> Parsed<(Vec<DchAssignment>, Vec<DchRetransmission>)> {
    let (mut assignments, mut retries) = (Vec::new(), Vec::new());
    while bits.remaining() >= 9 {
        let (kind, bytes): (u8, usize) = (bits.get(5, "Type")?, bits.get(4, "Length")?);
        let mut body = bits.take(8 * bytes, "an R-link IE")?;
        match kind {
            UPLINK => assignments.push(DchAssignment::parse_uplink(body, width, cell)?),
            DOWNLINK => assignments.push(DchAssignment::parse_downlink(body, width, cell)?),
            RETRIES => {
                for _ in 0..body.get::<u8>(3, "number of bursts")? {
                    retries.push(DchRetransmission {
                        relay: Cid(body.get(width, "RSCID")?),
                        resource: body.get(3, "DCH resource ID")?,
                        acid: body.get(5, "ACID")?,
                        slots: body.get(10, "Duration")?,
                        spid: body
                            .flag("SPID indication")?
                            .then(|| body.get(2, "SPID"))
                            .transpose()?,
                    });
                }
            }
            _ => {}
        }
    }
    Ok((assignments, retries))
}

impl DchBlockSettings {
    fn emit(self, slots: u16, bits: &mut BitWriter) {
        let harq =
            self.harq.map(|it| HarqInfo { acid: Acid(0), ai_sn: false, increment: it.increment });
        let burst = Allocation {
            cid: Cid::PADDING,
            slots: Slots { first: 0, count: slots },
            profile: self.profile,
            harq,
        };
        match self.harq {
            Some(harq) => {
                bits.put(1 + burst.mode() as u8, 2).put(harq.is_asynchronous, 1).put(harq.acids, 5)
            }
            None => bits.reserved(2),
        };
        match burst.sub_burst(Direction::Uplink).size {
            Size::Codes { nep, nsch } => bits.put(nep, 4).put(nsch, 4),
            Size::Slots { usage, repetition_code, .. } => {
                bits.put(usage, 4).put(repetition_code, 2)
            }
        };
    }

    /// Reads the settings, and the slots that their N_EP and N_SCH codes stand for, or 0 if they
    /// have no such codes.
    fn parse(bits: &mut BitReader, cell: &Cell) -> Parsed<(Self, u16)> {
        let mode = bits.get::<u8>(2, "HARQ type")?.checked_sub(1).and_then(Mode::new);
        let harq = mode
            .map(|_| Ok((bits.flag("retransmission mode")?, bits.get(5, "number of ACIDs")?)))
            .transpose()?;
        let size = match mode {
            Some(Mode::CtcIr) => {
                Size::Codes { nep: bits.get(4, "N_EP")?, nsch: bits.get(4, "N_SCH")? }
            }
            _ => Size::Slots {
                slots: 0,
                usage: bits.get(4, "UIUC")?,
                repetition_code: bits.get(2, "repetition")?,
            },
        };
        let entry = SubBurst {
            cid: Cid::PADDING,
            size,
            spid: 0,
            acid: Acid(0),
            ai_sn: false,
            ack_disabled: false,
        };
        let burst = Allocation::of_sub_burst(
            (mode.unwrap_or(Mode::Chase), &entry),
            0,
            Direction::Uplink,
            cell,
        )?;
        let increment = burst.coding().increment;
        match harq.map(|(is_asynchronous, acids)| DchHarq { is_asynchronous, acids, increment }) {
            Some(DchHarq { acids: 0, .. }) => Err(ParseError::Value("number of ACIDs")),
            harq => Ok((Self { profile: burst.profile, harq }, burst.slots.count)),
        }
    }
}

impl DchAssignment {
    fn emit(&self, width: usize, cell: Option<&Cell>, bits: &mut BitWriter) {
        bits.put(self.relay.0, width);
        let uplink = |kind: u8, bits: &mut BitWriter| {
            bits.put(self.service.is_some(), 2);
            if let Some(DchServiceUpdate { bytes_per_second, access }) = self.service {
                bits.put(bytes_per_second, 24).put(access.0, width);
            }
            bits.put(kind, 2).put(self.resource, 3);
        };
        let coding = |profile: Option<Profile>, Boosting(boosting), bits: &mut BitWriter| {
            bits.put(profile.map_or(0, |it| usage(it, Direction::Downlink)), 4).put(boosting, 3);
            bits.put(profile.map_or(0, repetition_code), 2);
        };
        match self.change {
            DchChange::Incremental(block) | DchChange::Aggregate(Some(block)) => {
                uplink(matches!(self.change, DchChange::Aggregate(_)).into(), bits);
                block.settings.emit(block.slots.count, bits);
                let (columns, first) =
                    cell.map_or((1, 0), |it| (it.uplink.columns(), block.slots.first));
                bits.put(3 * (first % columns), 8).put(first / columns, 8);
                bits.put(block.slots.count, 10).put(block.period, 4);
            }
            DchChange::Aggregate(None) => {
                uplink(1, bits);
                // HARQ off, the first UIUC, and no slots.
                bits.reserved(2).put(1u8, 4).reserved(2).reserved(30);
            }
            DchChange::Removal => uplink(2, bits),
            DchChange::Update(settings, slots) => {
                uplink(3, bits);
                settings.emit(slots, bits);
            }
            DchChange::Downlink(channel) => {
                let boosting = channel.map_or(Boosting::default(), |it| it.boosting);
                coding(channel.map(|it| it.profile), boosting, bits.reserved(2));
                let place = channel.zip(cell).map(
                    |(DchDownlink { slots: Slots { first, count }, .. }, cell)| {
                        let (height, start) =
                            (cell.downlink_height(), cell.downlink.first_symbol());
                        [u16::from(start) + 2 * (first / height), first % height, 2, count]
                    },
                );
                let [symbol, subchannel, symbols, subchannels] = place.unwrap_or_default();
                bits.put(symbol, 8)
                    .put(subchannel, 8)
                    .put(symbols, 7)
                    .put(subchannels, 6)
                    .put(channel.map_or(1, |it| it.period), 4);
            }
            DchChange::DownlinkUpdate(profile, boosting) => {
                coding(Some(profile), boosting, bits.put(1u8, 2))
            }
        }
    }

    fn parse_uplink(mut bits: BitReader, width: usize, cell: &Cell) -> Parsed<Self> {
        let relay = Cid(bits.get(width, "RSCID")?);
        let service = match bits.get::<u8>(2, "update type")? {
            1 => Some(DchServiceUpdate {
                bytes_per_second: bits.get(24, "throughput")?,
                access: Cid(bits.get(width, "access RSCID")?),
            }),
            _ => None,
        };
        let (kind, resource): (u8, u8) =
            (bits.get(2, "assignment type")?, bits.get(3, "DCH resource ID")?);
        if kind == 2 {
            return Ok(Self { relay, resource, change: DchChange::Removal, service });
        }
        let (settings, coded) = DchBlockSettings::parse(&mut bits, cell)?;
        if kind == 3 {
            return Ok(Self {
                relay,
                resource,
                change: DchChange::Update(settings, coded),
                service,
            });
        }
        let (symbol, subchannel): (u16, u16) =
            (bits.get(8, "symbol offset")?, bits.get(8, "subchannel offset")?);
        let slots = Slots {
            first: subchannel * cell.uplink.columns() + symbol / 3,
            count: bits.get(10, "Duration")?,
        };
        let block = DchBlock { settings, slots, period: bits.get(4, "Frequency")? };
        let change = match (kind, slots.count) {
            (1, 0) => DchChange::Aggregate(None),
            (_, count)
                if slots.end() > cell.uplink_slots()
                    || count == 0
                    || ![0, count].contains(&coded) =>
            {
                return Err(ParseError::Value("Duration"));
            }
            (1, _) => DchChange::Aggregate(Some(block)),
            _ => DchChange::Incremental(block),
        };
        Ok(Self { relay, resource, change, service })
    }

    fn parse_downlink(mut bits: BitReader, width: usize, cell: &Cell) -> Parsed<Self> {
        let (relay, kind): (_, u8) =
            (Cid(bits.get(width, "RSCID")?), bits.get(2, "assignment type")?);
        let diuc = bits.get(4, "DIUC")?;
        let boosting = Boosting(bits.get(3, "boosting")?);
        let profile = usage_profile(cell, Direction::Downlink, diuc, bits.get(2, "repetition")?)?;
        let change = if kind == 0 {
            let (symbol, subchannel): (u16, u16) =
                (bits.get(8, "symbol offset")?, bits.get(8, "subchannel offset")?);
            bits.take(7, "number of symbols")?;
            let column = symbol.saturating_sub(cell.downlink.first_symbol().into()) / 2;
            let slots = Slots {
                first: column * cell.downlink_height() + subchannel,
                count: bits.get(6, "number of subchannels")?,
            };
            if slots.end() > cell.downlink_slots() {
                return Err(ParseError::Value("the downlink channel's place"));
            }
            let channel =
                DchDownlink { slots, profile, boosting, period: bits.get(4, "Frequency")? };
            if slots.count > 0 && channel.period == 0 {
                return Err(ParseError::Value("Frequency"));
            }
            DchChange::Downlink((slots.count > 0).then_some(channel))
        } else {
            DchChange::DownlinkUpdate(profile, boosting)
        };
        Ok(Self { relay, resource: 0, change, service: None })
    }
}

#[cfg(test)]
mod tests {
    use hoplab_fec::{Code, Mcs};

    use super::*;

    fn bits(assignments: &[DchAssignment], retries: &[DchRetransmission], width: usize) -> String {
        let mut bits = BitWriter::default();
        emit_ies(assignments, retries, width, None, &mut bits);
        bits.into_bytes().iter().map(|byte| format!("{byte:08b}")).collect()
    }

    #[test]
    fn an_assignment_has_the_fields_of_table_496d() {
        let harq = Some(DchHarq { is_asynchronous: true, acids: 13, increment: Increment::None });
        let settings =
            DchBlockSettings { profile: Profile::new(Code::Ctc, Mcs::Qam16_12, 1).unwrap(), harq };
        let change = DchChange::Incremental(DchBlock {
            settings,
            slots: Slots { first: 0, count: 10 },
            period: 2,
        });
        let service = Some(DchServiceUpdate { bytes_per_second: 0x10203, access: Cid(3) });
        let fields = "00000 1011 0010 01 000000010000001000000011 0011 00 101 01 1 01101 0011 00 00000000 00000000 0000001010 0010";
        let sent = bits(&[DchAssignment { relay: Cid(2), resource: 5, change, service }], &[], 4);
        assert_eq!(sent.trim_end_matches('0'), fields.replace(' ', "").trim_end_matches('0'));
    }

    #[test]
    fn a_downlink_assignment_has_its_boosting_and_its_frequency() {
        let (profile, boosting) =
            (Profile::new(Code::Ctc, Mcs::Qpsk12, 4).unwrap(), Boosting::from_db(9).unwrap());
        let channel = DchDownlink { slots: Slots::default(), profile, boosting, period: 5 };
        let change = DchChange::Downlink(Some(channel));
        let sent =
            bits(&[DchAssignment { relay: Cid(2), resource: 0, change, service: None }], &[], 4);
        let fields = "00010 0110 0010 00 0000 011 10 00000000 00000000 0000000 000000 0101";
        assert_eq!(sent.trim_end_matches('0'), fields.replace(' ', ""));
    }

    #[test]
    fn a_long_list_of_retransmissions_takes_several_ies() {
        let retry =
            DchRetransmission { relay: Cid(2), resource: 1, acid: 3, slots: 10, spid: Some(2) };
        let entry = "00000010 001 00011 0000001010 1 10".replace(' ', "");
        let sent = bits(&[], &[retry; 5], 8);
        assert!(
            sent.starts_with(&format!("000111111100{}0000110100001{entry}", entry.repeat(4))),
            "{sent}"
        );
    }
}
