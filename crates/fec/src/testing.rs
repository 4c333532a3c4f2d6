//! Helpers that several modules' unit tests share.

pub(crate) use hoplab_testdata::levels;
use serde_json::Value;

/// The unpacked bits of a JSON string in hexadecimal.
pub(crate) fn hex_bits(value: &Value) -> Vec<u8> {
    crate::bits::unpack(&hoplab_testdata::unhex(value)).collect()
}
