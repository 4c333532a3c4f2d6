//! A ring of samples between two threads. A message on some channel says what each block is.

use crossbeam_channel::{Receiver, Sender, bounded};
use num_complex::Complex32;
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

pub(crate) fn ring(samples: usize) -> (RingWriter, RingReader) {
    let ((producer, consumer), (sender, receiver)) = (HeapRb::new(samples).split(), bounded(1));
    (RingWriter { producer, freed: receiver }, RingReader { consumer, freed: sender })
}

pub(crate) struct RingWriter {
    producer: HeapProd<Complex32>,
    freed: Receiver<()>,
}

impl RingWriter {
    /// Adds all the samples if there is room now, or else none.
    pub(crate) fn try_push(&mut self, samples: &[Complex32]) -> bool {
        self.producer.vacant_len() >= samples.len()
            && self.producer.push_slice(samples) == samples.len()
    }

    /// Waits for room. It fails if the reader has gone.
    pub(crate) fn push(&mut self, samples: &[Complex32]) -> bool {
        while !self.try_push(samples) {
            if self.freed.recv().is_err() {
                return false;
            }
        }
        true
    }
}

pub(crate) struct RingReader {
    consumer: HeapCons<Complex32>,
    freed: Sender<()>,
}

impl RingReader {
    /// Moves samples that have been announced to the end of `out`.
    pub(crate) fn pop(&mut self, count: usize, out: &mut Vec<Complex32>) {
        let (first, second) = self.consumer.as_slices();
        out.extend_from_slice(&first[..count.min(first.len())]);
        out.extend_from_slice(&second[..count.saturating_sub(first.len())]);
        self.skip(count);
    }

    pub(crate) fn skip(&mut self, count: usize) {
        self.consumer.skip(count);
        // A token that is already there wakes the writer just as well.
        let _ = self.freed.try_send(());
    }
}
