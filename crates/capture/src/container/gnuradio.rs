//! What GNU Radio's File Meta Sink writes: segments of samples, each with a header before it or in a
//! file `NAME.hdr` beside them.
//!
//! A header is a serialised dictionary of fixed size, and then one of extra keys. A dictionary is a
//! list of pairs, and each key is a symbol that its value follows at once.

use std::path::Path;

use super::{Content, Samples};
use crate::error::Error;
use crate::input::Input;
use crate::raw::{Channel, RawFile, Span};
use crate::raw_format::{Part, RawFormat};

const FIXED_BYTES: usize = 149;
/// The extra keys are searched this far.
const READ_BYTES: u64 = 4096;

/// The tags of serialised values.
const TRUE: u8 = 0;
const SYMBOL: u8 = 2;
const INT32: u8 = 3;
const DOUBLE: u8 = 4;
const PAIR: u8 = 7;
const UINT64: u8 = 11;
const INT64: u8 = 13;

/// The start of a header, which may run on into the samples.
struct Header(Vec<u8>);

/// What a header says of the items after it.
#[derive(Clone, Copy, PartialEq)]
struct Items {
    part: Part,
    channels: u64,
}

impl Header {
    fn at(input: &Input, offset: u64) -> Option<Self> {
        let mut bytes = vec![0; input.len.checked_sub(offset)?.min(READ_BYTES) as usize];
        input.read_at(offset, &mut bytes).ok()?;
        is_header(&bytes).then_some(Self(bytes))
    }

    fn value(&self, key: &str) -> Option<&[u8]> {
        value(&self.0, key)
    }

    fn count(&self, key: &str) -> Option<u64> {
        match self.value(key)?.split_first()? {
            (&INT32, rest) => Some(u32::from_be_bytes(*rest.first_chunk()?).into()),
            (&UINT64 | &INT64, rest) => Some(u64::from_be_bytes(*rest.first_chunk()?)),
            _ => None,
        }
    }

    fn real(&self, key: &str) -> Option<f64> {
        let own = &self.0[..self.0.len().min(self.count("strt")? as usize)];
        Some(f64::from_be_bytes(*value(own, key)?.strip_prefix(&[DOUBLE])?.first_chunk()?))
    }

    fn items(&self) -> Option<Items> {
        let part = match self.count("type")? {
            0 => Part::I8,
            1 => Part::I16,
            2 | 3 => Part::I32,
            5 => Part::F32,
            6 => Part::F64,
            _ => return None,
        };
        let (size, sample) = (self.count("size")?, 2 * part.bytes() as u64);
        // Complex integers often come as a stream of single values, I and Q in turn.
        let is_whole = size % sample == 0 || 2 * size == sample;
        (is_whole && self.value("cplx")?.first() == Some(&TRUE))
            .then_some(Items { part, channels: size.div_ceil(sample) })
    }
}

fn value<'a>(bytes: &'a [u8], key: &str) -> Option<&'a [u8]> {
    let symbol = [&[PAIR, SYMBOL, 0, key.len() as u8], key.as_bytes()].concat();
    let at = bytes.windows(symbol.len()).position(|it| it == symbol)?;
    Some(&bytes[at + symbol.len()..])
}

pub(super) fn is_header(head: &[u8]) -> bool {
    let has_keys =
        |fixed| ["version", "strt", "bytes"].iter().all(|key| value(fixed, key).is_some());
    head.get(..FIXED_BYTES).is_some_and(has_keys)
}

/// The file of headers that lies beside a file of samples, if there is one.
pub(super) fn detached_headers(path: &Path) -> Option<Input> {
    Input::open(&path.with_added_extension("hdr"))
        .ok()
        .filter(|input| Header::at(input, 0).is_some())
}

pub(super) fn open(
    input: Input,
    detached: Option<Input>,
    channel: Option<u64>,
) -> Result<Content, Error> {
    let headers = detached.as_ref().unwrap_or(&input);
    let (mut spans, mut first, mut has_warned) =
        (Vec::<Span>::new(), None::<(Items, Header)>, false);
    let (mut header_at, mut samples_at) = (0, 0u64);
    while let Some(header) = Header::at(headers, header_at) {
        let failure = |cause| {
            Error::read(&headers.path, &format!("the GNU Radio header at byte {header_at}"), cause)
        };
        let lengths =
            header.count("strt").filter(|&it| it >= FIXED_BYTES as u64).zip(header.count("bytes"));
        let (header_bytes, bytes) = lengths.ok_or_else(|| failure("it is damaged"))?;
        let items = header.items().ok_or_else(|| failure("its items are not complex numbers"))?;
        let after = header_at.saturating_add(header_bytes);
        samples_at = if detached.is_some() { samples_at } else { after };
        spans.push(Span { offset: samples_at, bytes: Some(bytes) });
        samples_at = samples_at.saturating_add(bytes);
        match &first {
            // A source's own rate comes as a tag, after a segment that is empty.
            Some((_, earlier)) if earlier.count("bytes") == Some(0) => {
                first = Some((items, header))
            }
            None => first = Some((items, header)),
            Some((known, _)) if *known != items => {
                return Err(failure("its items differ from those before"));
            }
            Some((_, earlier))
                if bytes > 0
                    && earlier.real("rx_rate") != header.real("rx_rate")
                    && !has_warned =>
            {
                has_warned = true;
                tracing::warn!(
                    "{}: its rate changes, and all is read at the first",
                    input.path.display()
                );
            }
            Some(_) => {}
        }
        header_at = if detached.is_some() { after } else { samples_at };
    }
    let (Items { part, channels }, header) = first.expect("the caller has seen a header");
    // A segment's length is written when it ends, so a recorder that was killed leaves 0.
    if let Some(last) = spans
        .last_mut()
        .filter(|last| last.bytes == Some(0) || detached.is_some() && samples_at < input.len)
    {
        last.bytes = None;
    } else if samples_at.saturating_add(READ_BYTES) < input.len {
        return Err(Error::read(
            &input.path,
            &format!("byte {samples_at}"),
            "a GNU Radio header should be there",
        ));
    }
    let channel = Channel::pick(&input.path, channels, channel)?;
    let samples = RawFile::interleaved(input, RawFormat::little_endian(part), channel, &spans)?;
    let sample_rate = header.real("rx_rate").filter(|&rate| rate > 1.0);
    Ok(Content {
        frequency_hz: header.real("rx_freq"),
        ..Content::of(Samples::Raw(samples), sample_rate)
    })
}
