//! What MATLAB's `save` writes by default, as do Octave's `save -v7` and SciPy: MAT-file level 5.
//!
//! A file is a row of elements, each with a tag of its type and size. A variable is one of the type
//! "matrix", perhaps compressed, and holds further elements: flags, dimensions, name and values. The
//! crates for this format read a whole file into memory, so it is walked here.

use std::io::{self, Read};
use std::ops::Range;

use flate2::bufread::ZlibDecoder;

use super::shape::{FREQUENCIES, RATES, Shape, WHAT_IQ_IS, is_among, only_array};
use super::{Content, Samples};
use crate::error::Error;
use crate::input::Input;
use crate::raw::{Channel, RawFile};
use crate::raw_format::Part;

pub(super) const SIGNATURE: &[u8] = b"MATLAB 5.0";
const HEADER_BYTES: u64 = 128;

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const STRUCTURE: u32 = 2;
const COMPLEX_FLAG: u32 = 0x800;
const MAX_DEPTH: usize = 8;
const MAX_VARIABLES: usize = 10_000;
/// The longest list of dimensions or of field names that is read.
const MAX_LIST_BYTES: u64 = 1 << 16;

#[derive(Clone)]
struct Element {
    kind: u32,
    body: Range<u64>,
}

/// A file of elements, none of them compressed.
struct Elements {
    input: Input,
    is_big_endian: bool,
}

/// An array of numbers.
struct Variable {
    /// Fields of structures follow after dots.
    name: String,
    class: u32,
    sizes: Vec<u64>,
    real: Element,
    imaginary: Option<Element>,
}

pub(super) fn open(
    input: Input,
    named: Option<&str>,
    channel: Option<u64>,
) -> Result<Content, Error> {
    let path = input.path.clone();
    let file = Elements { is_big_endian: input.bytes(126) == Some(*b"MI"), input }.unpacked()?;
    let mut variables = Vec::new();
    file.within(HEADER_BYTES..file.input.len)
        .for_each(|it| _ = file.collect(&it, None, 0, &mut variables));
    let is_named = |it: &&Variable| named.is_none_or(|name| name.replace('/', ".") == it.name);
    let arrays = variables
        .iter()
        .filter(is_named)
        .filter_map(|it| Some((it, Shape::new(it.sizes.clone(), it.imaginary.is_some())?)));
    let arrays: Vec<_> = arrays.collect();
    if let Some(name) = named.filter(|_| arrays.is_empty()) {
        return Err(Error::read(
            &path,
            name,
            format!("it is no variable of IQ, which is {WHAT_IQ_IS}"),
        ));
    }
    let (variable, shape) =
        only_array(&path, "variable", arrays, |(it, shape)| (it.name.clone(), shape))?;
    let channel = Channel::pick(&path, shape.channel_count(), channel)?;
    let lanes = |values: &Element| {
        let part = stored_as(values.kind).filter(|part| {
            values.body.end - values.body.start
                == part.bytes() as u64 * shape.sizes.iter().product::<u64>()
        });
        let part = part.ok_or_else(|| {
            Error::read(
                &path,
                &variable.name,
                "its numbers are damaged, or of a type that IQ does not have",
            )
        })?;
        Ok::<_, Error>(shape.lanes(part, [values.body.start, part.bytes() as u64], true, channel))
    };
    let [i, q] = lanes(&variable.real)?;
    let q = variable.imaginary.as_ref().map_or(Ok(q), |it| lanes(it).map(|[q, _]| q))?;
    let figure = |names| {
        let mut own = variables
            .iter()
            .filter(|it| is_among(it.name.rsplit('.').next().unwrap_or_default(), names));
        own.find_map(|it| file.scalar(it))
    };
    let (sample_rate, frequency_hz) = (figure(RATES), figure(FREQUENCIES));
    let mut samples = RawFile::new(file.input, file.is_big_endian, &[([i, q], shape.len())])?;
    // MATLAB stores whole numbers in the smallest type that holds them, so the class gives the scale.
    samples.zero_and_scale = of_class(variable.class).unwrap_or(Part::F64).zero_and_scale();
    Ok(Content { frequency_hz, ..Content::of(Samples::Raw(samples), sample_rate) })
}

/// The numbers in an element of this type.
fn stored_as(kind: u32) -> Option<Part> {
    Some(match kind {
        1 => Part::I8,
        2 => Part::U8,
        3 => Part::I16,
        4 => Part::U16,
        5 => Part::I32,
        7 => Part::F32,
        9 => Part::F64,
        _ => return None,
    })
}

/// The numbers in an array of this class.
fn of_class(class: u32) -> Option<Part> {
    Some(match class {
        6 => Part::F64,
        7 => Part::F32,
        8 => Part::I8,
        9 => Part::U8,
        10 => Part::I16,
        11 => Part::U16,
        12 => Part::I32,
        _ => return None,
    })
}

impl Elements {
    /// The same with every compressed element replaced by what it holds, in a temporary file.
    fn unpacked(self) -> Result<Self, Error> {
        let elements: Vec<_> =
            self.within(HEADER_BYTES..self.input.len).take(MAX_VARIABLES).collect();
        if elements.iter().all(|it| it.kind != COMPRESSED) {
            return Ok(self);
        }
        let parts = elements.into_iter().map(|Element { kind, body }| -> Box<dyn Read> {
            match kind {
                COMPRESSED => Box::new(ZlibDecoder::new(self.input.stream(body))),
                _ => Box::new(self.input.stream(body.start - 8..body.end)),
            }
        });
        let mut unpacker = Unpacker {
            part: Box::new(self.input.stream(0..HEADER_BYTES)),
            rest: parts,
            damage: None,
        };
        let input = Input::copy_of(&self.input.path, &mut unpacker)?;
        match unpacker.damage.filter(|error| error.kind() != io::ErrorKind::UnexpectedEof) {
            Some(error) => Err(Error::read(&input.path, "a compressed variable", error)),
            None => Ok(Self { input, ..self }),
        }
    }

    /// A number of so many bytes.
    fn number(&self, at: u64, width: usize) -> Option<u64> {
        let mut bytes = [0; 8];
        self.input.read_at(at, &mut bytes[..width]).ok()?;
        if self.is_big_endian {
            bytes[..width].reverse();
        }
        Some(u64::from_le_bytes(bytes))
    }

    fn within(&self, span: Range<u64>) -> impl Iterator<Item = Element> {
        let mut at = span.start;
        std::iter::from_fn(move || {
            let first = self.number(at, 4).filter(|_| at < span.end)?;
            // Up to 4 bytes fit in the tag itself.
            let (kind, start, bytes) = match first >> 16 {
                0 => (first as u32, at + 8, self.number(at + 4, 4)?),
                bytes => (first as u32 & 0xFFFF, at + 4, bytes),
            };
            at += if kind == COMPRESSED {
                8 + bytes
            } else {
                (start + bytes - at).next_multiple_of(8)
            };
            Some(Element { kind, body: start..start + bytes })
        })
    }

    fn bytes(&self, Element { body, .. }: &Element) -> Option<Vec<u8>> {
        let mut bytes =
            vec![0; Some(body.end - body.start).filter(|&it| it <= MAX_LIST_BYTES)? as usize];
        self.input.read_at(body.start, &mut bytes).ok().map(|()| bytes)
    }

    /// Adds the arrays of numbers in a variable, or in a field of this name. Others are passed over.
    fn collect(
        &self,
        matrix: &Element,
        field: Option<String>,
        depth: usize,
        found: &mut Vec<Variable>,
    ) -> Option<()> {
        (matrix.kind == MATRIX && depth < MAX_DEPTH && found.len() < MAX_VARIABLES).then_some(())?;
        let mut parts = self.within(matrix.body.clone());
        let flags = self.number(parts.next()?.body.start, 4)? as u32;
        let dimensions = parts.next().filter(|it| it.body.end - it.body.start <= MAX_LIST_BYTES)?;
        let sizes: Vec<_> =
            dimensions.body.step_by(4).map(|at| self.number(at, 4)).collect::<Option<_>>()?;
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end_matches('\0').to_owned();
        let name = field.unwrap_or(text(&self.bytes(&parts.next()?)?));
        let class = flags & 0xFF;
        if class == STRUCTURE && sizes.iter().all(|&size| size == 1) {
            let width = self.number(parts.next()?.body.start, 4).filter(|&width| width > 0)?;
            for (field, value) in self.bytes(&parts.next()?)?.chunks(width as usize).zip(parts) {
                self.collect(&value, Some(format!("{name}.{}", text(field))), depth + 1, found);
            }
        } else if (6..=15).contains(&class) {
            let real = parts.next()?;
            let imaginary = if flags & COMPLEX_FLAG == 0 { None } else { Some(parts.next()?) };
            found.push(Variable { name, class, sizes, real, imaginary });
        }
        Some(())
    }

    fn scalar(&self, Variable { sizes, real, .. }: &Variable) -> Option<f64> {
        let width = Some(real.body.end - real.body.start)
            .filter(|&it| it <= 8 && sizes.iter().all(|&size| size == 1))?;
        let bits = self.number(real.body.start, width as usize)?;
        Some(match stored_as(real.kind) {
            Some(Part::F64) => f64::from_bits(bits),
            Some(Part::F32) => f32::from_bits(bits as u32).into(),
            _ => bits as f64,
        })
    }
}

/// Several streams as one, which ends where one of them is damaged.
struct Unpacker<I> {
    part: Box<dyn Read>,
    rest: I,
    damage: Option<io::Error>,
}

impl<I: Iterator<Item = Box<dyn Read>>> Read for Unpacker<I> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        while self.damage.is_none() && !bytes.is_empty() {
            match self
                .part
                .read(bytes)
                .map(|count| (count, (count == 0).then(|| self.rest.next()).flatten()))
            {
                Ok((_, Some(next))) => self.part = next,
                Ok((count, None)) => return Ok(count),
                Err(error) => self.damage = Some(error),
            }
        }
        Ok(0)
    }
}
