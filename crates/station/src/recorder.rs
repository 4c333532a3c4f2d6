//! The thread that writes a capture. What the disk cannot take becomes a gap.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam_channel::{Receiver, Sender, unbounded};
use hoplab_capture::{Change, Decision, Traffic, Writer};
use hoplab_mac::{FlowId, HopMcs, Mac, Pick};
use hoplab_radio::Block;
use num_complex::Complex32;

use crate::Error;
use crate::ring::{RingReader, RingWriter, ring};

/// At 11.2 Msps, 370 ms: a disk can stall for tens of milliseconds.
const PACED_SAMPLES: usize = 1 << 22;
/// An unpaced run can wait for the disk, and what waits here is lost in a kill.
const UNPACED_SAMPLES: usize = 1 << 17;
/// Traffic that finds this many notes waiting is dropped, as the samples of its time have been.
const MAX_NOTES: usize = 1 << 15;

enum Note {
    Samples(Block),
    Traffic(Traffic),
    Decision(Decision),
    Change(Change),
    DroppedBurst(u64),
}

/// The way to the recorder, if there is one.
#[derive(Clone, Default)]
pub(crate) struct Notes(Option<Sender<Note>>);

impl Notes {
    fn send(&self, note: impl FnOnce() -> Note) {
        // The recorder outlives its senders.
        let _ = self.0.as_ref().filter(|notes| notes.len() < MAX_NOTES).map(|it| it.send(note()));
    }

    pub(crate) fn traffic(&self, traffic: &Traffic) {
        self.send(|| Note::Traffic(traffic.clone()));
    }

    /// Records the decisions that a MAC has taken since the last call, as of sample `now`.
    pub(crate) fn decisions(&self, mac: &mut Mac, now: u64) {
        for hoplab_mac::Decision { frame, order } in
            self.0.as_ref().map(|_| mac.poll_decisions()).into_iter().flatten()
        {
            let flows = order.into_iter().map(recorded_pick).collect();
            self.send(|| Note::Decision(Decision { sample: now, frame: frame.0, flows }));
        }
    }

    pub(crate) fn change(&self, change: Change) {
        self.send(|| Note::Change(change));
    }

    pub(crate) fn dropped_burst(&self, start: u64) {
        self.send(|| Note::DroppedBurst(start));
    }
}

/// The radio thread's end.
pub(crate) struct Feed {
    ring: RingWriter,
    notes: Sender<Note>,
    /// The end of the last samples that found no room, or 0.
    missed: Arc<AtomicU64>,
    is_paced: bool,
}

pub(crate) struct Recorder {
    writer: Writer,
    ring: RingReader,
    notes: Receiver<Note>,
    missed: Arc<AtomicU64>,
    /// The end of the samples that were written.
    reached: u64,
    has_room: bool,
}

pub(crate) fn recorder(writer: Writer, is_paced: bool) -> (Feed, Recorder) {
    let (producer, ring) = ring(if is_paced { PACED_SAMPLES } else { UNPACED_SAMPLES });
    let ((sender, notes), missed) = (unbounded(), Arc::<AtomicU64>::default());
    let feed = Feed { ring: producer, notes: sender, missed: missed.clone(), is_paced };
    (feed, Recorder { writer, ring, notes, missed, reached: 0, has_room: true })
}

impl Feed {
    pub(crate) fn notes(&self) -> Notes {
        Notes(Some(self.notes.clone()))
    }

    pub(crate) fn push(&mut self, start: u64, samples: &[Complex32]) {
        if if self.is_paced { self.ring.try_push(samples) } else { self.ring.push(samples) } {
            let _ = self.notes.send(Note::Samples(Block { start, len: samples.len() }));
        } else if self.missed.fetch_max(start + samples.len() as u64, Ordering::Relaxed) == 0 {
            tracing::warn!("the disk is too slow: the capture will have gaps");
        }
    }
}

impl Recorder {
    /// After a failure it goes on taking samples, so that the station goes on too.
    pub(crate) fn run(mut self) -> Result<(), Error> {
        let (mut samples, mut result, mut has_warned) = (Vec::new(), Ok(()), false);
        while let Ok(note) = self.notes.recv() {
            if let Note::Samples(Block { start, len }) = note {
                samples.clear();
                self.ring.pop(len, &mut samples);
                self.has_room = self.writer.has_room();
                if !self.has_room {
                    self.missed.fetch_max(start + len as u64, Ordering::Relaxed);
                }
            }
            if self.has_room && result.is_ok() {
                result = (self.write(note, &samples))
                    .inspect_err(|error| tracing::warn!("{error}; the capture ends here"));
            } else if !self.has_room && !std::mem::replace(&mut has_warned, true) {
                let path = self.writer.path().display();
                tracing::warn!(
                    "{path}: the disk is full, so the capture has a gap until there is room"
                );
            }
        }
        let end = self.missed.load(Ordering::Relaxed).max(self.reached);
        Ok(result
            .and_then(|()| self.writer.write_samples(end, &[]))
            .and_then(|()| self.writer.close())?)
    }

    fn write(&mut self, note: Note, samples: &[Complex32]) -> Result<(), hoplab_capture::Error> {
        match note {
            Note::Samples(Block { start, len }) => {
                self.reached = start + len as u64;
                self.writer.write_samples(start, samples)
            }
            Note::Traffic(traffic) => self.writer.write_traffic(&traffic),
            Note::Decision(decision) => self.writer.write_decision(&decision),
            Note::Change(change) => self.writer.write_change(change),
            Note::DroppedBurst(start) => self.writer.write_dropped_burst(start),
        }
    }
}

/// As [`Decision::flows`] holds it.
fn recorded_pick(Pick { flow, mcs }: Pick) -> (u32, u64) {
    let bytes = |mcs: HopMcs| std::array::from_fn(|hop| mcs.get(hop).copied().unwrap_or(1));
    (flow.0 as u32, mcs.map(bytes).map_or(0, u64::from_le_bytes))
}

pub(crate) fn replayed_pick((flow, mcs): (u32, u64)) -> Pick {
    let [hops @ .., is_given] = mcs.to_le_bytes();
    Pick { flow: FlowId(flow as usize), mcs: (is_given != 0).then_some(hops) }
}

#[cfg(test)]
mod tests {
    use hoplab_capture::{Capture, Header};

    use super::*;

    #[test]
    fn a_disk_that_stalls_leaves_a_marked_gap_and_holds_up_nobody() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.h5");
        let (station, flowgraph) = Default::default();
        let header = Header {
            station,
            flowgraph,
            seed: 1,
            frames: None,
            is_patient: false,
            air_revision: 1,
            frequency_hz: 1.0,
        };
        let (mut feed, recorder) =
            recorder(Writer::create(&path, 1e7, Some(&header)).unwrap(), true);
        let (block, end) = ([Complex32::ONE; 4096], 30 * PACED_SAMPLES as u64);
        (0..end).step_by(block.len()).for_each(|start| feed.push(start, &block));
        drop(feed);
        recorder.run().unwrap();
        let capture = Capture::open(&path).unwrap();
        assert_eq!((capture.gaps().len(), &capture.gaps()[0]), (1, &(PACED_SAMPLES as u64..end)));
    }
}
