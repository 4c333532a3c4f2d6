//! The MAC's three checksums. None is reflected, and each is sent high byte first.

use crc::{CRC_8_SMBUS, CRC_16_GENIBUS, CRC_32_BZIP2, Crc, Table};

static HCS: Crc<u8> = Crc::<u8>::new(&CRC_8_SMBUS);
static CRC16: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_GENIBUS);
static CRC32: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_BZIP2);

/// The header check sequence, over the first five bytes of a MAC header (6.3.2.1.1).
pub fn hcs(bytes: &[u8]) -> u8 {
    HCS.checksum(bytes)
}

/// The CRC that ends a HARQ packet, over its data and padding.
pub fn crc16(bytes: &[u8]) -> u16 {
    CRC16.checksum(bytes)
}

/// The CRC that ends a MAC PDU or a compressed map (6.3.3.5). Unlike Ethernet's, it takes each
/// byte top bit first.
pub fn crc32(bytes: &[u8]) -> u32 {
    CRC32.checksum(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn catalogue_check_values() {
        assert_eq!(hcs(b"123456789"), 0xF4);
        assert_eq!(crc16(b"123456789"), 0xD64E);
        assert_eq!(crc32(b"123456789"), 0xFC89_1918);
    }

    #[test]
    fn mac_examples() {
        assert_eq!(hcs(&[0x80, 0xAA, 0xAA, 0x0F, 0x0F]), 0xD5);
        assert_eq!(crc16(b"123456789\xFF"), 0xE544);
        let pdu = hex::decode("40401A06C45ABCF65721E75536C827A8D71B432CA548").unwrap();
        assert_eq!(crc32(&pdu), 0x1BD1_BA21);
    }
}
