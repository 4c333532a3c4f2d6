//! The stretch of the received stream that the listener is working on.

use std::ops::Range;
use std::time::Instant;

use crossbeam_channel::Receiver;
use hoplab_phy::Samples;
use hoplab_radio::Block;
use num_complex::Complex32;

use crate::ring::RingReader;

pub(crate) struct Window {
    ring: RingReader,
    blocks: Receiver<(Block, Instant)>,
    /// The times of the samples at the front of the ring.
    pending: Range<i64>,
    /// When the radio handed over the latest samples that were read.
    pub(crate) arrival: Instant,
    start: i64,
    data: Vec<Complex32>,
}

impl Window {
    pub(crate) fn new(ring: RingReader, blocks: Receiver<(Block, Instant)>) -> Self {
        Self { ring, blocks, pending: 0..0, arrival: Instant::now(), start: 0, data: Vec::new() }
    }

    /// Waits for the samples of `span`, and forgets all before it. Lost samples read as zeros, and
    /// if all were lost the result is empty. At the end of the stream there is none.
    pub(crate) fn advance(&mut self, span: Range<i64>) -> Option<Samples<'_>> {
        let stale = (span.start - self.start).max(0);
        self.data.drain(..self.data.len().min(stale as usize));
        self.start += stale;
        while self.pending.start < span.end {
            if self.pending.is_empty() {
                let (Block { start, len }, arrival) = self.blocks.recv().ok()?;
                self.arrival = arrival;
                self.pending = start as i64..start as i64 + len as i64;
            } else if self.pending.start < self.start {
                let until = self.pending.end.min(self.start);
                self.ring.skip((until - self.pending.start) as usize);
                self.pending.start = until;
            } else {
                let until = self.pending.end.min(span.end);
                self.data.resize((self.pending.start - self.start) as usize, Complex32::ZERO);
                self.ring.pop((until - self.pending.start) as usize, &mut self.data);
                self.pending.start = until;
            }
        }
        Some(Samples { start: self.start, data: &self.data })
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
        let mut window = Window::new(reader, receiver);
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
