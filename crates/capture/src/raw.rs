//! Runs of I and Q values in a file, with or without a header before them.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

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
    /// Every format.
    pub const ALL: [Self; 4] = [Self::Cf32, Self::Ci16, Self::Ci8, Self::Cu8];

    /// As options spell it.
    pub fn name(self) -> &'static str {
        ["cf32", "ci16", "ci8", "cu8"][self as usize]
    }

    pub(crate) fn part(self) -> Part {
        [Part::F32, Part::I16, Part::I8, Part::U8][self as usize]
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

/// The type of an I or a Q.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    F64,
    F32,
    I32,
    I24,
    I16,
    I8,
    U16,
    /// With zero at 127.5.
    U8,
    /// With zero at 128.
    WavU8,
}

impl Part {
    /// A type as SigMF and NumPy name it: `f`, `i` or `u`, and a size.
    pub(crate) fn named(kind: char, bits: u32) -> Option<Self> {
        Some(match (kind, bits) {
            ('f', 64) => Self::F64,
            ('f', 32) => Self::F32,
            ('i', 32) => Self::I32,
            ('i', 24) => Self::I24,
            ('i', 16) => Self::I16,
            ('i', 8) => Self::I8,
            ('u', 16) => Self::U16,
            ('u', 8) => Self::U8,
            _ => return None,
        })
    }

    pub(crate) fn bytes(self) -> usize {
        match self {
            Self::F64 => 8,
            Self::F32 | Self::I32 => 4,
            Self::I24 => 3,
            Self::I16 | Self::U16 => 2,
            Self::I8 | Self::U8 | Self::WavU8 => 1,
        }
    }

    /// The stored value of zero, and how far full scale is from that.
    pub(crate) fn zero_and_scale(self) -> [f32; 2] {
        let half = 2f32.powi(8 * self.bytes() as i32 - 1);
        match self {
            Self::F64 | Self::F32 => [0.0, 1.0],
            Self::I32 | Self::I24 | Self::I16 | Self::I8 => [0.0, half],
            Self::U16 | Self::U8 => [half - 0.5, half],
            Self::WavU8 => [half, half],
        }
    }

    fn decode<'a>(self, bytes: &[u8], parts: impl Iterator<Item = &'a mut f32>) {
        match self {
            Self::F64 => self.decode_by(bytes, parts, |it| f64::from_le_bytes(it) as f32),
            Self::F32 => self.decode_by(bytes, parts, f32::from_le_bytes),
            Self::I32 => self.decode_by(bytes, parts, |it| i32::from_le_bytes(it) as f32),
            Self::I24 => self.decode_by(bytes, parts, |[a, b, c]| {
                (i32::from_le_bytes([0, a, b, c]) >> 8) as f32
            }),
            Self::I16 => self.decode_by(bytes, parts, |it| i16::from_le_bytes(it).into()),
            Self::I8 => self.decode_by(bytes, parts, |it| i8::from_le_bytes(it).into()),
            Self::U16 => self.decode_by(bytes, parts, |it| u16::from_le_bytes(it).into()),
            Self::U8 | Self::WavU8 => self.decode_by(bytes, parts, |[byte]| byte.into()),
        }
    }

    fn decode_by<'a, const N: usize>(
        self,
        bytes: &[u8],
        parts: impl Iterator<Item = &'a mut f32>,
        value: impl Fn([u8; N]) -> f32,
    ) {
        let [zero, scale] = self.zero_and_scale();
        for (part, &bytes) in parts.zip(bytes.as_chunks().0) {
            *part = (value(bytes) - zero) / scale;
        }
    }
}

/// Where a file's samples lie, and how.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    pub(crate) part: Part,
    pub(crate) is_big_endian: bool,
    /// Whether all the I come before all the Q, which takes a length.
    pub(crate) is_planar: bool,
    pub(crate) offset: u64,
    /// What a header promises. Without it, they run to the end of the file.
    pub(crate) bytes: Option<u64>,
}

impl Layout {
    pub(crate) fn plain(part: Part) -> Self {
        Self { part, is_big_endian: false, is_planar: false, offset: 0, bytes: None }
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

#[derive(Clone)]
pub(crate) struct RawFile {
    file: Arc<File>,
    layout: Layout,
    pub(crate) len: u64,
    bytes: Vec<u8>,
}

impl RawFile {
    pub(crate) fn open(path: &Path, layout: Layout) -> Result<Self, Error> {
        let (file, size) = open_nonempty(path)?;
        let (present, part) = (size.saturating_sub(layout.offset), layout.part.bytes() as u64);
        let promised = layout.bytes.unwrap_or(present);
        let held = promised.min(present);
        let len = if layout.is_planar {
            held.saturating_sub(promised / 2) / part
        } else {
            held / (2 * part)
        };
        if len == 0 {
            return Err(Error::refused(path, "is shorter than one sample"));
        }
        if held < promised {
            let whole = promised / (2 * part);
            tracing::warn!(
                "{}: is cut off, and holds {len} of its {whole} samples",
                path.display()
            );
        } else if held % (2 * part) != 0 {
            tracing::warn!("{}: ends inside a sample, which is left out", path.display());
        }
        Ok(Self { file: file.into(), layout, len, bytes: Vec::new() })
    }

    /// The same bytes in another format.
    pub(crate) fn read_as(&self, part: Part) -> Self {
        let len = self.len * self.layout.part.bytes() as u64 / part.bytes() as u64;
        Self { layout: Layout { part, ..self.layout }, len, ..self.clone() }
    }

    pub(crate) fn read(&mut self, start: u64, samples: &mut [Complex32]) -> std::io::Result<()> {
        let (part, count) = (self.layout.part, samples.len());
        let size = part.bytes() as u64;
        if let Some(bytes) = self.layout.bytes.filter(|_| self.layout.is_planar) {
            part.decode(self.fetch(start * size, count)?, samples.iter_mut().map(|it| &mut it.re));
            let second = self.fetch(bytes / 2 + start * size, count)?;
            part.decode(second, samples.iter_mut().map(|it| &mut it.im));
        } else {
            let parts = bytemuck::cast_slice_mut(samples).iter_mut();
            part.decode(self.fetch(2 * start * size, 2 * count)?, parts);
        }
        Ok(())
    }

    /// So many parts from a byte on, in little-endian order.
    fn fetch(&mut self, at: u64, parts: usize) -> std::io::Result<&[u8]> {
        let size = self.layout.part.bytes();
        self.bytes.resize(parts * size, 0);
        self.file.read_exact_at(&mut self.bytes, self.layout.offset + at)?;
        if self.layout.is_big_endian {
            self.bytes.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        }
        Ok(&self.bytes)
    }
}
