//! Conversion between bytes and bits, top bit first. An unpacked bit is a `u8` of 0 or 1.

pub(crate) fn unpack(bytes: &[u8]) -> impl Iterator<Item = u8> {
    bytes.iter().flat_map(|byte| (0..8).rev().map(move |place| byte >> place & 1))
}

/// The number that up to eight bits spell.
#[cfg(test)]
pub(crate) fn pack(bits: &[u8]) -> u8 {
    bits.iter().fold(0, |value, bit| value << 1 | bit)
}
