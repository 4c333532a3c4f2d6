//! NumPy's `.npy` files.

use super::shape::{Shape, WHAT_IQ_IS};
use super::{Content, Samples};
use crate::error::Error;
use crate::input::Input;
use crate::raw::{Channel, RawFile};
use crate::raw_format::{Part, RawFormat};

pub(super) const SIGNATURE: &[u8] = b"\x93NUMPY";

/// `head` is the start of the file.
pub(super) fn open(input: Input, head: &[u8], channel: Option<u64>) -> Result<Content, Error> {
    let failure = |cause: &str| Error::read(&input.path, "the NumPy header", cause);
    let (header, offset) = header(head).ok_or_else(|| failure("it is cut off or damaged"))?;
    let (format, shape, is_by_columns) = array(header).ok_or_else(|| {
        let found =
            header.trim().escape_debug().take(200).filter(|&it| it != '\\').collect::<String>();
        failure(&format!("IQ is {WHAT_IQ_IS}, not {found}"))
    })?;
    let channel = Channel::pick(&input.path, shape.channel_count(), channel)?;
    let (part_bytes, is_complex) = (format.part.bytes() as u64, shape.parts.is_none());
    let size = if is_complex { 2 * part_bytes } else { part_bytes };
    let mut lanes = shape.lanes(format.part, [offset, size], is_by_columns, channel);
    lanes[1].offset += if is_complex { part_bytes } else { 0 };
    let extra = (input.len - offset).saturating_sub(size * shape.sizes.iter().product::<u64>());
    if extra > 0 {
        let path = input.path.display();
        tracing::warn!(
            "{path}: {extra} bytes follow the array that its header describes, and are left out"
        );
    }
    let samples = RawFile::new(input, format.is_big_endian, &[(lanes, shape.len())])?;
    Ok(Content::of(Samples::Raw(samples), None))
}

/// The text of a Python dictionary, and where it ends.
fn header(head: &[u8]) -> Option<(&str, u64)> {
    let (start, length) = match *head.get(SIGNATURE.len()..)? {
        [1, _, a, b, ..] => (10, u16::from_le_bytes([a, b]).into()),
        [_, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return None,
    };
    let text = str::from_utf8(head[start..].get(..length)?).ok()?;
    Some((text, (start + length) as u64))
}

/// The array's numbers and shape, and whether it is in Fortran's order.
fn array(header: &str) -> Option<(RawFormat, Shape, bool)> {
    let after = |key| Some(header.split_once(key)?.1.split_once(':')?.1.trim_start());
    let mut letters = after("descr")?.split(['\'', '"']).nth(1)?.chars();
    let (order, kind) = (letters.next()?, letters.next()?);
    let size: u8 = letters.as_str().parse().ok()?;
    let shape = after("shape")?.strip_prefix('(')?.split_once(')')?.0.split(',').map(str::trim);
    let shape = shape.filter(|it| !it.is_empty()).map(|it| it.trim_end_matches('L').parse().ok());
    let shape = Shape::new(shape.collect::<Option<_>>()?, kind == 'c')?;
    let (kind, bits) =
        if kind == 'c' { ('f', 4 * u32::from(size)) } else { (kind, 8 * u32::from(size)) };
    let format = RawFormat { part: Part::named(kind, bits)?, is_big_endian: order == '>' };
    Some((format, shape, after("fortran_order")?.starts_with("True")))
}
