//! The radio's receiving thread.

use std::time::Instant;

use crossbeam_channel::{Sender, bounded};
use hoplab_capture::Writer;
use hoplab_radio::{Block, Radio};
use num_complex::Complex32;

use crate::recorder::{Feed, Notes, Recorder, recorder};
use crate::ring::{RingWriter, ring};
use crate::status::SharedStatus;
use crate::window::Window;
use crate::{Error, Status};

const READ_SAMPLES: usize = 16_384;
/// At 11.2 Msps, 47 ms.
const PACED_SAMPLES: usize = 1 << 19;
/// An unpaced radio can wait, and a small ring stays in the cache.
const UNPACED_SAMPLES: usize = 1 << 15;

/// Hands the radio's samples to the listener and the recorder.
pub(crate) struct Tap {
    listener: RingWriter,
    blocks: Sender<(Block, Instant)>,
    recorder: Option<Feed>,
}

impl Tap {
    pub(crate) fn new(writer: Option<Writer>, is_paced: bool) -> (Self, Window, Option<Recorder>) {
        let ((listener, samples), (blocks, announced)) = (
            ring(if is_paced { PACED_SAMPLES } else { UNPACED_SAMPLES }),
            bounded(PACED_SAMPLES / 256),
        );
        let (feed, recorder) = writer.map(|writer| recorder(writer, is_paced)).unzip();
        (Self { listener, blocks, recorder: feed }, Window::new(samples, announced), recorder)
    }

    pub(crate) fn notes(&self) -> Notes {
        self.recorder.as_ref().map(Feed::notes).unwrap_or_default()
    }

    /// Reads up to sample `limit`.
    pub(crate) fn run(
        mut self,
        radio: &mut dyn hoplab_radio::Receiver,
        limit: u64,
        status: SharedStatus,
    ) -> Result<(), Error> {
        let (mut buffer, mut next) = (vec![Complex32::ZERO; READ_SAMPLES], 0);
        while next < limit
            && let Some(Block { start, len }) =
                radio.read(&mut buffer)?.filter(|block| block.start < limit)
        {
            let arrival = Instant::now();
            if start > next {
                status.update(|status| status.overflows += 1);
            }
            let block = Block { start, len: (len as u64).min(limit - start) as usize };
            let samples = &buffer[..block.len];
            next = start + len as u64;
            self.recorder.iter_mut().for_each(|feed| feed.push(start, samples));
            if !(self.listener.push(samples) && self.blocks.send((block, arrival)).is_ok()) {
                break;
            }
        }
        Ok(())
    }
}

/// Records a radio up to sample `limit`, with no station behind it, and says how that went.
pub fn record(
    Radio { mut receiver, mut transmitter, paced }: Radio,
    writer: Writer,
    limit: u64,
) -> Result<Status, Error> {
    let ((tap, mut window, recorder), status) =
        (Tap::new(Some(writer), paced), SharedStatus::default());
    // Nothing will be sent, so nothing need wait for this radio.
    transmitter.advance(limit);
    let recorded = std::thread::scope(|scope| {
        let recorder = scope.spawn(|| recorder.map_or(Ok(()), Recorder::run));
        let radio = scope.spawn(|| tap.run(&mut *receiver, limit, status.clone()));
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
