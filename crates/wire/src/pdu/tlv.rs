//! Type, length and value (11.1). Every value of ours is under 128 bytes.

use crate::bits::{ParseError, Parsed};

/// A management message while it is written.
pub(crate) struct TlvWriter(pub(crate) Vec<u8>);

impl TlvWriter {
    pub(crate) fn bytes(mut self, kind: u8, value: &[u8]) -> Self {
        self.0.extend([kind, value.len() as u8]);
        self.0.extend(value);
        self
    }

    /// The low `width` bytes of a number.
    pub(crate) fn number(self, kind: u8, width: usize, value: impl Into<i64>) -> Self {
        self.bytes(kind, &value.into().to_be_bytes()[8 - width..])
    }

    pub(crate) fn optional_wide(self, kind: u8, value: Option<u16>) -> Self {
        if let Some(value) = value { self.number(kind, 2, value) } else { self }
    }

    pub(crate) fn optional(self, kind: u8, byte: Option<u8>) -> Self {
        if let Some(byte) = byte { self.bytes(kind, &[byte]) } else { self }
    }
}

/// The TLVs at the end of a message. Those that nobody asks for are ignored.
pub(crate) struct Tlvs<'a>(Vec<(u8, &'a [u8])>);

impl<'a> Tlvs<'a> {
    pub(crate) fn parse(mut bytes: &'a [u8]) -> Parsed<Self> {
        let mut list = Vec::new();
        while let Some((&[kind, first], rest)) = bytes.split_first_chunk() {
            bytes = rest;
            let mut take = |count| bytes.split_off(..count).ok_or(ParseError::Truncated("a TLV"));
            let length = if first < 0x80 {
                first.into()
            } else {
                unsigned(take(usize::from(first & 0x7F))?) as usize
            };
            list.push((kind, take(length)?));
        }
        if bytes.is_empty() { Ok(Self(list)) } else { Err(ParseError::Truncated("a TLV")) }
    }

    pub(crate) fn all(&self, kind: u8) -> impl Iterator<Item = &'a [u8]> {
        self.0.iter().filter(move |(other, _)| *other == kind).map(|&(_, value)| value)
    }

    pub(crate) fn bytes(&self, kind: u8) -> Option<&'a [u8]> {
        self.all(kind).next()
    }

    pub(crate) fn optional(&self, kind: u8) -> Option<u8> {
        self.bytes(kind)?.first().copied()
    }

    pub(crate) fn array<const N: usize>(&self, kind: u8, field: &'static str) -> Parsed<[u8; N]> {
        self.bytes(kind).and_then(|value| value.try_into().ok()).ok_or(ParseError::Value(field))
    }

    pub(crate) fn number<T: TryFrom<u64>>(&self, kind: u8, field: &'static str) -> Parsed<T> {
        let value = self.bytes(kind).filter(|value| value.len() <= 8);
        value.and_then(|value| unsigned(value).try_into().ok()).ok_or(ParseError::Value(field))
    }
}

fn unsigned(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}
