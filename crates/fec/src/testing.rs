//! Helpers that several modules' unit tests share.

use fearless_simd::Level;
use serde_json::Value;

/// Every instruction set that this processor can run.
pub(crate) fn levels() -> Vec<Level> {
    let best = Level::new();
    let levels = [
        Some(Level::baseline()),
        #[cfg(target_arch = "x86_64")]
        best.as_sse4_2().map(Level::Sse4_2),
        #[cfg(target_arch = "x86_64")]
        best.as_avx2().map(Level::Avx2),
        Some(best),
    ];
    levels.into_iter().flatten().collect()
}

/// The unpacked bits of a JSON string in hexadecimal.
pub(crate) fn hex_bits(value: &Value) -> Vec<u8> {
    crate::bits::unpack(&hoplab_testdata::unhex(value)).collect()
}
