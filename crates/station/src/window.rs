//! The stretch of the received stream that the listener is working on.

use std::ops::Range;
use std::time::Instant;

use crossbeam_channel::Receiver;
use hoplab_phy::Samples;
use hoplab_radio::Block;
use num_complex::Complex32;

use crate::Error;
use crate::ring::RingReader;
use crate::tap::Tap;

/// Where the samples come from.
pub(crate) enum Inlet {
    /// Another thread, which announces each block with the time of its arrival.
    Pumped { ring: RingReader, blocks: Receiver<(Block, Instant)> },
    /// With the samples of its latest block that are used up.
    Direct { tap: Tap, used: usize },
}

impl Inlet {
    /// The next block, which is wanted only as far as it lies in `span`.
    fn next(&mut self, span: Range<i64>) -> Result<Option<(Block, Instant)>, Error> {
        match self {
            Self::Pumped { blocks, .. } => Ok(blocks.recv().ok()),
            Self::Direct { tap, used } => {
                *used = 0;
                tap.skip_to(span.start as u64);
                Ok(tap.read(span.end as u64)?.map(|block| (block, Instant::now())))
            }
        }
    }

    /// Uses up some samples of the block, and adds them to `out` if there is one.
    fn take(&mut self, count: usize, out: Option<&mut Vec<Complex32>>) {
        match (self, out) {
            (Self::Pumped { ring, .. }, Some(out)) => ring.pop(count, out),
            (Self::Pumped { ring, .. }, None) => ring.skip(count),
            (Self::Direct { tap, used }, out) => {
                out.into_iter()
                    .for_each(|it| it.extend_from_slice(&tap.samples()[*used..][..count]));
                *used += count;
            }
        }
    }
}

pub(crate) struct Window {
    inlet: Inlet,
    /// What ended the stream, if it did not end well.
    failure: Option<Error>,
    /// The times of the samples that the inlet has ready.
    pending: Range<i64>,
    /// When the radio handed over the latest samples that were read.
    pub(crate) arrival: Instant,
    start: i64,
    data: Vec<Complex32>,
    /// No sample from this one on is skipped or forgotten.
    kept: Option<i64>,
}

impl Window {
    pub(crate) fn new(inlet: Inlet) -> Self {
        let (arrival, data) = (Instant::now(), Vec::new());
        Self { inlet, failure: None, pending: 0..0, arrival, start: 0, data, kept: None }
    }

    /// Lets go of the radio and the recorder.
    pub(crate) fn close(self) -> Result<(), Error> {
        self.failure.map_or(Ok(()), Err)
    }

    /// Waits for the samples of `span`, and forgets all before it. Lost samples read as zeros, and
    /// if all were lost the result is empty. At the end of the stream there is none.
    pub(crate) fn advance(&mut self, span: Range<i64>) -> Option<Samples<'_>> {
        if span.end <= self.start {
            return Some(Samples { start: span.start, data: &[] });
        }
        let stale = (span.start.min(self.kept.unwrap_or(span.start)) - self.start).max(0);
        self.data.drain(..self.data.len().min(stale as usize));
        self.start += stale;
        while self.pending.start < span.end {
            if self.pending.is_empty() {
                let next = self.inlet.next(self.start..span.end);
                let (Block { start, len }, arrival) =
                    next.map_err(|it| self.failure = Some(it)).ok()??;
                self.arrival = arrival;
                self.pending = start as i64..start as i64 + len as i64;
            } else if self.pending.start < self.start {
                let until = self.pending.end.min(self.start);
                self.inlet.take((until - self.pending.start) as usize, None);
                self.pending.start = until;
            } else {
                let until = self.pending.end.min(span.end);
                self.data.resize((self.pending.start - self.start) as usize, Complex32::ZERO);
                self.inlet.take((until - self.pending.start) as usize, Some(&mut self.data));
                self.pending.start = until;
            }
        }
        Some(self.held().part(span.start, (span.end - span.start) as usize))
    }

    /// Makes it keep all samples from this one on, or again only those that are asked for.
    pub(crate) fn keep_from(&mut self, sample: Option<i64>) {
        self.kept = sample;
    }

    pub(crate) fn held(&self) -> Samples<'_> {
        Samples { start: self.start, data: &self.data }
    }

    /// How far the stream has been read.
    pub(crate) fn position(&self) -> u64 {
        self.pending.start as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ring::ring;

    #[test]
    fn spans_may_overlap_and_gaps_read_as_zeros() {
        let ((mut writer, reader), (sender, receiver)) = (ring(64), crossbeam_channel::unbounded());
        for times in [0..6u8, 8..12, 30..34] {
            assert!(
                writer.push(&times.clone().map(|time| f32::from(time).into()).collect::<Vec<_>>())
            );
            sender
                .send((Block { start: times.start.into(), len: times.len() }, Instant::now()))
                .unwrap();
        }
        drop(sender);
        let mut window = Window::new(Inlet::Pumped { ring: reader, blocks: receiver });
        let mut read = |span| {
            window.advance(span).map(|it| it.data.iter().map(|x| x.re as u8).collect::<Vec<_>>())
        };
        assert_eq!(read(2..5).unwrap(), [2, 3, 4]);
        assert_eq!(read(4..10).unwrap(), [4, 5, 0, 0, 8, 9]);
        assert_eq!(read(15..20).unwrap(), [0u8; 0]);
        assert_eq!(read(29..32).unwrap(), [0, 30, 31]);
        assert_eq!(read(32..35), None);
    }
}
