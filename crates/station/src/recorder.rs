//! The radio's receiving thread, and the thread that writes what it reads to a capture.

use crossbeam_channel::{Receiver, Sender, bounded};
use hoplab_capture::{Traffic, Writer};
use hoplab_radio::{Block, Radio};
use num_complex::Complex32;

use crate::ring::{RingReader, RingWriter, ring};
use crate::status::SharedStatus;
use crate::window::Window;
use crate::{Error, Status};

const READ_SAMPLES: usize = 16_384;
/// At 11.2 Msps, 47 ms.
const LISTENER_SAMPLES: usize = 1 << 19;
/// At 11.2 Msps, 370 ms: a disk can stall for tens of milliseconds.
const RECORDER_SAMPLES: usize = 1 << 22;
/// Enough to fill the larger ring with the smallest blocks.
const MESSAGES: usize = RECORDER_SAMPLES / 256;

enum Note {
    Samples(Block),
    Traffic(Traffic),
    DroppedBurst(u64),
}

/// The way to the recorder, if there is one. A recorder that has failed reports that itself.
#[derive(Clone, Default)]
pub(crate) struct Notes(Option<Sender<Note>>);

impl Notes {
    fn send(&self, note: impl FnOnce() -> Note) -> bool {
        self.0.as_ref().is_none_or(|notes| notes.send(note()).is_ok())
    }

    pub(crate) fn traffic(&self, traffic: &Traffic) {
        self.send(|| Note::Traffic(traffic.clone()));
    }

    pub(crate) fn dropped_burst(&self, start: u64) {
        self.send(|| Note::DroppedBurst(start));
    }
}

pub(crate) struct Recorder {
    writer: Writer,
    ring: RingReader,
    notes: Receiver<Note>,
}

impl Recorder {
    pub(crate) fn run(mut self) -> Result<(), Error> {
        let mut samples = Vec::new();
        for note in self.notes {
            match note {
                Note::Samples(Block { len: 0, .. }) => {}
                Note::Samples(Block { start, len }) => {
                    samples.clear();
                    self.ring.pop(len, &mut samples);
                    self.writer.write_samples(start, &samples)?;
                }
                Note::Traffic(traffic) => self.writer.write_traffic(&traffic)?,
                Note::DroppedBurst(start) => self.writer.write_dropped_burst(start)?,
            }
        }
        Ok(self.writer.close()?)
    }
}

/// Records a radio up to sample `limit`, with no station behind it, and says how that went.
pub fn record(
    Radio { mut receiver, mut transmitter, paced }: Radio,
    writer: Writer,
    limit: u64,
) -> Result<Status, Error> {
    let ((tap, mut window, recorder), status) = (Tap::new(Some(writer)), SharedStatus::default());
    // Nothing will be sent, so nothing need wait for this radio.
    transmitter.advance(limit);
    let recorded = std::thread::scope(|scope| {
        let recorder = scope.spawn(|| recorder.map_or(Ok(()), Recorder::run));
        let radio = scope.spawn(|| tap.run(&mut *receiver, paced, limit, status.clone()));
        let mut spans = (0..).step_by(READ_SAMPLES).map(|start| start..start + READ_SAMPLES as i64);
        while let Some(samples) = spans.next().and_then(|span| window.advance(span)) {
            status.note_level(samples);
        }
        [radio, recorder]
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    transmitter.finish(false);
    recorded.into_iter().collect::<Result<(), _>>()?;
    Ok(Status { samples: window.position(), ..status.update(|status| *status) })
}

/// Hands the radio's samples to the listener and the recorder.
pub(crate) struct Tap {
    listener: RingWriter,
    blocks: Sender<Block>,
    recorder: Option<RingWriter>,
    pub(crate) notes: Notes,
}

impl Tap {
    pub(crate) fn new(writer: Option<Writer>) -> (Self, Window, Option<Recorder>) {
        let ((listener, samples), (blocks, announced)) =
            (ring(LISTENER_SAMPLES), bounded(MESSAGES));
        let mut tap = Self { listener, blocks, recorder: None, notes: Notes::default() };
        let recorder = writer.map(|writer| {
            let ((ring_writer, ring), (sender, notes)) =
                (ring(RECORDER_SAMPLES), bounded(MESSAGES));
            (tap.recorder, tap.notes) = (Some(ring_writer), Notes(Some(sender)));
            Recorder { writer, ring, notes }
        });
        (tap, Window::new(samples, announced), recorder)
    }

    /// Reads up to sample `limit`. A paced radio cannot wait for the disk, so its capture gets a gap.
    pub(crate) fn run(
        mut self,
        radio: &mut dyn hoplab_radio::Receiver,
        paced: bool,
        limit: u64,
        status: SharedStatus,
    ) -> Result<(), Error> {
        let (mut buffer, mut next, mut has_warned) =
            (vec![Complex32::ZERO; READ_SAMPLES], 0, false);
        while next < limit
            && let Some(Block { start, len }) =
                radio.read(&mut buffer)?.filter(|block| block.start < limit)
        {
            if start > next {
                status.update(|status| status.overflows += 1);
            }
            let block = Block { start, len: (len as u64).min(limit - start) as usize };
            let samples = &buffer[..block.len];
            next = start + len as u64;
            let is_kept = self
                .recorder
                .as_mut()
                .is_none_or(|ring| if paced { ring.try_push(samples) } else { ring.push(samples) });
            if !is_kept && paced && !std::mem::replace(&mut has_warned, true) {
                tracing::warn!("the disk is too slow: the capture will have gaps");
            }
            // An empty block still finds out whether the recorder is there.
            let has_recorder = self.notes.send(|| {
                Note::Samples(Block { len: if is_kept { block.len } else { 0 }, ..block })
            });
            if !(has_recorder && self.listener.push(samples) && self.blocks.send(block).is_ok()) {
                break;
            }
        }
        Ok(())
    }
}
