//! NumPy's `.npy` files: a complex vector, or a real array with two columns or two rows.

use std::path::Path;

use super::{Content, Samples};
use crate::error::Error;
use crate::raw::{Layout, Part, RawFile};

pub(super) const SIGNATURE: &[u8] = b"\x93NUMPY";

/// `head` is the start of the file.
pub(super) fn open(path: &Path, head: &[u8]) -> Result<Content, Error> {
    let failure = |cause: &str| Error::read(path, "the NumPy header", cause);
    let (header, offset) = header(head).ok_or_else(|| failure("it is cut off or damaged"))?;
    let layout = layout(header, offset).ok_or_else(|| {
        let found =
            header.trim().escape_debug().take(200).filter(|&it| it != '\\').collect::<String>();
        failure(&format!("IQ is a complex vector, or real with the shape (N, 2), not {found}"))
    })?;
    Ok(Content::of(Samples::Raw(RawFile::open(path, layout)?), None))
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

fn layout(header: &str, offset: u64) -> Option<Layout> {
    let after = |key| Some(header.split_once(key)?.1.split_once(':')?.1.trim_start());
    let mut letters = after("descr")?.split(['\'', '"']).nth(1)?.chars();
    let (order, kind) = (letters.next()?, letters.next()?);
    let size: u8 = letters.as_str().parse().ok()?;
    let shape = after("shape")?.strip_prefix('(')?.split_once(')')?.0.split(',').map(str::trim);
    let shape = shape.filter(|it| !it.is_empty()).map(|it| it.trim_end_matches('L').parse().ok());
    let shape: Vec<u64> = shape.filter(|&it| it != Some(1)).collect::<Option<_>>()?;
    let is_by_columns = after("fortran_order")?.starts_with("True");
    let (part, len, is_planar) = match (kind, &shape[..]) {
        ('c', &[len]) => (Part::named('f', 4 * u32::from(size))?, len, false),
        (_, &[len, 2]) => (Part::named(kind, 8 * u32::from(size))?, len, is_by_columns),
        (_, &[2, len]) => (Part::named(kind, 8 * u32::from(size))?, len, !is_by_columns),
        _ => return None,
    };
    let bytes = Some(len.checked_mul(2 * part.bytes() as u64)?);
    Some(Layout { part, is_big_endian: order == '>', is_planar, offset, bytes })
}
