//! WAV files of two channels, with I on the left.

use std::os::unix::fs::FileExt;
use std::path::Path;

use super::{Content, Samples};
use crate::error::Error;
use crate::raw::{self, Layout, Part, RawFile};

const PCM: u64 = 1;
const FLOAT: u64 = 3;
/// The real code is then further on in the chunk.
const EXTENSIBLE: u64 = 0xFFFE;
const MAX_CHUNKS: usize = 1000;

pub(super) fn open(path: &Path) -> Result<Content, Error> {
    let (file, size) = raw::open_nonempty(path)?;
    let number = |at: u64, width: usize| {
        let mut bytes = [0; 8];
        let read = file.read_exact_at(&mut bytes[..width], at);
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
                let part = part(code, number(body + 2, 2)?, number(body + 14, 2)? as u32);
                let part = part.map_err(|cause| Error::read(path, "the fmt chunk", cause))?;
                format = Some((part, number(body + 4, 4)? as f64));
            }
            (b"data", Some((part, rate))) => {
                // A recorder that crashed leaves 0, and one without RF64 overflows at 4 GiB.
                let is_true = length.max(size - body) < u64::from(u32::MAX);
                let bytes = long_length.or(is_true.then_some(length)).filter(|&it| it > 0);
                let samples =
                    RawFile::open(path, Layout { offset: body, bytes, ..Layout::plain(part) })?;
                return Ok(Content::of(Samples::Raw(samples), Some(rate).filter(|&it| it > 0.0)));
            }
            _ => {}
        }
        next = body + length.next_multiple_of(2);
    }
    Err(Error::read(path, "its chunks", "there is no fmt chunk with a data chunk after it"))
}

fn part(code: u64, channels: u64, bits: u32) -> Result<Part, String> {
    if channels != 2 {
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
