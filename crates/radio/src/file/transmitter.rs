//! The sending half of the file device.

use std::ops::Range;
use std::sync::{Arc, mpsc};

use hoplab_channel::Analogue;
use num_complex::Complex32;

use super::Air;
use super::directory::Seat;
use super::ring::State;
use super::wall_clock::WallClock;
use crate::{Error, Sent, Transmitter};

pub(super) struct FileTransmitter {
    seat: Arc<Seat>,
    /// Tells the station's own receiver when it is deaf.
    bursts: mpsc::Sender<Range<u64>>,
    clock: Option<WallClock>,
    analogue: Analogue,
    impaired: Vec<Complex32>,
}

impl FileTransmitter {
    pub(super) fn new(
        air: &Air,
        seat: Arc<Seat>,
        bursts: mpsc::Sender<Range<u64>>,
        clock: Option<WallClock>,
    ) -> Self {
        Self { analogue: air.analogue(seat.station), seat, bursts, clock, impaired: Vec::new() }
    }

    fn open_mark(&self) -> Option<u64> {
        let (state, mark) = self.seat.ring.progress();
        (state == State::Running).then_some(mark)
    }

    fn close(&self, state: State) {
        if self.open_mark().is_some() {
            self.seat.ring.close(state);
        }
    }
}

impl Transmitter for FileTransmitter {
    fn send(&mut self, start: u64, samples: &[Complex32]) -> Result<Sent, Error> {
        let in_time = self.open_mark().is_some_and(|mark| start >= mark)
            && self.clock.is_none_or(|clock| clock.patience(start).is_some());
        let Some(end) = start.checked_add(samples.len() as u64).filter(|_| in_time) else {
            return Ok(Sent::Late);
        };
        self.seat.ring.write(start, self.analogue.send(start, samples, &mut self.impaired));
        // This fails only if the receiver was dropped, and then nobody needs to know.
        let _ = self.bursts.send(start..end);
        self.seat.ring.advance(end);
        Ok(Sent::OnTime)
    }

    fn advance(&mut self, mark: u64) {
        if self.open_mark().is_some() {
            self.seat.ring.advance(mark);
        }
    }

    fn finish(&mut self, ends_run: bool) {
        self.close(if ends_run { State::EndedRun } else { State::Finished });
    }
}

impl Drop for FileTransmitter {
    fn drop(&mut self) {
        self.close(State::Abandoned);
    }
}
