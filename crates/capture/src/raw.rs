//! Files of interleaved I and Q with no header.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use num_complex::Complex32;

use crate::error::{Context, Error};

/// How a raw file stores a sample: I then Q, little-endian. Integers are scaled to ±1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RawFormat {
    /// 32-bit floats.
    Cf32,
    /// Signed 16-bit integers.
    Ci16,
    /// Signed bytes.
    Ci8,
    /// Unsigned bytes with zero at 127.5.
    Cu8,
}

impl RawFormat {
    fn sample_bytes(self) -> usize {
        match self {
            Self::Cf32 => 8,
            Self::Ci16 => 4,
            Self::Ci8 | Self::Cu8 => 2,
        }
    }

    fn decode(self, bytes: &[u8], samples: &mut [Complex32]) {
        let parts = bytemuck::cast_slice_mut(samples);
        match self {
            Self::Cf32 => decode_parts(bytes, parts, f32::from_le_bytes),
            Self::Ci16 => decode_parts(bytes, parts, |b| f32::from(i16::from_le_bytes(b)) / 32768.),
            Self::Ci8 => decode_parts(bytes, parts, |b| f32::from(i8::from_le_bytes(b)) / 128.),
            Self::Cu8 => decode_parts(bytes, parts, |[b]| (f32::from(b) - 127.5) / 128.),
        }
    }
}

fn decode_parts<const N: usize>(bytes: &[u8], parts: &mut [f32], decode: impl Fn([u8; N]) -> f32) {
    for (part, &bytes) in parts.iter_mut().zip(bytes.as_chunks().0) {
        *part = decode(bytes);
    }
}

/// Parses a format's name or any of its usual extensions, in either letter case.
impl std::str::FromStr for RawFormat {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name.to_ascii_lowercase().as_str() {
            "cf32" | "fc32" | "cfile" => Ok(Self::Cf32),
            "ci16" | "cs16" | "sc16" | "c16" => Ok(Self::Ci16),
            "ci8" | "cs8" | "sc8" | "c8" => Ok(Self::Ci8),
            "cu8" | "uc8" => Ok(Self::Cu8),
            _ => Err(format!("unknown sample format {name:?}; use cf32, ci16, ci8 or cu8")),
        }
    }
}

/// Opens an input file and gives its length.
pub(crate) fn open_nonempty(path: &Path) -> Result<(File, u64), Error> {
    // Checked before opening, which would block on a pipe.
    let metadata = path.metadata().reading(path, "the file")?;
    if !metadata.is_file() {
        return Err(Error::refused(path, "is not a regular file"));
    }
    if metadata.len() == 0 {
        return Err(Error::refused(path, "is empty"));
    }
    Ok((File::open(path).reading(path, "the file")?, metadata.len()))
}

pub(crate) struct RawFile {
    file: File,
    format: RawFormat,
    len: u64,
    bytes: Vec<u8>,
}

impl RawFile {
    pub(crate) fn new(path: &Path, format: RawFormat) -> Result<Self, Error> {
        let (file, bytes) = open_nonempty(path)?;
        let size = format.sample_bytes() as u64;
        if bytes < size {
            return Err(Error::refused(path, "is shorter than one sample"));
        }
        if bytes % size != 0 {
            tracing::warn!("{}: ends inside a sample, which is left out", path.display());
        }
        Ok(Self { file, format, len: bytes / size, bytes: Vec::new() })
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn read(&mut self, start: u64, samples: &mut [Complex32]) -> std::io::Result<()> {
        let size = self.format.sample_bytes();
        self.bytes.resize(samples.len() * size, 0);
        self.file.seek(SeekFrom::Start(start * size as u64))?;
        self.file.read_exact(&mut self.bytes)?;
        self.format.decode(&self.bytes, samples);
        Ok(())
    }
}
