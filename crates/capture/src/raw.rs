//! Samples that lie in a file as plain numbers: in one run or several, interleaved or apart.

use std::sync::Arc;

use num_complex::Complex32;

use crate::error::Error;
use crate::input::Input;
use crate::raw_format::{Part, RawFormat};

/// More than this, and an array is a matrix of something else.
pub(crate) const MAX_CHANNELS: u64 = 64;
/// The samples that are read at a time.
const PIECE: usize = 1 << 13;

/// One of a file's channels.
#[derive(Clone, Copy)]
pub(crate) struct Channel {
    pub(crate) index: u64,
    pub(crate) count: u64,
}

impl Channel {
    pub(crate) const ONLY: Self = Self { index: 0, count: 1 };

    /// The `wanted` one of so many. It need not be named if it is the only one.
    pub(crate) fn pick(
        path: &std::path::Path,
        count: u64,
        wanted: Option<u64>,
    ) -> Result<Self, Error> {
        let cause = match (count, wanted) {
            (1, None) => return Ok(Self::ONLY),
            (1..=MAX_CHANNELS, Some(index)) if index < count => return Ok(Self { index, count }),
            (1, _) => "has only one channel, which is --channel 0".into(),
            (2..=MAX_CHANNELS, _) => {
                format!("has {count} channels; pick one with --channel, from 0 to {}", count - 1)
            }
            _ => format!("has {count} channels, and 1 to {MAX_CHANNELS} can be read"),
        };
        Err(Error::refused(path, cause))
    }
}

/// Where the I values lie, or the Q values.
#[derive(Clone, Copy)]
pub(crate) struct Lane {
    pub(crate) part: Part,
    pub(crate) offset: u64,
    /// The bytes from one to the next.
    pub(crate) stride: u64,
}

impl Lane {
    /// How many of its values a file of this length holds.
    fn held(self, file_bytes: u64) -> u64 {
        let room = file_bytes.checked_sub(self.offset.saturating_add(self.part.bytes() as u64));
        room.map_or(0, |room| room / self.stride + 1)
    }
}

/// Some bytes of interleaved samples. Without a length they run to the end of the file.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) offset: u64,
    pub(crate) bytes: Option<u64>,
}

impl Span {
    pub(crate) const WHOLE: Self = Self { offset: 0, bytes: None };
}

/// Samples that follow each other evenly, up to the one with the index `end`.
struct Run {
    lanes: [Lane; 2],
    end: u64,
}

#[derive(Clone)]
pub(crate) struct RawFile {
    input: Input,
    runs: Arc<[Run]>,
    is_big_endian: bool,
    /// The stored value of zero, and how far full scale is from that.
    pub(crate) zero_and_scale: [f32; 2],
    bytes: Vec<u8>,
}

impl RawFile {
    /// For a file in which each I is followed by its Q, and each channel by the next.
    pub(crate) fn interleaved(
        input: Input,
        format: RawFormat,
        channel: Channel,
        spans: &[Span],
    ) -> Result<Self, Error> {
        let (size, stride) = (format.part.bytes() as u64, channel.count * format.bytes() as u64);
        let mut is_torn = false;
        let runs = spans.iter().map(|&Span { offset, bytes }| {
            let bytes = bytes.unwrap_or(input.len.saturating_sub(offset));
            is_torn |= bytes % stride != 0;
            let lane = |part: u64| Lane {
                part: format.part,
                offset: offset.saturating_add((2 * channel.index + part) * size),
                stride,
            };
            ([lane(0), lane(1)], bytes / stride)
        });
        let runs: Vec<_> = runs.collect();
        let file = Self::new(input, format.is_big_endian, &runs)?;
        if is_torn {
            tracing::warn!(
                "{}: ends inside a sample, which is left out",
                file.input.path.display()
            );
        }
        Ok(file)
    }

    /// For runs of samples, each with the length that the file promises.
    pub(crate) fn new(
        input: Input,
        is_big_endian: bool,
        promised: &[([Lane; 2], u64)],
    ) -> Result<Self, Error> {
        let (mut runs, mut len, mut whole) = (Vec::new(), 0, 0u64);
        for &(lanes, samples) in promised {
            len += samples.min(lanes[0].held(input.len)).min(lanes[1].held(input.len));
            whole = whole.saturating_add(samples);
            runs.push(Run { lanes, end: len });
        }
        if len == 0 {
            return Err(Error::refused(&input.path, "is shorter than one sample"));
        }
        if len < whole {
            tracing::warn!(
                "{}: is cut off, and holds {len} of its {whole} samples",
                input.path.display()
            );
        }
        let zero_and_scale = runs[0].lanes[0].part.zero_and_scale();
        Ok(Self { input, runs: runs.into(), is_big_endian, zero_and_scale, bytes: Vec::new() })
    }

    pub(crate) fn len(&self) -> u64 {
        self.runs.last().map_or(0, |run| run.end)
    }

    /// The whole file in another format, if it holds a sample of that. It gives no warning.
    pub(crate) fn read_as(&self, format: RawFormat) -> Option<Self> {
        let bytes = Some(self.input.len - self.input.len % format.bytes() as u64);
        Self::interleaved(self.input.clone(), format, Channel::ONLY, &[Span { offset: 0, bytes }])
            .ok()
    }

    /// All of the samples must be there.
    pub(crate) fn read(
        &mut self,
        mut start: u64,
        mut samples: &mut [Complex32],
    ) -> std::io::Result<()> {
        while !samples.is_empty() {
            let index = self.runs.partition_point(|run| run.end <= start);
            let (Run { lanes, end }, first) =
                (&self.runs[index], self.runs[..index].last().map_or(0, |run| run.end));
            let count = (end - start).min(samples.len().min(PIECE) as u64) as usize;
            let (piece, rest) = samples.split_at_mut(count);
            self.read_piece(*lanes, start - first, piece)?;
            (start, samples) = (start + count as u64, rest);
        }
        Ok(())
    }

    fn read_piece(
        &mut self,
        [i, q]: [Lane; 2],
        start: u64,
        samples: &mut [Complex32],
    ) -> std::io::Result<()> {
        let size = i.part.bytes() as u64;
        let values: &mut [f32] = bytemuck::cast_slice_mut(samples);
        let at = |lane: Lane| Lane { offset: lane.offset + start * lane.stride, ..lane };
        if (q.offset, q.stride, q.part) == (i.offset + size, 2 * size, i.part) {
            self.read_lane(Lane { stride: size, ..at(i) }, values.iter_mut())?;
        } else {
            self.read_lane(at(i), values.iter_mut().step_by(2))?;
            self.read_lane(at(q), values[1..].iter_mut().step_by(2))?;
        }
        let [zero, scale] = self.zero_and_scale;
        values.iter_mut().for_each(|value| *value = (*value - zero) / scale);
        Ok(())
    }

    fn read_lane<'a>(
        &mut self,
        lane: Lane,
        values: impl ExactSizeIterator<Item = &'a mut f32>,
    ) -> std::io::Result<()> {
        self.bytes.resize((values.len() - 1) * lane.stride as usize + lane.part.bytes(), 0);
        self.input.read_at(lane.offset, &mut self.bytes)?;
        lane.part.decode(&self.bytes, lane.stride as usize, self.is_big_endian, values);
        Ok(())
    }
}
