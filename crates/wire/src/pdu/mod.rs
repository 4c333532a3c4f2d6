//! MAC PDUs, their subheaders and the signalling headers (6.3.2).

pub(crate) mod arq;
pub(crate) mod management;
pub(crate) mod mobility;
mod tlv;

use hoplab_fec::{crc32, hcs};

use self::arq::ArqPdu;
use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::{Cid, DchHarqControlHeader, DchRequestHeader, Direction, RsReport};

const HEADER_BYTES: usize = 6;
pub(crate) const CRC_BYTES: usize = 4;
const PADDING: u8 = 0xFF;
const HAS_CRC: u8 = 0x40;

// Bits of the generic header's Type field.
const ARQ_FEEDBACK: u8 = 0x10;
const WIDE_FSN: u8 = 0x08;
const FRAGMENTATION: u8 = 0x04;
const PACKING: u8 = 0x02;

/// The FC field of a fragmentation or packing subheader: where a fragment lies in its SDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FragmentControl {
    /// The SDU is not fragmented.
    Whole = 0,
    /// The fragment ends its SDU.
    Last = 1,
    /// The fragment starts its SDU.
    First = 2,
    /// The fragment neither starts nor ends its SDU.
    Middle = 3,
}

/// An SDU, or a part of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment<'a> {
    /// Where the fragment lies in its SDU.
    pub fc: FragmentControl,
    /// The fragment sequence number, or under ARQ the BSN of its first block. Without ARQ a whole SDU
    /// alone in its PDU sends none, and reads as 0.
    pub fsn: u16,
    /// The fragment's payload.
    pub data: &'a [u8],
}

/// A MAC PDU with a generic MAC header. Those that hoplab sends always end in a CRC-32.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pdu<'a> {
    /// The connection to which the PDU belongs.
    pub cid: Cid,
    /// The PDU SN extended subheader, which undoes HARQ's reordering.
    pub pdu_sn: Option<u16>,
    /// On the uplink, a relay's HARQ RS Report extended subheaders.
    pub reports: Vec<RsReport>,
    /// One fragment, or several that are packed.
    pub fragments: Vec<Fragment<'a>>,
}

/// The bandwidth request header, in its aggregate form, by which a station asks for uplink slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BandwidthRequest {
    /// The connection that has data waiting.
    pub cid: Cid,
    /// The BR field: all the bytes that are waiting, MAC overhead included.
    pub bytes: u32,
}

/// The bandwidth request and CINR report header, here always with a request for no more bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CinrReport {
    /// The basic CID of its sender, whose downlink was measured. A relay may instead name a child,
    /// whose uplink it has measured.
    pub cid: Cid,
    /// The 7-bit CINR field.
    code: u8,
}

/// A PDU or a signalling header. A burst holds any number of them, back to back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MacUnit<'a> {
    /// A PDU with a generic MAC header.
    Pdu(Pdu<'a>),
    /// A PDU with ARQ feedback, or with an ARQ-Discard or ARQ-Reset message.
    Arq(ArqPdu),
    /// A bandwidth request header.
    BandwidthRequest(BandwidthRequest),
    /// A bandwidth request and CINR report header.
    CinrReport(CinrReport),
    /// A relay's RS_UL_DCH request header.
    DchRequest(DchRequestHeader),
    /// The UL DCH HARQ control header, which answers the bursts on a dedicated channel.
    DchHarqControl(DchHarqControlHeader),
}

impl BandwidthRequest {
    /// The size of the header on the air.
    pub const BYTES: usize = HEADER_BYTES;
    const AGGREGATE: u8 = 0b10_001;

    /// Appends the header. A backlog too large for the field is sent as the largest.
    pub fn emit(self, burst: &mut Vec<u8>) {
        let mut bits = BitWriter::default();
        bits.put(Self::AGGREGATE, 5).put(self.bytes.min((1 << 19) - 1), 19).put(self.cid.0, 16);
        let header = bits.into_bytes();
        burst.extend(&header);
        burst.push(hcs(&header));
    }

    fn parse(header: &[u8]) -> Parsed<Self> {
        let mut bits = BitReader::new(header);
        if bits.get::<u8>(5, "the header type")? != Self::AGGREGATE {
            return Err(ParseError::Value("the signalling header's type"));
        }
        Ok(Self { bytes: bits.get(19, "BR")?, cid: Cid(bits.get(16, "CID")?) })
    }
}

impl CinrReport {
    /// The size of the header on the air.
    pub const BYTES: usize = HEADER_BYTES;
    /// The resolution of the CINR field.
    pub const STEP_DB: f32 = 0.5;
    const LOWEST_DB: f32 = -16.0;
    const TYPE: u8 = 0b10_100;

    /// A report of the nearest CINR that the field can hold.
    pub fn new(cid: Cid, cinr_db: f32) -> Self {
        Self { cid, code: (((cinr_db - Self::LOWEST_DB) / Self::STEP_DB).round() as u8).min(127) }
    }

    /// The CINR that is reported.
    pub fn cinr_db(self) -> f32 {
        Self::LOWEST_DB + f32::from(self.code) * Self::STEP_DB
    }

    /// Appends the header.
    pub fn emit(self, burst: &mut Vec<u8>) {
        let [high, low] = self.cid.0.to_be_bytes();
        let header = [Self::TYPE << 3, 0, self.code << 1, high, low];
        burst.extend(header);
        burst.push(hcs(&header));
    }

    fn parse(header: [u8; HEADER_BYTES]) -> Option<Self> {
        let [first, _, cinr, high, low, _] = header;
        let cid = Cid(u16::from_be_bytes([high, low]));
        (first >> 3 == Self::TYPE).then_some(Self { cid, code: cinr >> 1 })
    }
}

impl<'a> Pdu<'a> {
    /// The longest PDU that the 11-bit LEN field can describe.
    pub const MAX_BYTES: usize = 2047;
    /// The bytes of the generic MAC header and the CRC-32.
    pub const OVERHEAD: usize = HEADER_BYTES + CRC_BYTES;
    /// The bytes that a PDU SN extended subheader adds.
    pub const SEQUENCE_BYTES: usize = 4;
    /// The bytes of a fragmentation subheader, which a lone fragment has unless it is a whole SDU.
    pub const FRAGMENTATION_BYTES: usize = 2;
    /// The bytes of a packing subheader, which each of several packed fragments has.
    pub const PACKING_BYTES: usize = 3;

    /// A PDU that holds one whole message.
    pub fn of_message(cid: Cid, data: &'a [u8]) -> Self {
        Self {
            cid,
            pdu_sn: None,
            reports: Vec::new(),
            fragments: vec![Fragment { fc: FragmentControl::Whole, fsn: 0, data }],
        }
    }

    /// A PDU that holds nothing but a relay's HARQ RS Reports, at most 50 of them.
    pub fn of_reports(cid: Cid, reports: Vec<RsReport>) -> Self {
        Self { reports, ..Self::of_message(cid, &[]) }
    }

    /// The size of the PDU that [`Self::of_reports`] makes of so many reports.
    pub const fn bytes_of_reports(count: usize) -> usize {
        Self::OVERHEAD + 1 + count * RsReport::BYTES
    }

    /// The CID in the first generic MAC header of a burst, which is not checked.
    pub fn cid_of(burst: &[u8]) -> Option<Cid> {
        header(burst).map(|[.., high, low, _]| Cid(u16::from_be_bytes([high, low])))
    }

    /// The PDU's payload, if that is one whole message.
    pub fn message(&self) -> Option<&'a [u8]> {
        match self.fragments[..] {
            [Fragment { fc: FragmentControl::Whole, data, .. }] => Some(data),
            _ => None,
        }
    }

    /// Appends the PDU, which must not exceed [`Self::MAX_BYTES`].
    pub fn emit(&self, direction: Direction, burst: &mut Vec<u8>) {
        match self.message() {
            Some(_) => self.emit_as(0, direction, burst),
            None => self.emit_numbered(direction, burst),
        }
    }

    /// The same with a subheader for every fragment, as ARQ needs for its BSN.
    pub fn emit_numbered(&self, direction: Direction, burst: &mut Vec<u8>) {
        let kind = if self.fragments.len() == 1 { FRAGMENTATION } else { PACKING };
        self.emit_as(WIDE_FSN | kind, direction, burst);
    }

    fn emit_as(&self, kind: u8, direction: Direction, burst: &mut Vec<u8>) {
        let start = burst.len();
        let is_extended = self.pdu_sn.is_some() || !self.reports.is_empty();
        burst.extend([kind, u8::from(is_extended) << 7 | HAS_CRC, 0]);
        burst.extend(self.cid.0.to_be_bytes().into_iter().chain([0]));
        if is_extended {
            burst.push(0);
            if let Some(sequence) = self.pdu_sn {
                burst.push(long_sequence_type(direction));
                burst.extend(sequence.to_be_bytes());
            }
            for report in &self.reports {
                burst.extend([RsReport::TYPE].into_iter().chain(report.emit()));
            }
            burst[start + HEADER_BYTES] = (burst.len() - start - HEADER_BYTES) as u8;
        }
        for fragment in &self.fragments {
            let place_and_fsn = (fragment.fc as u32) << 22 | u32::from(fragment.fsn & 0x7FF) << 11;
            let length = (Self::PACKING_BYTES + fragment.data.len()) as u32;
            if kind & PACKING != 0 {
                burst.extend(&(place_and_fsn | length).to_be_bytes()[1..]);
            } else if kind & FRAGMENTATION != 0 {
                burst.extend(&place_and_fsn.to_be_bytes()[1..3]);
            }
            burst.extend(fragment.data);
        }
        let length = burst.len() - start + CRC_BYTES;
        assert!(length <= Self::MAX_BYTES, "senders cut their data to fit");
        burst[start + 1] |= (length >> 8) as u8;
        burst[start + 2] = length as u8;
        burst[start + 5] = hcs(&burst[start..start + 5]);
        burst.extend(crc32(&burst[start..]).to_be_bytes());
    }

    fn parse(bytes: &'a [u8], direction: Direction) -> Parsed<Self> {
        let (kind, has_extended, has_crc) =
            (bytes[0], bytes[1] & 0x80 != 0, bytes[1] & HAS_CRC != 0);
        let checked = if has_crc { checked_body(bytes)? } else { bytes };
        let mut body = checked.get(HEADER_BYTES..).ok_or(ParseError::Value("LEN"))?;
        if kind != ARQ_FEEDBACK && kind & !(WIDE_FSN | FRAGMENTATION | PACKING) != 0 {
            return Err(ParseError::Value("the header's EC or Type"));
        }
        let (mut sequence, mut reports) = (None, Vec::new());
        if has_extended {
            let length = usize::from(*body.first().unwrap_or(&1));
            let group = cut(&mut body, length, "the extended subheaders")?;
            // Extended subheaders have no lengths of their own, so an unknown one ends the reading.
            let mut rest = group.get(1..).unwrap_or_default();
            if let [kind, high, low, ref after @ ..] = *rest
                && kind == long_sequence_type(direction)
            {
                (sequence, rest) = (Some(u16::from_be_bytes([high, low])), after);
            }
            while let (Direction::Uplink, &[RsReport::TYPE, a, b, c, d, ref after @ ..]) =
                (direction, rest)
            {
                reports.push(RsReport::parse([a, b, c, d]));
                rest = after;
            }
        }
        let mut fragments = Vec::new();
        if kind & (FRAGMENTATION | PACKING) == 0 {
            fragments.push(Fragment { fc: FragmentControl::Whole, fsn: 0, data: body });
        } else {
            while !body.is_empty() {
                fragments.push(parse_fragment(&mut body, kind)?);
            }
        }
        Ok(Self {
            cid: Cid(u16::from_be_bytes([bytes[3], bytes[4]])),
            pdu_sn: sequence,
            reports,
            fragments,
        })
    }
}

fn parse_fragment<'a>(body: &mut &'a [u8], kind: u8) -> Parsed<Fragment<'a>> {
    let (wide, packed) = (kind & WIDE_FSN != 0, kind & PACKING != 0);
    let subheader = 1 + usize::from(wide) + usize::from(packed);
    let mut bits = BitReader::new(cut(body, subheader, "a subheader")?);
    let places = [
        FragmentControl::Whole,
        FragmentControl::Last,
        FragmentControl::First,
        FragmentControl::Middle,
    ];
    let place = places[bits.get::<usize>(2, "FC")?];
    let fsn = bits.get(if wide { 11 } else { 3 }, "FSN")?;
    let length = if packed { bits.get(11, "Length")? } else { subheader + body.len() };
    let length = length.checked_sub(subheader).ok_or(ParseError::Value("the packing Length"))?;
    Ok(Fragment { fc: place, fsn, data: cut(body, length, "a packed SDU")? })
}

fn long_sequence_type(direction: Direction) -> u8 {
    match direction {
        Direction::Downlink => 5,
        Direction::Uplink => 4,
    }
}

fn cut<'a>(bytes: &mut &'a [u8], length: usize, field: &'static str) -> Parsed<&'a [u8]> {
    bytes.split_off(..length).ok_or(ParseError::Truncated(field))
}

/// A message without its closing CRC-32, if that holds.
pub(crate) fn checked_body(message: &[u8]) -> Parsed<&[u8]> {
    match message.split_last_chunk() {
        Some((body, &crc)) if crc32(body) == u32::from_be_bytes(crc) => Ok(body),
        _ => Err(ParseError::Checksum("CRC-32")),
    }
}

/// The length of a burst without its padding. It goes by the headers alone, and checks nothing.
pub fn unpadded_bytes(burst: &[u8]) -> usize {
    let mut end = 0;
    while let Some(header) = burst.get(end..).and_then(header) {
        end += unit_length(header).max(HEADER_BYTES);
    }
    end.min(burst.len())
}

fn header(burst: &[u8]) -> Option<[u8; HEADER_BYTES]> {
    burst.first_chunk().copied().filter(|it| it[0] != PADDING)
}

fn is_signalling(header: [u8; HEADER_BYTES]) -> bool {
    header[0] & 0x80 != 0
}

fn unit_length(header: [u8; HEADER_BYTES]) -> usize {
    let length = u16::from_be_bytes([header[1], header[2]]) & 0x7FF;
    if is_signalling(header) { HEADER_BYTES } else { length.into() }
}

/// The units of a burst up to its padding, each with its bytes.
///
/// A unit that fails its CRC is stepped over. A header that fails ends the burst, since nothing
/// then says where the next one starts.
pub fn mac_units(
    mut burst: &[u8],
    direction: Direction,
) -> impl Iterator<Item = (&[u8], Result<MacUnit<'_>, ParseError>)> {
    std::iter::from_fn(move || {
        let header = header(burst)?;
        let length = unit_length(header);
        if hcs(&header[..5]) != header[5] {
            return Some((std::mem::take(&mut burst), Err(ParseError::Checksum("HCS"))));
        }
        let Some(bytes) = burst.split_off(..length).filter(|_| length >= HEADER_BYTES) else {
            return Some((std::mem::take(&mut burst), Err(ParseError::Value("LEN"))));
        };
        let unit = if direction == Direction::Uplink && DchRequestHeader::is_in(bytes) {
            DchRequestHeader::parse(bytes).map(MacUnit::DchRequest)
        } else if direction == Direction::Downlink && DchHarqControlHeader::is_in(bytes) {
            DchHarqControlHeader::parse(bytes).map(MacUnit::DchHarqControl)
        } else if let Some(report) = CinrReport::parse(header) {
            Ok(MacUnit::CinrReport(report))
        } else if is_signalling(header) {
            BandwidthRequest::parse(bytes).map(MacUnit::BandwidthRequest)
        } else {
            Pdu::parse(bytes, direction)
                .and_then(|pdu| ArqPdu::unit(pdu, header[0] == ARQ_FEEDBACK))
        };
        Some((bytes, unit))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn emitted(pdu: &Pdu, direction: Direction) -> Vec<u8> {
        let mut bytes = Vec::new();
        pdu.emit(direction, &mut bytes);
        bytes
    }

    #[test]
    fn units_that_wireshark_has_read_parse_and_rebuild() {
        let Some(vectors) = hoplab_testdata::json("vectors/mac/ours.json") else { return };
        let list = vectors.as_array().unwrap();
        let burst = |name| {
            hoplab_testdata::unhex(&list.iter().find(|it| it["name"] == name).unwrap()["hex"])
        };

        let numbered = burst("dl-pdu-sn");
        let (bytes, Ok(MacUnit::Pdu(pdu))) =
            mac_units(&numbered, Direction::Downlink).nth(1).unwrap()
        else {
            panic!()
        };
        assert_eq!((pdu.pdu_sn, pdu.message()), (Some(0x1234), Some(&b"long"[..])));
        assert_eq!(emitted(&pdu, Direction::Downlink), bytes);

        let packed = burst("ul-packing-extended");
        let (_, Ok(MacUnit::Pdu(pdu))) = mac_units(&packed, Direction::Uplink).next().unwrap()
        else {
            panic!()
        };
        let last = Fragment { fc: FragmentControl::Last, fsn: 1030, data: b"last" };
        let whole = Fragment { fc: FragmentControl::Whole, fsn: 1031, data: b"whole" };
        assert_eq!(pdu.fragments, [last, whole]);

        let mut request = Vec::new();
        BandwidthRequest { cid: Cid(0x0A02), bytes: 70_000 }.emit(&mut request);
        assert_eq!(request, burst("bandwidth-request"));
    }

    #[test]
    fn units_have_the_confirmed_digest() {
        let last = Fragment { fc: FragmentControl::Last, fsn: 1030, data: b"last" };
        let whole = Fragment { fc: FragmentControl::Whole, fsn: 1031, data: b"whole" };
        let pdu = |fragments| Pdu {
            cid: Cid(0x0A01),
            pdu_sn: Some(0x1234),
            reports: Vec::new(),
            fragments,
        };
        let mut units = emitted(&pdu(vec![whole]), Direction::Downlink);
        units.extend(emitted(&pdu(vec![last, whole]), Direction::Uplink));
        BandwidthRequest { cid: Cid(0x0A02), bytes: 70_000 }.emit(&mut units);
        hoplab_testdata::assert_digest(units, "1f8576bf159b4fac");
    }

    fn any_fragment() -> impl Strategy<Value = (FragmentControl, u16, Vec<u8>)> {
        let place = prop::sample::select(
            &[
                FragmentControl::Whole,
                FragmentControl::First,
                FragmentControl::Middle,
                FragmentControl::Last,
            ][..],
        );
        (place, 0..2048u16, prop::collection::vec(any::<u8>(), 1..300))
    }

    proptest! {
        #[test]
        fn a_cinr_report_reads_back_to_the_nearest_half_db_in_its_range(cid: u16, cinr_db in -30.0..60.0_f32) {
            let mut burst = Vec::new();
            CinrReport::new(Cid(cid), cinr_db).emit(&mut burst);
            let Some((_, Ok(MacUnit::CinrReport(read)))) = mac_units(&burst, Direction::Uplink).next() else { panic!() };
            prop_assert_eq!(read.cid, Cid(cid));
            prop_assert!((read.cinr_db() - cinr_db.clamp(-16.0, 47.5)).abs() <= 0.2501);
        }

        #[test]
        fn a_pdu_reads_back_and_any_flipped_bit_is_noticed(
            cid: u16,
            sequence: Option<u16>,
            uplink: bool,
            parts in prop::collection::vec(any_fragment(), 1..6),
            flip: prop::sample::Index,
        ) {
            let direction = if uplink { Direction::Uplink } else { Direction::Downlink };
            let fragments = parts.iter().map(|(place, fsn, data)| Fragment { fc: *place, fsn: *fsn, data });
            let mut pdu = Pdu { cid: Cid(cid), pdu_sn: sequence, reports: Vec::new(), fragments: fragments.collect() };
            if pdu.message().is_some() {
                pdu.fragments[0].fsn = 0;
            }
            // Those are the types of ARQ's own messages.
            prop_assume!(sequence.is_some() || !matches!(pdu.message(), Some([34 | 35, ..])));
            let mut burst = emitted(&pdu, direction);
            let bit = flip.index(burst.len() * 8);
            burst.extend([PADDING; 7]);
            let read: Vec<_> = mac_units(&burst, direction).map(|(_, unit)| unit).collect();
            prop_assert_eq!(read, [Ok(MacUnit::Pdu(pdu))]);
            burst[bit / 8] ^= 1 << (bit % 8);
            prop_assert!(mac_units(&burst, direction).all(|(_, unit)| unit.is_err()));
        }

        #[test]
        fn any_body_under_a_good_header_is_stepped_over_exactly(
            mut burst in prop::collection::vec(any::<u8>(), 6..60),
        ) {
            burst[0] &= 0x0F;
            burst[1] &= 0x80;
            burst[2] = burst.len() as u8;
            burst[5] = hcs(&burst[..5]);
            let lengths: Vec<_> = mac_units(&burst, Direction::Uplink).map(|(bytes, _)| bytes.len()).collect();
            prop_assert_eq!(lengths, [burst.len()]);
        }
    }
}
