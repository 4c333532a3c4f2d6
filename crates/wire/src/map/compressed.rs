//! The compressed DL-MAP with its appended UL-MAP (8.4.5.6).

use hoplab_fec::crc32;

use crate::FrameNumber;
use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::map::dl_ie::DlIe;
use crate::map::ul_ie::UlIe;
use crate::pdu::{CRC_BYTES, checked_body};
use crate::{Direction, MacUnit, mac_units};

const COMPRESSED: u8 = 0b110;
const PLAIN_DL_MAP: u8 = 2;

/// One frame's compressed DL-MAP and UL-MAP (8.4.5.6), field for field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Map {
    pub(crate) duration_code: u8,
    pub(crate) frame_bits: u32,
    pub(crate) dcd_count: u8,
    pub(crate) operator: u8,
    pub(crate) sector: u8,
    pub(crate) symbols: u8,
    pub(crate) ies: Vec<DlIe>,
    pub(crate) uplink: Option<UlMap>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct UlMap {
    pub(crate) ucd_count: u8,
    /// In physical slots of four samples, from the start of the frame that carries the MAP.
    pub(crate) start_time: u32,
    pub(crate) symbols: u8,
    pub(crate) ies: Vec<UlIe>,
}

impl Map {
    /// The width of the frame number on the air.
    pub const FRAME_BITS: u32 = 24;
    /// Both MAPs' fixed fields, and the CRC.
    pub(crate) const FIXED_BYTES: usize = 16 + CRC_BYTES;

    /// Reads the MAP at the start of a burst, and returns the rest of the burst too.
    pub fn parse(burst: &[u8]) -> Result<(Self, &[u8]), ParseError> {
        let message = compressed_message(burst)?;
        let mut bits = BitReader::new(&message[..message.len() - CRC_BYTES]);
        bits.take(3, "the compressed MAP indicator")?;
        let has_uplink = bits.flag("UL-MAP appended")?;
        bits.take(12, "the MAP length")?;
        let map = Self {
            duration_code: bits.get(8, "frame duration code")?,
            frame_bits: bits.get(24, "frame number")?,
            dcd_count: bits.get(8, "DCD count")?,
            operator: bits.get(8, "operator ID")?,
            sector: bits.get(8, "sector ID")?,
            symbols: bits.get(8, "number of DL symbols")?,
            ies: DlIe::parse_list(&mut bits)?,
            uplink: has_uplink.then(|| UlMap::parse(&mut bits)).transpose()?,
        };
        Ok((map, &burst[message.len()..]))
    }

    /// The MAP's bytes, with their CRC-32.
    pub fn emit(&self) -> Vec<u8> {
        let mut bits = BitWriter::default();
        bits.put(COMPRESSED, 3).put(self.uplink.is_some(), 1).reserved(12);
        bits.put(self.duration_code, 8).put(self.frame_bits, 24).put(self.dcd_count, 8);
        bits.put(self.operator, 8).put(self.sector, 8).put(self.symbols, 8);
        DlIe::emit_list(&self.ies, &mut bits);
        if let Some(uplink) = &self.uplink {
            bits.put(uplink.ucd_count, 8).put(uplink.start_time, 32).put(uplink.symbols, 8);
            UlIe::emit_list(&uplink.ies, &mut bits);
        }
        let mut message = bits.into_bytes();
        let [high, low] = ((message.len() + CRC_BYTES) as u16).to_be_bytes();
        message[0] |= high;
        message[1] = low;
        message.extend(crc32(&message).to_be_bytes());
        message
    }

    /// The low [`Self::FRAME_BITS`] bits of the frame number.
    pub fn frame_bits(&self) -> u32 {
        self.frame_bits
    }

    /// The DCD count and the UCD count of a frame. Our descriptors never change during a run, so the
    /// counts carry the next 16 bits of the frame number, whose own 24 wrap after 23 hours.
    pub fn change_counts(frame: FrameNumber) -> [u8; 2] {
        [Self::FRAME_BITS, Self::FRAME_BITS + 8].map(|shift| (frame.0 >> shift) as u8)
    }

    /// The whole frame number, for a station that has no count of its own yet. The MAP of another
    /// make of base station has an operator ID, and its counts mean nothing of the kind.
    pub fn whole_frame(&self) -> FrameNumber {
        let ucd_count = self.uplink.as_ref().map_or(0, |uplink| uplink.ucd_count);
        let counts = if self.operator == 0 { [self.dcd_count, ucd_count] } else { [0; 2] };
        FrameNumber(
            i64::from(u16::from_le_bytes(counts)) << Self::FRAME_BITS | i64::from(self.frame_bits),
        )
    }
}

impl UlMap {
    fn parse(bits: &mut BitReader) -> Parsed<Self> {
        Ok(Self {
            ucd_count: bits.get(8, "UCD count")?,
            start_time: bits.get(32, "allocation start time")?,
            symbols: bits.get(8, "number of UL symbols")?,
            ies: UlIe::parse_list(bits)?,
        })
    }
}

fn compressed_message(burst: &[u8]) -> Parsed<&[u8]> {
    let mut bits = BitReader::new(burst);
    if bits.get::<u8>(3, "the compressed MAP indicator")? != COMPRESSED {
        return Err(ParseError::Value("the compressed MAP indicator"));
    }
    bits.reserved(2)?;
    let length = bits.get(11, "the MAP length")?;
    let message = burst.get(..length).ok_or(ParseError::Truncated("the MAP"))?;
    checked_body(message).map(|_| message)
}

/// The DL-MAP message at the start of a burst, compressed or plain, if its checksums hold.
pub fn map_message(burst: &[u8]) -> Option<&[u8]> {
    compressed_message(burst).ok().or_else(|| {
        match mac_units(burst, Direction::Downlink).next()? {
            (bytes, Ok(MacUnit::Pdu(pdu))) if pdu.message()?.first() == Some(&PLAIN_DL_MAP) => {
                Some(bytes)
            }
            _ => None,
        }
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::map::dl_ie::Rectangle;
    use crate::map::harq_ie::{Content, Mode, Size};
    use crate::map::ul_ie::UlBody;

    /// The bursts of a GSMTAP capture in the classic pcap format.
    fn bursts(mut file: &[u8]) -> Vec<Vec<u8>> {
        let mut bursts = Vec::new();
        file = &file[24..];
        while !file.is_empty() {
            let end = 16 + u32::from_le_bytes(file[8..12].try_into().unwrap()) as usize;
            bursts.push(file[16 + 44..end].to_vec());
            file = &file[end..];
        }
        bursts
    }

    fn rebuilt(burst: &[u8]) -> Map {
        let (map, padding) = Map::parse(burst).unwrap();
        assert_eq!([map.emit(), padding.to_vec()].concat(), burst);
        map
    }

    fn slots(size: Size) -> u16 {
        let Size::Slots { slots, .. } = size else { panic!("{size:?}") };
        slots
    }

    fn area(symbol: u8, subchannel: u8, symbols: u8, subchannels: u8) -> Rectangle {
        Rectangle { symbol, subchannel, symbols, subchannels }
    }

    #[test]
    fn maps_of_live_networks_parse_and_rebuild() {
        let Some(file) = hoplab_testdata::bytes("vectors/mac/real.pcap") else { return };
        let bursts = bursts(&file);
        let maps = [1, 3, 5].map(|index| rebuilt(&bursts[index]));
        assert_eq!(maps.each_ref().map(Map::frame_bits), [11_155_801, 3722, 3723]);

        let [busy, idle, _] = maps;
        assert!(
            matches!(busy.ies[1], DlIe::Burst { area: it, repetition_code: 2, .. } if it == area(7, 0, 4, 28))
        );
        assert_eq!(busy.ies[2], DlIe::CidSwitch);
        let DlIe::Harq(harq) = &busy.ies[4] else { panic!("{:?}", busy.ies) };
        assert_eq!(harq.regions[0].area, area(11, 0, 18, 30));
        assert!(
            matches!(&harq.regions[0].content, Content::Other { mode: 3, nibbles } if nibbles.len() == 36)
        );
        let uplink = busy.uplink.unwrap();
        assert_eq!((uplink.start_time, uplink.symbols), (22_648, 18));
        assert_eq!(uplink.ies[1].body, UlBody::AckRegion(area(0, 33, 3, 2)));
        assert!(
            matches!(uplink.ies[2].body, UlBody::CdmaAllocation(it) if (it.code, it.subchannel) == (43, 6))
        );
        let ranging = UlBody::Region { uiuc: 12, area: area(2, 0, 1, 6), flags: 0b100 };
        assert_eq!(idle.uplink.unwrap().ies[1].body, ranging);
    }

    #[test]
    fn maps_that_wireshark_has_read_parse_and_rebuild() {
        let Some(file) = hoplab_testdata::bytes("vectors/mac/ours.pcap") else { return };
        let bursts = bursts(&file);
        let maps = [17, 18, 19, 20, 21].map(|index| rebuilt(&bursts[index]));
        let DlIe::Harq(harq) = &maps[0].ies[0] else { panic!("{:?}", maps[0].ies) };
        let Content::SubBursts(Mode::Chase, list) = &harq.regions[0].content else {
            panic!("{harq:?}")
        };
        let fields: Vec<_> = list
            .iter()
            .map(|it| (it.cid.0, slots(it.size), it.acid.0, it.ai_sn, it.ack_disabled))
            .collect();
        assert_eq!(fields, [(0x21, 21, 3, true, false), (0x22, 39, 12, false, true)]);
        let UlBody::Harq(harq) = &maps[3].uplink.as_ref().unwrap().ies[0].body else { panic!() };
        let (_, entry) = harq.sub_bursts[0];
        assert_eq!((entry.cid.0, slots(entry.size)), (0x4A5, 2));
        assert_eq!(map_message(&bursts[15]), Some(&bursts[15][..]), "the plain DL-MAP");
    }

    proptest! {
        #[test]
        fn any_body_under_a_good_crc_is_read_or_refused(
            mut message in prop::collection::vec(any::<u8>(), 11..80),
            ies in 0..4u8,
        ) {
            message[0] = message[0] & 0x10 | 0xC0;
            message[1] = message.len() as u8 + 4;
            message[10] = ies;
            message.extend(crc32(&message).to_be_bytes());
            match Map::parse(&message) {
                Ok((map, _)) => prop_assert_eq!(Map::parse(&map.emit()).unwrap().0, map),
                Err(error) => prop_assert!(!matches!(error, ParseError::Checksum(_))),
            }
            message[5] ^= 1;
            prop_assert_eq!(Map::parse(&message), Err(ParseError::Checksum("CRC-32")));
        }
    }
}
