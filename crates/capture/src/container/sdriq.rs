//! SDRangel's `.sdriq`: a header of 32 bytes, and then integers of 16 bits, or of 24 in 32.

use super::{Content, Samples};
use crate::error::Error;
use crate::input::Input;
use crate::raw::{Channel, RawFile, Span};
use crate::raw_format::{Part, RawFormat};

const HEADER_BYTES: u64 = 32;

pub(super) fn open(input: Input) -> Result<Content, Error> {
    let word = |at| input.bytes(at).map(u32::from_le_bytes);
    let (part, bits) = match word(20) {
        Some(16) => (Part::I16, 16),
        Some(24) => (Part::I32, 24),
        _ => {
            let cause =
                "its sample size is neither 16 nor 24; SDRangel's rescuesdriq mends a header";
            return Err(Error::read(&input.path, "the SDRangel header", cause));
        }
    };
    let sample_rate = word(0).filter(|&rate| rate > 0).map(f64::from);
    let frequency_hz = input.bytes(4).map(|it| u64::from_le_bytes(it) as f64);
    let span = Span { offset: HEADER_BYTES, bytes: None };
    let mut samples =
        RawFile::interleaved(input, RawFormat::little_endian(part), Channel::ONLY, &[span])?;
    samples.zero_and_scale = [0.0, 2f32.powi(bits - 1)];
    Ok(Content { frequency_hz, ..Content::of(Samples::Raw(samples), sample_rate) })
}
