//! WAV files with two channels for each of IQ, I first.

use super::{Content, Samples};
use crate::error::Error;
use crate::input::Input;
use crate::raw::{Channel, RawFile, Span};
use crate::raw_format::{Part, RawFormat};

const PCM: u64 = 1;
const FLOAT: u64 = 3;
/// The real code is then further on in the chunk.
const EXTENSIBLE: u64 = 0xFFFE;
const MAX_CHUNKS: usize = 1000;

pub(super) fn open(input: Input, channel: Option<u64>) -> Result<Content, Error> {
    let path = &input.path;
    let number = |at: u64, width: usize| {
        let mut bytes = [0; 8];
        let read = input.read_at(at, &mut bytes[..width]);
        read.map(|()| u64::from_le_bytes(bytes)).map_err(|_| {
            Error::read(path, &format!("byte {at}"), "the WAV file ends before its samples")
        })
    };
    let (mut next, mut format, mut long_length) = (12, None, None);
    for _ in 0..MAX_CHUNKS {
        let (tag, length, body) = (number(next, 4)? as u32, number(next + 4, 4)?, next + 8);
        match (&tag.to_le_bytes(), format) {
            (b"ds64", _) => long_length = Some(number(body + 8, 8)?),
            (b"fmt ", _) => {
                let code = match number(body, 2)? {
                    EXTENSIBLE => number(body + 24, 2)?,
                    code => code,
                };
                let channels = number(body + 2, 2)?;
                let part = part(code, channels, number(body + 14, 2)? as u32);
                let part = part.map_err(|cause| Error::read(path, "the fmt chunk", cause))?;
                format = Some((
                    part,
                    Channel::pick(path, channels / 2, channel)?,
                    number(body + 4, 4)? as f64,
                ));
            }
            (b"data", Some((part, channel, rate))) => {
                let span = samples_span(&input, body, long_length.unwrap_or(length));
                let samples =
                    RawFile::interleaved(input, RawFormat::little_endian(part), channel, &[span])?;
                return Ok(Content::of(Samples::Raw(samples), Some(rate).filter(|&it| it > 0.0)));
            }
            _ => {}
        }
        next = body + length.next_multiple_of(2);
    }
    Err(Error::read(path, "its chunks", "there is no fmt chunk with a data chunk after it"))
}

/// Recorders write the length last, or now and then, so one that was killed leaves too little. One
/// without RF64 overflows at 4 GiB, and one that writes to a pipe gives the most that it can.
fn samples_span(input: &Input, offset: u64, length: u64) -> Span {
    let (end, rest) = (offset.saturating_add(length), Span { offset, bytes: None });
    if length == u64::from(u32::MAX) {
        return rest;
    }
    if [end, end.saturating_add(length % 2)].iter().any(|&end| has_only_chunks_from(input, end)) {
        return Span { offset, bytes: Some(length) };
    }
    if length > 0 {
        let (path, held) = (input.path.display(), input.len - offset);
        tracing::warn!(
            "{path}: its header says {length} bytes of samples, but {held} follow, and all are read"
        );
    }
    rest
}

/// Whether the rest of the file is other chunks, which samples hardly ever look like.
fn has_only_chunks_from(input: &Input, mut at: u64) -> bool {
    for _ in 0..MAX_CHUNKS {
        let Some([tag @ .., a, b, c, d]) = input.bytes::<8>(at) else { return true };
        let end = at + 8 + u64::from(u32::from_le_bytes([a, b, c, d]));
        // Taggers append ID3 without a chunk around it, and a last chunk may be cut.
        if tag.starts_with(b"ID3") || tag == *b"LIST" {
            return true;
        }
        if end > input.len || !tag.iter().all(|it| it.is_ascii_alphanumeric() || b" _".contains(it))
        {
            return false;
        }
        at = end + (end - at) % 2;
    }
    false
}

fn part(code: u64, channels: u64, bits: u32) -> Result<Part, String> {
    if channels % 2 == 1 {
        return Err(format!("IQ takes 2 channels, and it has {channels}"));
    }
    let part = match (code, bits) {
        (PCM, 8) => Some(Part::WavU8),
        (PCM, _) => Part::named('i', bits),
        (FLOAT, _) => Part::named('f', bits),
        _ => None,
    };
    part.ok_or(format!("format {code} with {bits} bits is neither plain integers nor floats"))
}
