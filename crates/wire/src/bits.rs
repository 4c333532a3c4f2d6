//! Fields of any width, most significant bit first.

/// Why received bytes were refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    /// The bytes end inside the named field.
    #[error("the message ends inside {0}")]
    Truncated(&'static str),
    /// The named checksum does not match.
    #[error("the {0} does not match")]
    Checksum(&'static str),
    /// The named field has a value that is impossible, or of a feature that hoplab lacks.
    #[error("{0} has an unusable value")]
    Value(&'static str),
}

pub(crate) type Parsed<T> = Result<T, ParseError>;

#[derive(Clone)]
pub(crate) struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
    end: usize,
}

impl<'a> BitReader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0, end: bytes.len() * 8 }
    }

    pub(crate) fn remaining(&self) -> usize {
        self.end - self.position
    }

    /// Splits off the next `bits` bits.
    pub(crate) fn take(&mut self, bits: usize, field: &'static str) -> Parsed<Self> {
        if bits > self.remaining() {
            return Err(ParseError::Truncated(field));
        }
        let part = Self { end: self.position + bits, ..*self };
        self.position += bits;
        Ok(part)
    }

    /// Reads a field of up to 32 bits into a type that is wide enough.
    pub(crate) fn get<T: TryFrom<u64>>(&mut self, width: usize, field: &'static str) -> Parsed<T> {
        let Self { position, .. } = self.take(width, field)?;
        // The eight bytes from the field's first on, with zeros past the end.
        let rest = &self.bytes[position / 8..];
        let window = rest
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0)));
        let value = u64::from_be_bytes(window) << (position % 8) >> 32 >> (32 - width);
        T::try_from(value).map_err(|_| ParseError::Value(field))
    }

    pub(crate) fn flag(&mut self, field: &'static str) -> Parsed<bool> {
        Ok(self.get::<u8>(1, field)? == 1)
    }

    pub(crate) fn reserved(&mut self, width: usize) -> Parsed<()> {
        self.take(width, "reserved bits").map(drop)
    }

    /// All that is left, in pieces of `width` bits.
    pub(crate) fn rest(mut self, width: usize) -> Vec<u8> {
        std::iter::from_fn(|| self.get(width, "the body").ok()).collect()
    }

    pub(crate) fn align(&mut self) {
        self.position = self.position.next_multiple_of(8).min(self.end);
    }
}

#[derive(Default)]
pub(crate) struct BitWriter {
    /// It ends in zeros, so that a field can be set by one write of eight bytes.
    bytes: Vec<u8>,
    len: usize,
}

impl BitWriter {
    /// The zeros that are added at once. They hold most MAPs whole.
    const GROWTH_BYTES: usize = 120;

    /// Writes a field of up to 56 bits.
    #[inline]
    pub(crate) fn put(&mut self, value: impl Into<u64>, width: usize) -> &mut Self {
        self.len += width;
        if self.bytes.len() < self.len / 8 + 8 {
            self.bytes.resize(self.len / 8 + 8 + Self::GROWTH_BYTES, 0);
        }
        self.set(self.len - width, value.into(), width);
        self
    }

    pub(crate) fn reserved(&mut self, width: usize) -> &mut Self {
        self.put(0u8, width)
    }

    pub(crate) fn put_all(&mut self, pieces: &[u8], width: usize) {
        for &piece in pieces {
            self.put(piece, width);
        }
    }

    /// Writes a length field of `width` bits, then a body padded to whole units of `unit` bits.
    pub(crate) fn with_length(&mut self, width: usize, unit: usize, body: impl FnOnce(&mut Self)) {
        let field = self.len;
        let start = self.reserved(width).len;
        body(self);
        let units = (self.len - start).div_ceil(unit);
        self.reserved(start + units * unit - self.len);
        self.set(field, units as u64, width);
    }

    pub(crate) fn align(&mut self) {
        self.len = self.len.next_multiple_of(8);
    }

    pub(crate) fn into_bytes(mut self) -> Vec<u8> {
        self.bytes.truncate(self.len.div_ceil(8));
        self.bytes
    }

    #[inline]
    fn set(&mut self, position: usize, value: u64, width: usize) {
        // Schedulers bound every count that they emit, so a misfit is a bug of ours.
        assert!(value >> width == 0, "{value} does not fit {width} bits");
        let window = self.bytes[position / 8..].first_chunk_mut().expect("`put` left room");
        let field = value << (56 - width) << (8 - position % 8);
        *window = (u64::from_be_bytes(*window) | field).to_be_bytes();
    }
}
