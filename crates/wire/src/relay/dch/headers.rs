//! The RS_UL_DCH request header (table 19c) and the UL DCH HARQ control header. Both have 48 bits.

use hoplab_fec::hcs;

use crate::Cid;
use crate::bits::{BitReader, BitWriter, ParseError, Parsed};

/// HT, EC and Type are 1, and the extended type is 001.
const REQUEST: u8 = 0b11_1001;
const CHANNEL: u8 = 0;
const RETRANSMISSION: u8 = 2;
/// HT is 1, and EC and Type are 0.
const CONTROL: u8 = 0b10_0000;
const HAS_BITMAP: u8 = 1;
const HAS_SPIDS: u8 = 2;
// The text leaves these two bits reserved.
const PAUSE: u8 = 4;
const RETRIES: u8 = 8;
const MAX_MAGNITUDE: u32 = (1 << 18) - 1;

/// The bandwidth that a relay requests for its uplink dedicated channel (DCH).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "so many `bytes` every `period` frames")]
pub enum DchRequest {
    /// Asks for this much more. With 0 bytes it releases the channel.
    Incremental { bytes: u16, period: u8 },
    /// Asks for this much in all. With 0 bytes it releases the channel.
    Aggregate { bytes: u16, period: u8 },
    /// Asks for so many bytes a second, of which the 18 leading bits are sent.
    Rate(u32),
}

/// The RS_UL_DCH request header (6.3.2.1.2.2.2 in the contribution), which a relay sends upstream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DchRequestHeader {
    /// The relay asks for bandwidth on its own dedicated channel.
    Channel(Cid, DchRequest),
    /// The relay asks the MR-BS for room in which its child can send one or two bursts again. Each
    /// burst is named by its DCH resource ID and its ACID.
    Retransmission(Cid, Vec<(u8, u8)>),
}

/// The UL DCH HARQ control header (6.3.2.1.3.1 in the contribution), which the receiver of a
/// dedicated channel sends downstream if a burst failed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DchHarqControlHeader {
    /// Bit n is set if the burst of resource n failed.
    pub bitmap: u8,
    /// Under incremental redundancy, two bits for each resource: the SPID to send next.
    pub spids: Option<u16>,
    /// Whether the receiver's queue is full, so that no new data should come for now.
    pub is_pause: bool,
    /// Whether bit n of `bitmap` stands for the frame's n-th asynchronous retransmission, rather
    /// than for resource n. Beside `is_pause`, it stands for a resource that is to pause.
    pub is_for_retransmissions: bool,
}

fn seal(bits: BitWriter, burst: &mut Vec<u8>) {
    let mut header = bits.into_bytes();
    header.resize(5, 0);
    burst.extend(&header);
    burst.push(hcs(&header));
}

impl DchRequestHeader {
    /// The most bursts in one request for retransmission.
    pub const MAX_BURSTS: usize = 2;

    /// Appends the header.
    pub fn emit(&self, burst: &mut Vec<u8>) {
        let mut bits = BitWriter::default();
        bits.put(REQUEST, 6);
        match self {
            Self::Channel(relay, request) => {
                bits.put(CHANNEL, 4);
                match *request {
                    DchRequest::Incremental { bytes, period } => {
                        bits.put(0u8, 2).put(bytes, 16).put(period, 4)
                    }
                    DchRequest::Aggregate { bytes, period } => {
                        bits.put(1u8, 2).put(bytes, 16).put(period, 4)
                    }
                    DchRequest::Rate(rate) => {
                        let magnitude = |exponent| rate.div_ceil(10u32.pow(exponent));
                        let exponent =
                            (0..3).find(|&it| magnitude(it) <= MAX_MAGNITUDE).unwrap_or(3);
                        bits.put(2u8, 2)
                            .put(magnitude(exponent).min(MAX_MAGNITUDE), 18)
                            .put(exponent, 2)
                    }
                };
                bits.put(relay.0 as u8, 8);
            }
            Self::Retransmission(relay, bursts) => {
                bits.put(RETRANSMISSION, 4).put(relay.0 as u8, 8).put(bursts.len() as u8, 2);
                for &(resource, acid) in bursts {
                    bits.put(resource, 3).put(acid, 5);
                }
            }
        }
        seal(bits, burst);
    }

    pub(crate) fn is_in(header: &[u8]) -> bool {
        header[0] >> 2 == REQUEST
    }

    pub(crate) fn parse(header: &[u8]) -> Parsed<Self> {
        let mut bits = BitReader::new(&header[..5]);
        bits.reserved(6)?;
        match bits.get(4, "TYPE")? {
            CHANNEL => {
                let (kind, value): (u8, u32) =
                    (bits.get(2, "DCHTYPE")?, bits.get(20, "the request")?);
                let (bytes, period) = ((value >> 4) as u16, value as u8 & 15);
                let request = match kind {
                    0 => DchRequest::Incremental { bytes, period },
                    1 => DchRequest::Aggregate { bytes, period },
                    2 => DchRequest::Rate((value >> 2) * 10u32.pow(value & 3)),
                    _ => return Err(ParseError::Value("DCHTYPE")),
                };
                Ok(Self::Channel(Cid(bits.get(8, "RS CID")?), request))
            }
            RETRANSMISSION => {
                let relay = Cid(bits.get(8, "RS CID")?);
                let count: u8 = bits.get(2, "number of bursts")?;
                let burst = |_| Ok((bits.get(3, "DCH resource ID")?, bits.get(5, "ACID")?));
                Ok(Self::Retransmission(relay, (0..count).map(burst).collect::<Parsed<_>>()?))
            }
            _ => Err(ParseError::Value("TYPE")),
        }
    }
}

impl DchHarqControlHeader {
    /// Appends the header.
    pub fn emit(self, burst: &mut Vec<u8>) {
        let flags = [
            (self.bitmap != 0, HAS_BITMAP),
            (self.spids.is_some(), HAS_SPIDS),
            (self.is_pause, PAUSE),
            (self.is_for_retransmissions, RETRIES),
        ];
        let control: u8 = flags.into_iter().filter(|it| it.0).map(|it| it.1).sum();
        let mut bits = BitWriter::default();
        bits.put(CONTROL, 6).put(control, 4);
        if self.bitmap != 0 {
            bits.put(self.bitmap, 8);
        }
        if let Some(spids) = self.spids {
            bits.put(spids, 16);
        }
        seal(bits, burst);
    }

    pub(crate) fn is_in(header: &[u8]) -> bool {
        header[0] >> 2 == CONTROL
    }

    pub(crate) fn parse(header: &[u8]) -> Parsed<Self> {
        let mut bits = BitReader::new(header);
        bits.reserved(6)?;
        let control: u8 = bits.get(4, "Control")?;
        Ok(Self {
            bitmap: if control & HAS_BITMAP != 0 { bits.get(8, "NAK bitmap")? } else { 0 },
            spids: (control & HAS_SPIDS != 0).then(|| bits.get(16, "SPID list")).transpose()?,
            is_pause: control & PAUSE != 0,
            is_for_retransmissions: control & RETRIES != 0,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Direction, MacUnit, mac_units};

    fn bits(header: &[u8]) -> String {
        header[..5].iter().map(|byte| format!("{byte:08b}")).collect()
    }

    #[test]
    fn requests_have_the_fields_of_table_19c() {
        let channel = |request| DchRequestHeader::Channel(Cid(5), request);
        for (header, fields) in [
            (
                channel(DchRequest::Incremental { bytes: 258, period: 3 }),
                "0000 00 0000000100000010 0011 00000101",
            ),
            (
                channel(DchRequest::Aggregate { bytes: 0, period: 1 }),
                "0000 01 0000000000000000 0001 00000101",
            ),
            (channel(DchRequest::Rate(300_000)), "0000 10 000111010100110000 01 00000101"),
            (
                DchRequestHeader::Retransmission(Cid(5), vec![(1, 17), (7, 0)]),
                "0010 00000101 10 001 10001 111 00000 0000",
            ),
        ] {
            let mut burst = Vec::new();
            header.emit(&mut burst);
            assert_eq!(bits(&burst), format!("1 1 1 001 {fields}").replace(' ', ""));
            assert_eq!(
                mac_units(&burst, Direction::Uplink).next(),
                Some((&burst[..], Ok(MacUnit::DchRequest(header))))
            );
        }
    }

    #[test]
    fn the_control_header_counts_resources_from_the_lowest_bit() {
        let (header, mut burst) = (
            DchHarqControlHeader {
                bitmap: 0b10,
                spids: Some(0b1100),
                ..DchHarqControlHeader::default()
            },
            Vec::new(),
        );
        header.emit(&mut burst);
        assert_eq!(bits(&burst), "1 0 0000 0011 00000010 0000000000001100 000000".replace(' ', ""));
        assert_eq!(
            mac_units(&burst, Direction::Downlink).next(),
            Some((&burst[..], Ok(MacUnit::DchHarqControl(header))))
        );
    }
}
