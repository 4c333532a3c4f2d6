//! Takes the radio's samples to the listener and the recorder.

use std::thread::Builder;
use std::time::Instant;

use crossbeam_channel::{Sender, bounded};
use hoplab_capture::Writer;
use hoplab_radio::{Block, Radio, Receiver};
use num_complex::Complex32;

use crate::recorder::{Feed, recorder};
use crate::ring::{RingWriter, ring};
use crate::scheduling::{RealTime, Urgency};
use crate::status::SharedStatus;
use crate::window::{Inlet, Window};
use crate::{Error, Status};

const READ_SAMPLES: usize = 16_384;
/// At 11.2 Msps, 47 ms.
const RING_SAMPLES: usize = 1 << 19;

/// A radio's stream up to a limit, which passes the recorder.
pub(crate) struct Tap {
    radio: Box<dyn Receiver>,
    recorder: Option<Feed>,
    limit: u64,
    next: u64,
    status: SharedStatus,
    buffer: Vec<Complex32>,
}

/// The thread that reads a radio which cannot wait.
pub(crate) struct Pump {
    tap: Tap,
    listener: RingWriter,
    blocks: Sender<(Block, Instant)>,
}

impl Tap {
    pub(crate) fn new(
        radio: Box<dyn Receiver>,
        recorder: Option<Feed>,
        limit: u64,
        status: SharedStatus,
    ) -> Self {
        Self {
            radio,
            recorder,
            limit,
            next: 0,
            status,
            buffer: vec![Complex32::ZERO; READ_SAMPLES],
        }
    }

    /// An unpaced radio can wait, so the listener reads it itself, and only where it listens.
    pub(crate) fn into_window(self, is_paced: bool) -> (Window, Option<Pump>) {
        if !is_paced {
            return (Window::new(Inlet::Direct { tap: self, used: 0 }), None);
        }
        let ((listener, ring), (blocks, announced)) =
            (ring(RING_SAMPLES), bounded(RING_SAMPLES / 256));
        (
            Window::new(Inlet::Pumped { ring, blocks: announced }),
            Some(Pump { tap: self, listener, blocks }),
        )
    }

    /// Spares the radio the samples before this one, unless they are recorded.
    pub(crate) fn skip_to(&mut self, sample: u64) {
        if self.recorder.is_none() && sample > self.next {
            self.next = self.radio.skip_to(sample.min(self.limit)).unwrap_or(self.next);
        }
    }

    /// Reads samples before `end` into [`Self::samples`].
    pub(crate) fn read(&mut self, end: u64) -> Result<Option<Block>, Error> {
        if self.next >= self.limit {
            return Ok(None);
        }
        let wanted = end.saturating_sub(self.next).clamp(1, READ_SAMPLES as u64) as usize;
        let read = self.radio.read(&mut self.buffer[..wanted])?;
        let Some(Block { start, len }) = read.filter(|block| block.start < self.limit) else {
            return Ok(None);
        };
        if start > self.next {
            self.status.update(|status| status.overflows += 1);
        }
        let len = (len as u64).min(self.limit - start) as usize;
        self.next = start + len as u64;
        self.recorder.iter_mut().for_each(|feed| feed.push(start, &self.buffer[..len]));
        Ok(Some(Block { start, len }))
    }

    /// Starts with those of the latest block.
    pub(crate) fn samples(&self) -> &[Complex32] {
        &self.buffer
    }
}

impl Pump {
    pub(crate) fn run(mut self) -> Result<(), Error> {
        let _urgent = RealTime::ask(Urgency::Radio);
        while let Some(block) = self.tap.read(u64::MAX)? {
            let (arrival, samples) = (Instant::now(), &self.tap.samples()[..block.len]);
            if !(self.listener.push(samples) && self.blocks.send((block, arrival)).is_ok()) {
                break;
            }
        }
        Ok(())
    }
}

/// Records a radio up to sample `limit`, with no station behind it, and says how that went.
pub fn record(
    Radio { receiver, mut transmitter, paced, .. }: Radio,
    writer: Writer,
    limit: u64,
) -> Result<Status, Error> {
    let ((feed, recorder), status) = (recorder(writer, paced), SharedStatus::default());
    let (mut window, pump) =
        Tap::new(receiver, Some(feed), limit, status.clone()).into_window(paced);
    // Nothing will be sent, so nothing need wait for this radio.
    transmitter.advance(limit);
    let (samples, results) = std::thread::scope(|scope| {
        // Without the recorder there is nothing to read the radio for.
        let threads = Builder::new().spawn_scoped(scope, || recorder.run()).and_then(|recorder| {
            Ok([Builder::new().spawn_scoped(scope, || pump.map_or(Ok(()), Pump::run))?, recorder])
        });
        let threads = match threads {
            Ok(threads) => threads,
            Err(error) => return (0, window.close().and(Err(Error::Thread(error)))),
        };
        let mut spans = (0..).step_by(READ_SAMPLES).map(|start| start..start + READ_SAMPLES as i64);
        while let Some(samples) = spans.next().and_then(|span| window.advance(span)) {
            status.note_level(samples);
        }
        let (samples, read) = (window.position(), window.close());
        let [pumped, recorded] = threads.map(crate::station::join);
        (samples, read.and(pumped).and(recorded))
    });
    transmitter.finish(false);
    results.map(|()| Status { samples, ..status.update(|status| status.clone()) })
}
