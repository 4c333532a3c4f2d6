//! The management messages of handover (6.3.2.3.47 to 6.3.2.3.55), and those that only roaming needs.
//!
//! A cell is named by its preamble. The fields of the MOB_ messages have the order and the widths
//! that the NCTUns simulator gives them, and Wireshark knows only their names.

use super::management::{DCD, RNG_RSP};
use super::tlv::{TlvWriter, Tlvs};
use crate::bits::{BitReader, BitWriter, Parsed};
use crate::{CellProfile, Cid, MacAddress, NetworkProfile, ParseError, Preamble};

const MOB_NBR_ADV: u8 = 53;
const MOB_MSHO_REQ: u8 = 57;
const MOB_BSHO_RSP: u8 = 58;
const MOB_HO_IND: u8 = 59;
/// 802.16j's MS_Context-REQ, with a body of our own.
const MS_CONTEXT: u8 = 96;

const HYSTERESIS_MARGIN: u8 = 51;
const TIME_TO_TRIGGER: u8 = 52;
/// TLVs of our own.
pub(super) const CELL_PROFILE: u8 = 202;
const NETWORK_PROFILE: u8 = 203;

pub(super) const RANGING_CONTINUE: u8 = 1;
/// The operator ID, the BS IDs, the optimisations and the services are left out of a MOB_NBR-ADV.
const SKIP_ALL: u8 = 0b1111;
const CINR_METRIC: u8 = 1;
/// Modes of a MOB_BSHO-RSP.
const HANDOVER: u8 = 0;
const SET_UPDATE: u8 = 3;
const REFUSAL: u8 = 7;
/// The service level prediction for all the flows that a mobile has.
const FULL_SERVICE: u8 = 2;
/// The first byte of HO Process Optimization: no step of entry follows, and all state is kept.
pub(super) const KEEPS_CONTEXT: u8 = 0xFF;

/// When a mobile asks for a handover (11.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HandoverTrigger {
    /// A neighbour must be this much stronger than the server,
    pub hysteresis_db: u8,
    /// and must stay so for this long.
    pub time_to_trigger_ms: u8,
}

/// A message about where a mobile is served.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the fields are named after the standard's")]
pub enum Mobility {
    /// A second DCD, from which a mobile learns a cell that its flowgraph need not name.
    Dcd { cell: CellProfile, network: NetworkProfile, trigger: HandoverTrigger },
    /// One fragment of the MOB_NBR-ADV.
    NbrAdv { fragment: u8, fragments: u8, cells: Vec<CellProfile> },
    /// The MOB_MSHO-REQ for a handover, with the target's SNR in half dB.
    MshoReq { target: (Preamble, i8) },
    /// The MOB_MSHO-REQ for an active set, with the members beside the anchor.
    SetReq { members: Vec<(Preamble, i8)> },
    /// The MOB_BSHO-RSP that allows a handover, so many frames after the mobile's next uplink.
    BshoRsp { bs_id: MacAddress, target: Preamble, action_time: u8 },
    /// The MOB_BSHO-RSP that refuses one.
    Refusal,
    /// The MOB_BSHO-RSP that gives an active set. Its list of preambles is our own.
    SetRsp { members: Vec<Preamble> },
    /// The MOB_HO-IND by which a mobile leaves.
    HoInd { bs_id: MacAddress, target: Preamble },
    /// The RNG-RSP that asks a mobile for its periodic code, in the region of the same MAP.
    RngRspContinue,
    /// Tells relays the basic CIDs of a mobile's server, and of the other members of its active set.
    MsContext { mobile: Cid, server: Cid, members: Vec<Cid> },
}

impl Mobility {
    /// The most cells in one MOB_NBR-ADV, which is then no longer than the second DCD.
    pub const NEIGHBOURS: usize = 3;

    pub(super) fn emit(&self) -> Vec<u8> {
        let mut bits = BitWriter::default();
        match self {
            Self::Dcd { cell, network, trigger } => {
                let own = [&[cell.preamble.index()], &cell.emit()[..]].concat();
                let message = TlvWriter(vec![DCD, 0, 0])
                    .number(HYSTERESIS_MARGIN, 1, trigger.hysteresis_db)
                    .number(TIME_TO_TRIGGER, 1, trigger.time_to_trigger_ms);
                return message.bytes(CELL_PROFILE, &own).bytes(NETWORK_PROFILE, &network.emit()).0;
            }
            Self::NbrAdv { fragment, fragments, cells } => {
                bits.put_all(
                    &[MOB_NBR_ADV, SKIP_ALL, 0, fragment << 4 | fragments, cells.len() as u8],
                    8,
                );
                for cell in cells {
                    // The PHY profile and the change counts are 0: all is as in the sender's cell.
                    let entry = TlvWriter(vec![0, cell.preamble.index(), 0])
                        .bytes(CELL_PROFILE, &cell.emit());
                    bits.with_length(8, 8, |bits| bits.put_all(&entry.0, 8));
                }
            }
            Self::MshoReq { target } => emit_request(&mut bits, &[*target], false),
            Self::SetReq { members } => emit_request(&mut bits, members, true),
            Self::BshoRsp { bs_id, target, action_time } => {
                bits.put(MOB_BSHO_RSP, 8).put(HANDOVER, 3).reserved(5);
                // It is mandatory, has one target, and the old server's context is retained.
                bits.put(true, 1).put(1u8, 8).put(true, 1).reserved(6).put_all(bs_id, 8);
                bits.put_all(&[target.index(), FULL_SERVICE, KEEPS_CONTEXT, 0, *action_time], 8);
            }
            Self::Refusal => _ = bits.put(MOB_BSHO_RSP, 8).put(REFUSAL, 3).reserved(5),
            Self::SetRsp { members } => {
                bits.put(MOB_BSHO_RSP, 8)
                    .put(SET_UPDATE, 3)
                    .reserved(5)
                    .put(members.len() as u8, 8);
                members.iter().for_each(|member| _ = bits.put(member.index(), 8));
            }
            Self::HoInd { bs_id, target } => {
                return [&[MOB_HO_IND, 0, 0], &bs_id[..], &[target.index()]].concat();
            }
            Self::RngRspContinue => {
                return TlvWriter(vec![RNG_RSP, 0]).number(4, 1, RANGING_CONTINUE).0;
            }
            Self::MsContext { mobile, server, members } => {
                let cids = [mobile, server].into_iter().chain(members).map(|cid| cid.0 as u8);
                return [MS_CONTEXT].into_iter().chain(cids).collect();
            }
        }
        bits.into_bytes()
    }

    /// Reads a message of one of its own types.
    pub(super) fn parse(message: &[u8]) -> Parsed<Self> {
        let cid = |&low: &u8| Cid(low.into());
        Ok(match *message {
            [MOB_NBR_ADV, SKIP_ALL, _, fragments, count, ref entries @ ..] => {
                let mut bits = BitReader::new(entries);
                let cells =
                    (0..count).map(|_| parse_neighbour(&mut bits)).collect::<Parsed<_>>()?;
                Self::NbrAdv { fragment: fragments >> 4, fragments: fragments & 15, cells }
            }
            [MOB_MSHO_REQ, CINR_METRIC, count, ref rest @ ..] => parse_request(count, rest)?,
            [MOB_BSHO_RSP, mode, _, _, a, b, c, d, e, f, target, _, _, _, action_time, ..]
                if mode >> 5 == HANDOVER =>
            {
                Self::BshoRsp { bs_id: [a, b, c, d, e, f], target: preamble(target)?, action_time }
            }
            [MOB_BSHO_RSP, mode, count, ref members @ ..] if mode >> 5 == SET_UPDATE => {
                let members = members.iter().take(count.into()).map(|&index| preamble(index));
                Self::SetRsp { members: members.collect::<Parsed<_>>()? }
            }
            [MOB_BSHO_RSP, mode, ..] if mode >> 5 == REFUSAL => Self::Refusal,
            [MOB_HO_IND, 0, 0, a, b, c, d, e, f, target, ..] => {
                Self::HoInd { bs_id: [a, b, c, d, e, f], target: preamble(target)? }
            }
            [MS_CONTEXT, ref mobile, ref server, ref members @ ..] => Self::MsContext {
                mobile: cid(mobile),
                server: cid(server),
                members: members.iter().map(cid).collect(),
            },
            _ => return Err(ParseError::Value("the management message's type or fixed fields")),
        })
    }

    pub(super) fn parse_dcd(tlvs: &Tlvs) -> Parsed<Self> {
        let [preamble, cell @ ..]: [u8; 6] = tlvs.array(CELL_PROFILE, "the cell's profile")?;
        Ok(Self::Dcd {
            cell: CellProfile::parse(preamble, cell)?,
            network: NetworkProfile::parse(tlvs.bytes(NETWORK_PROFILE).unwrap_or_default())?,
            trigger: HandoverTrigger {
                hysteresis_db: tlvs.number(HYSTERESIS_MARGIN, "the hysteresis margin")?,
                time_to_trigger_ms: tlvs.number(TIME_TO_TRIGGER, "the time to trigger")?,
            },
        })
    }
}

fn preamble(index: u8) -> Parsed<Preamble> {
    Preamble::new(index).ok_or(ParseError::Value("the preamble index"))
}

fn parse_neighbour(bits: &mut BitReader) -> Parsed<CellProfile> {
    let bytes: usize = bits.get(8, "a neighbour's length")?;
    let [_, preamble, _, ref tlvs @ ..] = bits.take(8 * bytes, "a neighbour")?.rest(8)[..] else {
        return Err(ParseError::Truncated("a neighbour"));
    };
    CellProfile::parse(preamble, Tlvs::parse(tlvs)?.array(CELL_PROFILE, "the cell's profile")?)
}

/// The members of an active set have an arrival time, and the target of a handover has none.
fn emit_request(bits: &mut BitWriter, cells: &[(Preamble, i8)], has_times: bool) {
    bits.put_all(&[MOB_MSHO_REQ, CINR_METRIC, cells.len() as u8], 8);
    bits.reserved(if cells.is_empty() { 0 } else { 8 });
    for &(preamble, cinr) in cells {
        bits.reserved(8).put(preamble.index(), 8).put(cinr as u8, 8).put(FULL_SERVICE, 3);
        bits.put(has_times, 1).reserved(4 * usize::from(has_times));
    }
    // No station is named by its BS ID, and no current one is reported.
    bits.reserved(8 + 4).align();
}

fn parse_request(count: u8, rest: &[u8]) -> Parsed<Mobility> {
    let (mut bits, mut members) = (BitReader::new(rest), Vec::new());
    bits.reserved(if count == 0 { 0 } else { 8 })?;
    for _ in 0..count {
        bits.reserved(8)?;
        let target =
            (preamble(bits.get(8, "the preamble index")?)?, bits.get::<u8>(8, "the CINR")? as i8);
        bits.reserved(3)?;
        if !bits.flag("the arrival time indication")? {
            return Ok(Mobility::MshoReq { target });
        }
        bits.reserved(4)?;
        members.push(target);
    }
    Ok(Mobility::SetReq { members })
}

#[cfg(test)]
mod tests {
    use hoplab_fec::{Code, Mcs, Profile};
    use proptest::prelude::*;

    use super::*;
    use crate::{Cell, Fft, FrameLayout, Management, StationId};

    const BS_ID: MacAddress = [2, 0, 0, 0, 0, 2];

    fn cell() -> Cell {
        let map_profile = Profile::new(Code::Ctc, Mcs::Qpsk12, 2).unwrap();
        let cell =
            Cell { hop: 3, subchannels: 12..24, ..Cell::standalone(Fft::N1024, map_profile) };
        cell.in_layout(FrameLayout::new(2))
    }

    fn dcd() -> Mobility {
        let network = NetworkProfile {
            layout: FrameLayout::new(2),
            is_transparent: false,
            is_distributed: true,
            ends_uplink_harq: true,
            has_bitmaps: true,
            has_active_sets: false,
            timing: 3,
            channels: 16,
            max_transmissions: 4,
            uplink_advance: 1,
            ack_delay: 2,
            uplink_ack_delay: 32,
            poll_frames: 249,
            exchange_frames: 448,
            lifetimes: [300, 65_535],
        };
        let trigger = HandoverTrigger { hysteresis_db: 5, time_to_trigger_ms: 100 };
        Mobility::Dcd { cell: CellProfile::of(&cell()), network, trigger }
    }

    #[test]
    fn the_bytes_are_those_of_the_layouts() {
        let target = preamble(33).unwrap();
        assert_eq!(
            Mobility::HoInd { bs_id: BS_ID, target }.emit(),
            [0x3B, 0, 0, 2, 0, 0, 0, 0, 2, 0x21]
        );
        assert_eq!(
            Mobility::MshoReq { target: (target, -3) }.emit(),
            [0x39, 1, 1, 0, 0, 0x21, 0xFD, 0x40, 0]
        );
    }

    #[test]
    fn every_message_reads_as_it_was_written() {
        let ([a, b], cells) =
            ([33, 113].map(|it| preamble(it).unwrap()), vec![CellProfile::of(&cell()); 3]);
        for message in [
            dcd(),
            Mobility::NbrAdv { fragment: 10, fragments: 11, cells },
            Mobility::MshoReq { target: (b, -30) },
            Mobility::SetReq { members: vec![(a, 70), (b, -1)] },
            Mobility::SetReq { members: Vec::new() },
            Mobility::BshoRsp { bs_id: BS_ID, target: a, action_time: 9 },
            Mobility::Refusal,
            Mobility::SetRsp { members: vec![b, a] },
            Mobility::HoInd { bs_id: BS_ID, target: b },
            Mobility::RngRspContinue,
            Mobility::MsContext { mobile: Cid(250), server: Cid(1), members: vec![Cid(7)] },
        ] {
            assert_eq!(Management::parse(&message.emit()), Ok(Management::Mobility(message)));
        }
    }

    #[test]
    fn the_second_dcd_gives_the_whole_cell() {
        let Mobility::Dcd { cell: own, network, .. } = dcd() else { unreachable!() };
        assert_eq!(
            network.cell(own, (Fft::N1024, cell().map_profile), [StationId(0); 2]),
            Some(cell())
        );
    }

    proptest! {
        #[test]
        fn a_changed_dcd_gives_no_cell_or_one_with_slots(at in 3..30usize, byte: u8, is_small: bool) {
            let (mut bytes, fft) = (dcd().emit(), Fft::ALL[usize::from(is_small)]);
            bytes[at] = byte;
            if let Ok(Management::Mobility(Mobility::Dcd { cell: own, network, .. })) = Management::parse(&bytes)
                && let Some(cell) = network.cell(own, (fft, cell().map_profile), [StationId(0); 2])
            {
                prop_assert!(cell.downlink_slots() > 0 && cell.uplink_slots() >= cell.reserved_uplink().count);
                prop_assert!(cell.uplink.end() <= crate::FRAME_TICKS);
            }
        }
    }
}
