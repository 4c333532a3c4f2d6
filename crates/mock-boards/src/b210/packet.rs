//! UHD's compressed VITA packets (CHDR), in little-endian words.

use crate::antenna::Sample;

const IS_CONTEXT: u32 = 1 << 31;
const HAS_TIME: u32 = 1 << 29;
const ENDS_BURST: u32 = 1 << 28;
const SEQUENCE_MASK: u32 = 0xfff;

pub(super) struct Packet {
    /// It is a command, an answer or a report, and holds no samples.
    is_context: bool,
    pub(super) ends_burst: bool,
    pub(super) sequence: u32,
    pub(super) stream_id: u32,
    pub(super) tick: Option<u64>,
    pub(super) payload: Vec<u32>,
}

impl Packet {
    pub(super) fn context(stream_id: u32, sequence: u32, tick: u64, payload: [u32; 2]) -> Self {
        let (tick, payload) = (Some(tick), payload.into());
        Self { is_context: true, ends_burst: false, sequence, stream_id, tick, payload }
    }

    /// I is the upper half of a word.
    pub(super) fn of_samples(stream_id: u32, sequence: u32, tick: u64, samples: &[Sample]) -> Self {
        let word = |&[i, q]: &Sample| u32::from(i as u16) << 16 | u32::from(q as u16);
        let (tick, payload) = (Some(tick), samples.iter().map(word).collect());
        Self { is_context: false, ends_burst: false, sequence, stream_id, tick, payload }
    }

    pub(super) fn samples(&self) -> impl Iterator<Item = Sample> {
        self.payload.iter().map(|&word| [(word >> 16) as i16, word as i16])
    }

    pub(super) fn parse(data: &[u8]) -> Option<Self> {
        let mut words = data.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes));
        let header = words.next()?;
        let mut words = words.take((header as usize & 0xffff).saturating_sub(4) / 4);
        let stream_id = words.next()?;
        let tick = match header & HAS_TIME {
            0 => None,
            _ => Some(u64::from(words.next()?) << 32 | u64::from(words.next()?)),
        };
        Some(Self {
            is_context: header & IS_CONTEXT != 0,
            ends_burst: header & ENDS_BURST != 0,
            sequence: header >> 16 & SEQUENCE_MASK,
            stream_id,
            tick,
            payload: words.collect(),
        })
    }

    /// Returns the length in bytes. All that a board sends has a time.
    pub(super) fn emit(&self, data: &mut [u8]) -> usize {
        let (length, tick) = (16 + 4 * self.payload.len(), self.tick.unwrap_or(0));
        let kind = if self.is_context { IS_CONTEXT } else { 0 };
        let header = kind | HAS_TIME | (self.sequence & SEQUENCE_MASK) << 16 | length as u32;
        let head = [header, self.stream_id, (tick >> 32) as u32, tick as u32];
        for (bytes, word) in data.as_chunks_mut().0.iter_mut().zip(head.iter().chain(&self.payload))
        {
            *bytes = word.to_le_bytes();
        }
        length.min(data.len())
    }
}
