//! Digests of our own output, for the tests that run without the outside data.
//!
//! Each stands beside a test that holds the same code against that data. A digest may be changed only
//! while that test passes.

use crc::{CRC_64_XZ, Crc};
use num_complex::Complex32;

const CRC: Crc<u64> = Crc::<u64>::new(&CRC_64_XZ);

/// Bytes that look random, and that no crate's version can change.
pub fn pattern(length: usize) -> Vec<u8> {
    (0..length as u64).map(|index| CRC.checksum(&index.to_le_bytes()) as u8).collect()
}

/// Points of a constellation, rounded so that the last bits of a float do not count.
pub fn rounded<'a>(points: impl IntoIterator<Item = &'a Complex32>) -> Vec<u8> {
    let parts = points.into_iter().flat_map(|point| [point.re, point.im]);
    parts.map(|part| (16.0 * part).round() as i8 as u8).collect()
}

/// Fails unless some output has this digest.
#[track_caller]
pub fn assert_digest(output: impl IntoIterator<Item = u8>, expected: &str) {
    let output: Vec<_> = output.into_iter().collect();
    assert_eq!(format!("{:016x}", CRC.checksum(&output)), expected, "{} bytes", output.len());
}
