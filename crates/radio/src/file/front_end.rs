//! The file device as the antenna side of a virtual radio.
//!
//! In real time it acts as hardware does: the air waits for no host. A burst is in its ring before
//! its time or never, so receivers go by the wall clock and ignore the marks.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use num_complex::Complex32;

use super::directory::Seat;
use super::receiver::FileReceiver;
use super::transmitter::FileTransmitter;
use super::wall_clock::WallClock;
use super::{Air, rendezvous};
use crate::{Block, Error, Receiver, Transmitter};

/// One station's side of the air. All stations of a run must join it this way.
pub struct FrontEnd {
    /// What the antenna hears.
    pub receiver: FrontEndReceiver,
    /// In real time, a burst that starts in the past is late.
    pub transmitter: Box<dyn Transmitter>,
    /// Absent if the air is unpaced.
    pub clock: Option<WallClock>,
}

/// A receiver that can give up waiting, and can lose samples.
pub struct FrontEndReceiver(FileReceiver);

impl FrontEnd {
    /// As [`open_file_device`](crate::open_file_device), but real time runs `speed` times as fast.
    pub fn open(
        air: &Air,
        station: usize,
        speed: f64,
        stop: Arc<AtomicBool>,
    ) -> Result<Self, Error> {
        air.check(station)?;
        // The seed is among the settings that stations compare, and so the speed now is too.
        let air = &Air { seed: air.seed ^ speed.to_bits(), ..air.clone() };
        let seat = Arc::new(Seat::take(air, station, speed)?);
        let rings = if air.realtime { Vec::new() } else { rendezvous::gather(air, &seat, &stop)? };
        let oscillator = seat.ring.oscillator();
        let clock = air.realtime.then(|| WallClock::hardware(oscillator, air.sample_rate, speed));
        let (burst_sender, bursts) = mpsc::channel();
        let receiver = FileReceiver::new(air, seat.clone(), rings, bursts, clock, stop);
        let transmitter = Box::new(FileTransmitter::new(air, seat, burst_sender, clock));
        Ok(Self { receiver: FrontEndReceiver(receiver), transmitter, clock })
    }
}

impl FrontEndReceiver {
    /// As [`Receiver::read`](crate::Receiver::read), but the block is empty if none came in time.
    pub fn read(
        &mut self,
        buf: &mut [Complex32],
        deadline: Instant,
    ) -> Result<Option<Block>, Error> {
        self.0.read_until(buf, Some(deadline))
    }

    /// Resumes the stream at `sample` or a little before, without working out what lies between.
    pub fn skip_to(&mut self, sample: u64) {
        self.0.skip_to(sample);
    }
}
