//! How a file stores one number, and one sample.

use std::fmt;

/// How a raw file stores a sample: I then Q. Integers are scaled to ±1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RawFormat {
    pub(crate) part: Part,
    pub(crate) is_big_endian: bool,
}

impl RawFormat {
    /// Little-endian 32-bit floats.
    pub const CF32: Self = Self::little_endian(Part::F32);
    /// The formats that a file may have if its name is wrong, the likeliest first.
    pub const USUAL: [Self; 6] = [
        Self::CF32,
        Self::little_endian(Part::I16),
        Self::little_endian(Part::I8),
        Self::little_endian(Part::U8),
        Self::little_endian(Part::I32),
        Self::little_endian(Part::F64),
    ];
    pub(crate) const NAMES: &str = "cf32, ci16, ci8, cu8, ci32 or cf64";

    pub(crate) const fn little_endian(part: Part) -> Self {
        Self { part, is_big_endian: false }
    }

    /// The size of one sample.
    pub fn bytes(self) -> usize {
        2 * self.part.bytes()
    }

    /// The format of a SigMF datatype, such as `ci16_be`. Without an ending it is little-endian.
    pub(crate) fn of_datatype(name: &str) -> Option<Self> {
        let (kind, order) = name.split_once('_').unwrap_or((name, "le"));
        let mut letters = kind.strip_prefix('c')?.chars();
        let part = Part::named(letters.next()?, letters.as_str().parse().ok()?)?;
        ["le", "be"].contains(&order).then_some(Self { part, is_big_endian: order == "be" })
    }
}

/// As SigMF names it, but without the ending if it is little-endian.
impl fmt::Display for RawFormat {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.part {
            Part::F64 | Part::F32 => 'f',
            Part::I32 | Part::I24 | Part::I16 | Part::I8 => 'i',
            Part::U16 | Part::U8 | Part::WavU8 => 'u',
        };
        write!(
            out,
            "c{kind}{}{}",
            8 * self.part.bytes(),
            if self.is_big_endian { "_be" } else { "" }
        )
    }
}

/// Parses a name of SigMF's, UHD's, SoapySDR's or NumPy's, or a usual extension, in either letter case.
impl std::str::FromStr for RawFormat {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let lower = name.trim().to_ascii_lowercase();
        let datatype = match lower.as_str() {
            "fc64" | "double" | "complex128" => "cf64",
            "fc32" | "float" | "complex64" | "cfile" => "cf32",
            "sc32" | "cs32" => "ci32",
            "sc16" | "cs16" | "c16" | "short" => "ci16",
            "sc8" | "cs8" | "c8" => "ci8",
            "uc8" => "cu8",
            other => other,
        };
        Self::of_datatype(datatype)
            .ok_or_else(|| format!("unknown sample format {name:?}; use {}", Self::NAMES))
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

    /// Fills `values` with the numbers that lie `stride` bytes apart, as they are stored.
    pub(crate) fn decode<'a>(
        self,
        bytes: &[u8],
        stride: usize,
        is_big_endian: bool,
        values: impl Iterator<Item = &'a mut f32>,
    ) {
        let numbers = Numbers { bytes, stride, is_big_endian };
        match self {
            Self::F64 => numbers.decode(values, |it| f64::from_le_bytes(it) as f32),
            Self::F32 => numbers.decode(values, f32::from_le_bytes),
            Self::I32 => numbers.decode(values, |it| i32::from_le_bytes(it) as f32),
            Self::I24 => {
                numbers.decode(values, |[a, b, c]| (i32::from_le_bytes([0, a, b, c]) >> 8) as f32)
            }
            Self::I16 => numbers.decode(values, |it| i16::from_le_bytes(it).into()),
            Self::I8 => numbers.decode(values, |it| i8::from_le_bytes(it).into()),
            Self::U16 => numbers.decode(values, |it| u16::from_le_bytes(it).into()),
            Self::U8 | Self::WavU8 => numbers.decode(values, |[byte]| byte.into()),
        }
    }
}

struct Numbers<'a> {
    bytes: &'a [u8],
    stride: usize,
    is_big_endian: bool,
}

impl Numbers<'_> {
    fn decode<'a, const N: usize>(
        self,
        values: impl Iterator<Item = &'a mut f32>,
        from_le_bytes: impl Fn([u8; N]) -> f32,
    ) {
        let stored = self.bytes.chunks(self.stride).map_while(<[u8]>::first_chunk::<N>);
        for (value, mut bytes) in values.zip(stored.copied()) {
            if self.is_big_endian {
                bytes.reverse();
            }
            *value = from_le_bytes(bytes);
        }
    }
}
