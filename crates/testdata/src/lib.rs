//! Finds the outside reference data that some tests compare with.
//!
//! Recordings and other encoders' output have licences of their own, so they are kept outside
//! the repository, in the folder that `HOPLAB_REFERENCE_DATA` names. Without that variable those
//! tests say that they were skipped. With it, a missing file fails the test.

mod closed_form;
mod digest;
mod levels;

use std::io::Write;
use std::path::PathBuf;

pub use closed_form::{Retry, closed_form};
pub use digest::{assert_digest, pattern, rounded};
pub use levels::levels;
use num_complex::Complex32;
use serde_json::Value;

const VARIABLE: &str = "HOPLAB_REFERENCE_DATA";

/// The path of a reference file, or `None` after announcing that the test is skipped.
pub fn path(name: &str) -> Option<PathBuf> {
    let Some(folder) = std::env::var_os(VARIABLE) else {
        let thread = std::thread::current();
        let test = thread.name().unwrap_or("a test");
        // Written directly, because the test harness hides `eprintln!` from passing tests.
        let _ = writeln!(std::io::stderr(), "SKIPPED {test}: needs {name}; set {VARIABLE}");
        return None;
    };
    let path = PathBuf::from(folder).join(name);
    assert!(path.exists(), "{VARIABLE} is set, but {} is missing", path.display());
    Some(path)
}

/// The bytes of a reference file.
pub fn bytes(name: &str) -> Option<Vec<u8>> {
    Some(std::fs::read(path(name)?).expect("reference data is readable"))
}

/// A reference file in JSON.
pub fn json(name: &str) -> Option<Value> {
    Some(serde_json::from_slice(&bytes(name)?).expect("reference data is JSON"))
}

/// A reference file of little-endian float32 pairs.
pub fn samples(name: &str) -> Option<Vec<Complex32>> {
    let float = |bytes: &[u8]| f32::from_le_bytes(bytes.try_into().expect("four bytes"));
    let sample = |pair: &[u8]| Complex32::new(float(&pair[..4]), float(&pair[4..]));
    Some(bytes(name)?.chunks_exact(8).map(sample).collect())
}

/// The bytes of a JSON string in hexadecimal.
pub fn unhex(value: &Value) -> Vec<u8> {
    hex::decode(value.as_str().expect("a string")).expect("hexadecimal")
}
