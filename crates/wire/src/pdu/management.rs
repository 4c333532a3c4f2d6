//! The management messages of network entry (6.3.2.3), and those between relays and the MR-BS.
//!
//! The relay messages have 802.16j's types and bodies of our own.

use super::mobility::{CELL_PROFILE, KEEPS_CONTEXT, Mobility, RANGING_CONTINUE};
use crate::bits::{ParseError, Parsed};
use crate::pdu::tlv::{TlvWriter, Tlvs};
use crate::{Cid, DetectedCode, Direction, Pdu, RangingCodeId};

const UCD: u8 = 0;
pub(super) const DCD: u8 = 1;
const RNG_REQ: u8 = 4;
pub(super) const RNG_RSP: u8 = 5;
const REG_REQ: u8 = 6;
const REG_RSP: u8 = 7;
const DSA_REQ: u8 = 11;
const DSA_RSP: u8 = 12;
const DSA_ACK: u8 = 13;
const SBC_REQ: u8 = 26;
const SBC_RSP: u8 = 27;
const MR_RNG_REP: u8 = 72;
const RS_CONFIG_CMD: u8 = 74;
const RS_MEAS_REP: u8 = 75;
const MR_GENERIC_ACK: u8 = 92;

const RANGING_SUCCESS: u8 = 3;
const MAC_VERSION_16E: u8 = 5;
/// A service-flow TLV of our own: the PDU SN at which the flow starts, or resumes.
const FIRST_SN: u8 = 200;
/// Another: the flow's place among those that its mobile has in its direction.
const FLOW_PLACE: u8 = 201;
const ARQ_BLOCK_SIZE: u8 = 26;
const RANGING_PURPOSE: u8 = 6;
const HO_PROCESS_OPTIMISATION: u8 = 21;
const UPLINK_ACK_DELAY: u8 = 17;
/// IEEE C802.16j-06/197r1 gives no types for these two, in the DCD and the RNG-RSP.
const NEXT_RETRANSMISSION_DELAY: u8 = 200;
const RS_CDMA_CODES: u8 = 200;
/// A TLV of our own in the DCD.
const MAP_CODINGS: u8 = 201;

/// A station's 48-bit MAC address, or a BS ID.
pub type MacAddress = [u8; 6];

/// A DIUC or UIUC with the FEC code type that it stands for.
pub type BurstProfile = [u8; 2];

/// The basic capabilities that SBC-REQ and SBC-RSP negotiate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capabilities {
    /// The bitmap of FFT sizes.
    pub fft_sizes: u8,
    /// The number of HARQ channels in each direction, less one.
    pub last_acid: u8,
}

/// What a DSA-REQ tells a mobile whose flowgraph may lack the rest of the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlowTerms {
    /// Which of the mobile's flows in this direction it is.
    pub place: u8,
    /// The size of its ARQ blocks, if it has ARQ.
    pub block_bytes: Option<u16>,
}

/// A MAC management message (6.3.2.3).
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the fields are named after the standard's")]
pub enum Management {
    /// The downlink channel descriptor. `delays` holds the HARQ ACK delay for uplink bursts, then
    /// HARQ_NEXT_RETRANS_DELAY (IEEE C802.16j-06/197r1). `map_codings` is [`crate::MapCodings::emit`].
    Dcd {
        change_count: u8,
        bs_id: MacAddress,
        delays: Option<[u8; 2]>,
        map_codings: Option<u8>,
        profiles: Vec<BurstProfile>,
    },
    /// The uplink channel descriptor. The periodic ranging code follows the initial ones. `backoff`
    /// is the widest ranging backoff window, as a power of two.
    Ucd {
        change_count: u8,
        backoff: u8,
        first_code: u8,
        initial_codes: u8,
        ack_delay: u8,
        profiles: Vec<BurstProfile>,
    },
    /// The RNG-RSP that answers a ranging code with timing, power and frequency adjustments.
    /// `power` is in quarters of a dB.
    RngRspAdjust { answered: RangingCodeId, advance_samples: i32, power: i8, frequency_hz: i32 },
    /// The RNG-REQ by which a station that has ranged gives its MAC address. In a
    /// handover it asks to keep its registration and its flows.
    RngReq { address: MacAddress, is_handover: bool },
    /// The RNG-RSP that answers an RNG-REQ with the basic and primary management CIDs. A relay may
    /// also be given a CDMA code, by which it asks for room for its HARQ RS Reports. If the MR-BS
    /// `keeps_context` after a handover, no further step of entry follows.
    RngRspCids {
        address: MacAddress,
        basic: Cid,
        primary: Cid,
        report_code: Option<u8>,
        keeps_context: bool,
    },
    /// The SBC-REQ, with a station's basic capabilities.
    SbcReq(Capabilities),
    /// The SBC-RSP, with the capabilities that the MR-BS accepts.
    SbcRsp(Capabilities),
    /// The REG-REQ, by which a station asks to be registered.
    RegReq,
    /// The REG-RSP that accepts a registration.
    RegRsp,
    /// The DSA-REQ by which the MR-BS adds a service flow.
    DsaReq {
        transaction: u16,
        direction: Direction,
        cid: Cid,
        first_sn: u64,
        terms: Option<FlowTerms>,
    },
    /// The DSA-RSP that accepts a service flow.
    DsaRsp { transaction: u16 },
    /// The DSA-ACK that ends the addition of a service flow.
    DsaAck { transaction: u16 },
    /// The RS_Config-CMD, which tells a relay to start sending with this preamble.
    RsConfigCmd { preamble: u8, forward_delay: u8 },
    /// The MR_Generic-ACK that answers an RS_Config-CMD.
    MrGenericAck,
    /// The MR_RNG-REP, with the ranging codes that a relay detected in one region.
    MrRngRep { is_access: bool, frame_bits: u8, codes: Vec<DetectedCode> },
    /// A relay's measurement report: the downlink and uplink CQI of each of its children.
    RsMeasurementReport(Vec<[u8; 2]>),
    /// A message of handover or roaming.
    Mobility(Mobility),
}

impl Management {
    /// The message as a whole PDU.
    pub fn to_pdu(&self, cid: Cid, direction: Direction) -> Vec<u8> {
        let mut bytes = Vec::new();
        Pdu::of_message(cid, &self.emit()).emit(direction, &mut bytes);
        bytes
    }

    fn emit(&self) -> Vec<u8> {
        let start = |fixed: &[u8]| TlvWriter(fixed.to_vec());
        let with_id =
            |kind, id: u16, rest: &[u8]| start(&[&[kind], &id.to_be_bytes()[..], rest].concat());
        let with_profiles = |message: TlvWriter, profiles: &[BurstProfile]| {
            profiles
                .iter()
                .fold(message, |message, &[usage, fec]| message.bytes(1, &[usage, 150, 1, fec]))
        };
        let capabilities = |kind, it: &Capabilities| {
            start(&[kind]).number(150, 1, it.fft_sizes).number(153, 1, it.last_acid).number(
                161,
                1,
                it.last_acid,
            )
        };
        let message = match self {
            Self::Dcd { change_count, bs_id, delays, map_codings, profiles } => {
                let message = start(&[DCD, 0, *change_count])
                    .bytes(13, bs_id)
                    .optional(UPLINK_ACK_DELAY, delays.map(|it| it[0]))
                    .optional(NEXT_RETRANSMISSION_DELAY, delays.map(|it| it[1]))
                    .optional(MAP_CODINGS, *map_codings);
                with_profiles(message, profiles)
            }
            &Self::Ucd {
                change_count,
                backoff,
                first_code,
                initial_codes,
                ack_delay,
                ref profiles,
            } => {
                let codes =
                    start(&[UCD, change_count, 0, backoff, 0, 0]).number(155, 1, first_code);
                with_profiles(
                    codes.number(150, 1, initial_codes).number(151, 1, 1).number(171, 1, ack_delay),
                    profiles,
                )
            }
            &Self::RngRspAdjust { answered, advance_samples, power, frequency_hz } => {
                start(&[RNG_RSP, 0])
                    .number(1, 4, advance_samples)
                    .number(2, 1, power)
                    .number(3, 4, frequency_hz)
                    .number(4, 1, RANGING_SUCCESS)
                    .bytes(150, &[0, 0, answered.code, answered.frame_bits])
            }
            Self::RngReq { address, is_handover } => start(&[RNG_REQ, 0])
                .bytes(2, address)
                .number(148, 1, MAC_VERSION_16E)
                .optional(RANGING_PURPOSE, is_handover.then_some(1)),
            Self::RngRspCids { address, basic, primary, report_code, keeps_context } => {
                start(&[RNG_RSP, 0])
                    .number(4, 1, RANGING_SUCCESS)
                    .bytes(8, address)
                    .number(9, 2, basic.0)
                    .number(10, 2, primary.0)
                    .optional(RS_CDMA_CODES, *report_code)
                    .optional_wide(
                        HO_PROCESS_OPTIMISATION,
                        keeps_context.then_some(KEEPS_CONTEXT.into()),
                    )
            }
            Self::SbcReq(it) => capabilities(SBC_REQ, it),
            Self::SbcRsp(it) => capabilities(SBC_RSP, it),
            // Packing, and the long PDU SN subheader.
            Self::RegReq => start(&[REG_REQ]).number(21, 1, 1).number(43, 3, 1 << 18),
            Self::RegRsp => start(&[REG_RSP, 0]),
            &Self::DsaReq { transaction, direction, cid, first_sn, terms } => {
                // The SFID, the CID, HARQ, and the long PDU SN.
                let flow = start(&[])
                    .number(1, 4, cid.0)
                    .number(2, 2, cid.0)
                    .number(44, 1, 1)
                    .number(42, 1, 2)
                    .optional(FLOW_PLACE, terms.map(|it| it.place))
                    .optional_wide(ARQ_BLOCK_SIZE, terms.and_then(|it| it.block_bytes));
                with_id(DSA_REQ, transaction, &[])
                    .bytes(flow_tlv(direction), &flow.number(FIRST_SN, 5, first_sn as i64).0)
            }
            Self::DsaRsp { transaction } => with_id(DSA_RSP, *transaction, &[0]),
            Self::DsaAck { transaction } => with_id(DSA_ACK, *transaction, &[0]),
            Self::RsConfigCmd { preamble, forward_delay } => {
                start(&[RS_CONFIG_CMD, *preamble, *forward_delay])
            }
            Self::MrGenericAck => start(&[MR_GENERIC_ACK]),
            Self::Mobility(message) => TlvWriter(message.emit()),
            Self::MrRngRep { is_access, frame_bits, codes } => {
                let rows = codes.iter().flat_map(|heard| {
                    let ([a, b], [c, d]) =
                        (heard.delay_samples.to_be_bytes(), heard.cfo_hz.to_be_bytes());
                    [heard.code, a, b, c, d, heard.snr_db as u8]
                });
                TlvWriter(
                    [MR_RNG_REP, (*is_access).into(), *frame_bits]
                        .into_iter()
                        .chain(rows)
                        .collect(),
                )
            }
            Self::RsMeasurementReport(children) => {
                start(&[&[RS_MEAS_REP], children.as_flattened()].concat())
            }
        };
        message.0
    }

    /// Reads a message, from its type on.
    pub fn parse(message: &[u8]) -> Result<Self, ParseError> {
        let id = u16::from_be_bytes;
        Ok(match *message {
            [DCD, _, change_count, ref rest @ ..] => {
                let tlvs = Tlvs::parse(rest)?;
                if tlvs.bytes(CELL_PROFILE).is_some() {
                    return Mobility::parse_dcd(&tlvs).map(Self::Mobility);
                }
                let delays =
                    tlvs.optional(UPLINK_ACK_DELAY).zip(tlvs.optional(NEXT_RETRANSMISSION_DELAY));
                Self::Dcd {
                    change_count,
                    bs_id: tlvs.array(13, "BS ID")?,
                    delays: delays.map(Into::into),
                    map_codings: tlvs.optional(MAP_CODINGS),
                    profiles: profiles(&tlvs)?,
                }
            }
            [UCD, change_count, _, backoff, _, _, ref rest @ ..] => {
                let tlvs = Tlvs::parse(rest)?;
                Self::Ucd {
                    change_count,
                    backoff,
                    first_code: tlvs.number(155, "start of ranging codes")?,
                    initial_codes: tlvs.number(150, "initial ranging codes")?,
                    ack_delay: tlvs.number(171, "HARQ ACK delay")?,
                    profiles: profiles(&tlvs)?,
                }
            }
            [RNG_REQ, _, ref rest @ ..] => {
                let tlvs = Tlvs::parse(rest)?;
                let is_handover = tlvs.optional(RANGING_PURPOSE).is_some_and(|it| it & 1 == 1);
                Self::RngReq { address: tlvs.array(2, "MAC address")?, is_handover }
            }
            [RNG_RSP, _, ref rest @ ..] => ranging_response(&Tlvs::parse(rest)?)?,
            [SBC_REQ, ref rest @ ..] => Self::SbcReq(capabilities(&Tlvs::parse(rest)?)?),
            [SBC_RSP, ref rest @ ..] => Self::SbcRsp(capabilities(&Tlvs::parse(rest)?)?),
            [REG_REQ, ..] => Self::RegReq,
            [REG_RSP, 0, ..] => Self::RegRsp,
            [DSA_REQ, high, low, ref rest @ ..] => add_flow(id([high, low]), &Tlvs::parse(rest)?)?,
            [DSA_RSP, high, low, 0, ..] => Self::DsaRsp { transaction: id([high, low]) },
            [DSA_ACK, high, low, 0, ..] => Self::DsaAck { transaction: id([high, low]) },
            [RS_CONFIG_CMD, preamble, forward_delay, ..] => {
                Self::RsConfigCmd { preamble, forward_delay }
            }
            [MR_GENERIC_ACK, ..] => Self::MrGenericAck,
            [MR_RNG_REP, is_access, frame_bits, ref rows @ ..] => {
                let codes =
                    rows.as_chunks().0.iter().map(|&[code, a, b, c, d, snr_db]| DetectedCode {
                        code,
                        delay_samples: i16::from_be_bytes([a, b]),
                        cfo_hz: i16::from_be_bytes([c, d]),
                        snr_db: snr_db as i8,
                    });
                Self::MrRngRep { is_access: is_access != 0, frame_bits, codes: codes.collect() }
            }
            [RS_MEAS_REP, ref rows @ ..] => Self::RsMeasurementReport(rows.as_chunks().0.to_vec()),
            _ => Self::Mobility(Mobility::parse(message)?),
        })
    }
}

fn flow_tlv(direction: Direction) -> u8 {
    if direction == Direction::Uplink { 145 } else { 146 }
}

fn profiles(tlvs: &Tlvs) -> Parsed<Vec<BurstProfile>> {
    let profile = |value: &[u8]| {
        let (usage, rest) = value.split_first().ok_or(ParseError::Truncated("a burst profile"))?;
        Ok([*usage, Tlvs::parse(rest)?.number(150, "FEC code type")?])
    };
    tlvs.all(1).map(profile).collect()
}

fn capabilities(tlvs: &Tlvs) -> Parsed<Capabilities> {
    Ok(Capabilities {
        fft_sizes: tlvs.number(150, "FFT sizes")?,
        last_acid: tlvs.number(161, "HARQ channels")?,
    })
}

fn ranging_response(tlvs: &Tlvs) -> Parsed<Management> {
    if tlvs.bytes(8).is_some() {
        let (basic, primary) =
            (Cid(tlvs.number(9, "basic CID")?), Cid(tlvs.number(10, "primary CID")?));
        let (address, report_code) = (tlvs.array(8, "MAC address")?, tlvs.optional(RS_CDMA_CODES));
        let keeps_context = tlvs.bytes(HO_PROCESS_OPTIMISATION) == Some(&[0, KEEPS_CONTEXT]);
        return Ok(Management::RngRspCids { address, basic, primary, report_code, keeps_context });
    } else if tlvs.optional(4) == Some(RANGING_CONTINUE) && tlvs.bytes(150).is_none() {
        return Ok(Management::Mobility(Mobility::RngRspContinue));
    }
    let [_, _, code, frame_bits] = tlvs.array(150, "ranging code attributes")?;
    Ok(Management::RngRspAdjust {
        answered: RangingCodeId { code, frame_bits },
        advance_samples: i32::from_be_bytes(tlvs.array(1, "timing adjust")?),
        power: i8::from_be_bytes(tlvs.array(2, "power adjust")?),
        frequency_hz: i32::from_be_bytes(tlvs.array(3, "frequency adjust")?),
    })
}

fn add_flow(transaction: u16, tlvs: &Tlvs) -> Parsed<Management> {
    let found = [Direction::Downlink, Direction::Uplink]
        .into_iter()
        .find_map(|it| Some((it, tlvs.bytes(flow_tlv(it))?)));
    let (direction, flow) = found.ok_or(ParseError::Value("the service flow"))?;
    let flow = Tlvs::parse(flow)?;
    let first_sn =
        flow.number(FIRST_SN, "first PDU SN").ok().filter(|sn: &u64| sn >> 40 == 0).unwrap_or(0);
    let block_bytes = flow.number(ARQ_BLOCK_SIZE, "ARQ block size").ok().filter(|&bytes| bytes > 0);
    let terms = flow.optional(FLOW_PLACE).map(|place| FlowTerms { place, block_bytes });
    Ok(Management::DsaReq {
        transaction,
        direction,
        cid: Cid(flow.number(2, "CID")?),
        first_sn,
        terms,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_message_reads_back_and_none_that_is_damaged_panics(
            (a, b, wide, signed, address) in any::<(u8, u8, u16, i32, MacAddress)>(),
            profiles: Vec<BurstProfile>,
            (place, damage) in any::<(prop::sample::Index, u8)>(),
        ) {
            use Management::*;
            let (cid, capabilities) = (Cid(wide), Capabilities { fft_sizes: a, last_acid: b });
            let heard = DetectedCode { code: a, delay_samples: signed as i16, cfo_hz: wide as i16, snr_db: b as i8 };
            let direction = if a < b { Direction::Uplink } else { Direction::Downlink };
            for message in [
                Dcd { change_count: !a, bs_id: address, delays: (a < b).then_some([a, b]), map_codings: (a > 99).then_some(b), profiles: profiles.clone() },
                Ucd { change_count: !a, backoff: !b, first_code: a, initial_codes: b, ack_delay: a ^ b, profiles: profiles.clone() },
                RngRspAdjust { answered: RangingCodeId { code: a, frame_bits: b }, advance_samples: signed, power: a as i8, frequency_hz: !signed },
                RngReq { is_handover: false, address },
                RngRspCids { keeps_context: false, address, basic: cid, primary: Cid(!wide), report_code: a.checked_sub(b) },
                SbcReq(capabilities),
                SbcRsp(capabilities),
                RegReq,
                RegRsp,
                DsaReq { terms: None, transaction: !wide, direction, cid, first_sn: u64::from(wide) << 24 | 7 },
                DsaRsp { transaction: wide },
                DsaAck { transaction: wide },
                RsConfigCmd { preamble: a, forward_delay: b },
                MrGenericAck,
                MrRngRep { is_access: a < b, frame_bits: b, codes: vec![heard; usize::from(a % 3)] },
                RsMeasurementReport(profiles.clone()),
            ] {
                let mut bytes = message.emit();
                prop_assert_eq!(Management::parse(&bytes), Ok(message));
                *place.get_mut(&mut bytes) = damage;
                if let Ok(other) = Management::parse(&bytes) {
                    prop_assert_eq!(Management::parse(&other.emit()), Ok(other));
                }
            }
        }
    }
}
