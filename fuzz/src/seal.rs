//! Makes checksums hold, as any sender can, so that changed bytes reach the code behind them.

use hoplab_fec::{crc32, hcs};

const HEADER_BYTES: usize = 6;

fn seal_crc(message: &mut [u8]) {
    if let Some((body, crc)) = message.split_last_chunk_mut() {
        *crc = crc32(body).to_be_bytes();
    }
}

/// A MAP, and the units after it.
pub(crate) fn control(burst: &mut [u8]) {
    let Some(&head) = burst.first_chunk() else { return };
    let length = usize::from(u16::from_be_bytes(head) & 0x7FF).min(burst.len());
    let (map, rest) = burst.split_at_mut(length);
    seal_crc(map);
    units(rest);
}

pub(crate) fn units(mut burst: &mut [u8]) {
    while let Some(&[first, high, low, ..]) =
        burst.first_chunk::<HEADER_BYTES>().filter(|it| it[0] != 0xFF)
    {
        burst[5] = hcs(&burst[..5]);
        let said = if first & 0x80 == 0 {
            usize::from(u16::from_be_bytes([high, low]) & 0x7FF)
        } else {
            0
        };
        let (unit, rest) = burst.split_at_mut(said.clamp(HEADER_BYTES, burst.len()));
        if unit.len() >= HEADER_BYTES + 4 {
            seal_crc(unit);
        }
        burst = rest;
    }
}
