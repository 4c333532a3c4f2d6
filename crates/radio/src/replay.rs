//! A recording, played back as a radio.

use std::collections::{HashSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hoplab_capture::{Capture, IqReader};
use num_complex::Complex32;

use crate::controls::Fixed;
use crate::{Block, Error, Radio, Receiver, Sent, Transmitter};

/// Replays what a station received, gaps included, as fast as it is read.
///
/// The transmitter discards every burst, and calls those late that were late in the recorded run.
pub fn open_replay(capture: &Capture, stop: Arc<AtomicBool>) -> Result<Radio, Error> {
    let gaps = capture.gaps().iter().cloned().collect();
    let dropped = capture.dropped_bursts().iter().copied().collect();
    Ok(Radio {
        receiver: Box::new(ReplayReceiver { samples: capture.samples(), gaps, next: 0, stop }),
        transmitter: Box::new(ReplayTransmitter { dropped }),
        controls: Box::new(Fixed),
        paced: false,
    })
}

/// The same for samples alone.
pub fn open_playback(samples: IqReader, stop: Arc<AtomicBool>) -> Radio {
    Radio {
        receiver: Box::new(ReplayReceiver { samples, gaps: VecDeque::new(), next: 0, stop }),
        transmitter: Box::new(ReplayTransmitter { dropped: HashSet::new() }),
        controls: Box::new(Fixed),
        paced: false,
    }
}

struct ReplayReceiver {
    samples: IqReader,
    /// Those still to come.
    gaps: VecDeque<Range<u64>>,
    next: u64,
    stop: Arc<AtomicBool>,
}

impl Receiver for ReplayReceiver {
    fn read(&mut self, buf: &mut [Complex32]) -> Result<Option<Block>, Error> {
        while let Some(gap) = self.gaps.front().filter(|gap| gap.start <= self.next) {
            self.next = self.next.max(gap.end);
            self.gaps.pop_front();
        }
        let start = self.next;
        if start >= self.samples.len() || self.stop.load(Ordering::Relaxed) {
            return Ok(None);
        }
        let until_gap = self.gaps.front().map_or(u64::MAX, |gap| gap.start - start);
        let wanted = until_gap.min(buf.len() as u64) as usize;
        let len = self.samples.read(start, &mut buf[..wanted])?;
        self.next += len as u64;
        Ok(Some(Block { start, len }))
    }
}

struct ReplayTransmitter {
    dropped: HashSet<u64>,
}

impl Transmitter for ReplayTransmitter {
    fn send(&mut self, start: u64, _samples: &[Complex32]) -> Result<Sent, Error> {
        Ok(if self.dropped.contains(&start) { Sent::Late } else { Sent::OnTime })
    }

    fn advance(&mut self, _mark: u64) {}

    fn finish(&mut self, _ends_run: bool) {}
}
